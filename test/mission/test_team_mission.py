"""Team missions from files and from Python, and their errors."""

import pickle
import re

import numpy as np
import pytest

from stl_planner import Cost, Mission, Robot
from stl_planner.errors import LimitError, MissionError
from stl_planner.io.mission_file import parse_mission
from test.support.teams import PAIR

ONE = "{model: unicycle}"


def with_robots(text):
    return parse_mission(f"spec: G[0,1] all(x <= 1)\n{text}")


def test_each_robot_has_its_own_model_size_start_and_limits():
    mission = with_robots(
        "robots:\n"
        "  tug: {model: car, wheelbase: 2, radius: 0.6, limits: {steer: [-0.5, 0.5]}, rate_limits: {v: 1}}\n"
        "  drone: {model: double_integrator, start: {y: 3}}\n"
    )
    assert mission.robots == {
        "tug": Robot("car", wheelbase=2, radius=0.6, limits={"steer": (-0.5, 0.5)}, rate_limits={"v": 1}),
        "drone": Robot("double_integrator", start={"y": 3}),
    }
    assert mission.robot.model.inputs == ("tug.v", "tug.steer", "drone.ax", "drone.ay")
    assert (mission.robot.start["drone.y"], mission.robot.rate_limits) == (3, {"tug.v": 1})
    assert pickle.loads(pickle.dumps(mission.robot)) == mission.robot
    assert Mission("true", Robot()).robots == {}


def test_a_later_text_inherits_the_team_or_each_robots_keys():
    base = parse_mission(PAIR)
    assert parse_mission("spec: F[0,5] dock(b)", base=base).robots == base.robots
    changed = parse_mission("robots: {a: {radius: 0.5}, b: {}}", base=base)
    assert changed.robots == {"a": base.robots["a"].replace(radius=0.5), "b": base.robots["b"]}


def test_a_weight_is_for_each_robot_unless_it_names_one():
    mission = with_robots(f"robots: {{a: {ONE}, b: {ONE}}}\ncost: {{weights: {{v: 1, b.v: 3}}}}")
    weights = dict(zip(mission.robot.variables, np.diag(mission.objective.matrix), strict=True))
    assert {name: weight for name, weight in weights.items() if weight} == {"a.v": 1, "b.v": 3}
    with pytest.raises(MissionError, match="both R and weights cover"):
        mission.replace(cost=Cost(weights={"v": 1}, R=np.eye(4).tolist()))


def test_a_team_has_at_most_32_robots():
    def text(size):
        return "robots:\n" + "".join(f"  r{index}: {ONE}\n" for index in range(size))

    assert len(with_robots(text(32)).robots) == 32
    with pytest.raises(LimitError, match="line 2: the team has 33 robots; the limit is 32"):
        with_robots(text(33))
    with pytest.raises(LimitError, match="the limit is 32"):
        Mission("true", robots={f"r{index}": Robot() for index in range(33)})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("robots: {}", "line 2: robots: give each robot by its name"),
        (f"robots: [{ONE}]", "line 2: robots: give each robot by its name"),
        (f"robot: {ONE}\nrobots: {{a: {ONE}}}", "line 3: robots: a mission has either 'robot' or 'robots'"),
        (f"robots:\n  a: {ONE}\n  a: {ONE}", "line 4: the key 'a' is given twice"),
        (
            f"robots:\n  a: {ONE}\n  b: {{model: unicyle}}",
            "line 4: unknown robot model 'unicyle'; did you mean",
        ),
        (f"robots:\n  a: {ONE}\n  b: {{start: {{vx: 1}}}}", "line 4: start: unknown key 'vx'"),
        (f"robots: {{1: {ONE}}}", "'1' cannot name a robot: start with a letter"),
        (f"robots: {{a-b: {ONE}}}", "'a-b' cannot name a robot"),
        (f"robots: {{a__b: {ONE}}}", "'a__b' cannot name a robot"),
        (f"robots: {{t: {ONE}}}", "'t' cannot name a robot, as `dock(t)` means"),
        (f"robots: {{a: {ONE}}}\ncost: {{weights: {{b.v: 1}}}}", "line 3: weights: unknown key 'b.v'"),
        (f"robots: {{a: {ONE}}}\nsignals: {{v: 1}}", "'v' names both a signal and a variable"),
        (f"robots: {{a: {ONE}}}\nsignals: {{a.v: 1}}", "'a.v' names both a signal and a variable"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line_and_cause(text, cause):
    with pytest.raises(MissionError, match=re.escape(cause)):
        with_robots(text)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "a mission needs a Robot as 'robot', or several as 'robots'"),
        ({"robots": {}}, "robots must map one or more names to robots"),
        ({"robots": [Robot()]}, "robots must map one or more names to robots"),
        ({"robots": {"a": "unicycle"}}, "a must be a Robot"),
        ({"robot": Robot(), "robots": {"a": Robot()}}, "either 'robot' or 'robots'"),
    ],
)
def test_wrong_arguments_are_refused(arguments, cause):
    with pytest.raises(MissionError, match=cause):
        Mission("true", **arguments)
