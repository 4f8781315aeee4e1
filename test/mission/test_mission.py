import math

import numpy as np
import pytest

from stl_planner.errors import MissionError, SpecError, TraceError
from stl_planner.mission.cost import Cost
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot


@pytest.mark.parametrize(
    ("spec", "settings", "steps"),
    [
        ("F[0,3] G[1,2] x > 0", {}, 10),
        ("G x > 0", {"horizon": 4}, 8),
        ("G x > 0", {"horizon": math.inf}, None),
        ("F[0,0.3] x > 0", {"dt": 0.1}, 3),
        ("true", {}, 1),
    ],
)
def test_the_horizon(spec, settings, steps):
    mission = Mission(spec, Robot(), **settings)
    assert (mission.steps, mission.warnings) == (steps, ())


@pytest.mark.parametrize(
    ("spec", "window"),
    [("F[0.7,2.2] x > 0", (2, 4)), ("G[0.7,2.2] x > 0", (1, 5)), ("not F[0.7,2.2] x > 0", (1, 5))],
)
def test_a_bound_off_the_grid_is_rounded_the_stricter_way(spec, window):
    mission = Mission(spec, Robot(), safety="samples")
    assert (mission.term.first, mission.term.last) == window
    assert "off the 0.5 s grid" in mission.warnings[0]


@pytest.mark.parametrize(
    ("spec", "settings", "cause"),
    [
        ("G x > 0", {}, "needs a horizon"),
        ("F[0,5] x > 0", {"horizon": 4}, "past the horizon"),
        ("F[0.1,0.2] x > 0", {}, "holds no sample"),
        ("F[0,1] z > 0", {}, "no state or input 'z'"),
        ("F[0,1] x", {}, "a number, not a condition"),
        ("true", {"dt": 0}, "dt must be"),
        ("true", {"lookahead": 0.5}, "two steps"),
        ("true", {"cost": Cost(R=[[1, 2], [2, 1]])}, "positive semidefinite"),
        ("true", {"cost": Cost(weights={"v": 1}, R=np.eye(2))}, "give one"),
    ],
)
def test_a_bad_mission_is_refused(spec, settings, cause):
    with pytest.raises((MissionError, SpecError), match=cause):
        Mission(spec, Robot(), **settings)


def test_the_objective_is_effort_less_weighted_robustness():
    objective = Mission("true", Robot(), cost=Cost(10, {"x": 2}, R=[[1, 0.5], [0.5, 3]])).objective
    assert objective.value(np.array([[1.0, 9, 9, 1, 2]] * 2), 0.5) == 2 * (2 + 1 + 2 + 12) - 5


@pytest.mark.parametrize(
    ("times", "x", "cause"),
    [
        ([], [], "no samples"),
        ([0, 0], [1, 1], "rise"),
        ([0, 1], [1], "1 values"),
        ([0, 1], [1, math.nan], "t = 1"),
    ],
)
def test_a_bad_trace_is_refused(times, x, cause):
    with pytest.raises(TraceError, match=cause):
        Trace(times, {"x": x})
