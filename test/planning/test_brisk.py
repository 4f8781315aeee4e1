"""The manners of a brisk plan, on missions as a user would write them."""

import math
from pathlib import Path

import numpy as np
import pytest

from stl_planner import Box, Circle, Cost, Mission, MissionError, Robot, explain, load_mission, plan

MANNERS = Path(__file__).parents[1] / "faults" / "manners"
RATES = {"v": 0.5, "omega": 2.0}
GOAL = {"goal": Circle((8, 0), 0.4)}


def robot(v=(0, 1), radius=0.2, **keys):
    return Robot(limits={"v": v, "omega": (-1.5, 1.5), **keys.pop("limits", {})}, radius=radius, **keys)


def planned(mission, **keys):
    result = plan(mission, **keys)
    assert result.satisfied, result.message
    return result


def inside(mission, result, name):
    """The times of the samples in a region."""
    return result.times[mission.regions[name].robustness(result.states["x"], result.states["y"]) >= 0]


@pytest.mark.parametrize(("rate_limits", "method"), [({}, "auto"), (RATES, "auto"), (RATES, "exact")])
def test_it_sets_off_at_once_cruises_and_waits_at_the_goal(rate_limits, method):
    mission = Mission("eventually[0,25] goal", robot(rate_limits=rate_limits), regions=GOAL)
    result = planned(mission, method=method)
    v, times = result.inputs["v"], result.times
    assert v[0] > 0.1
    assert inside(mission, result, "goal")[0] <= 1.3 * (7.6 + len(rate_limits) / 2)
    assert v[(times >= 3) & (times <= 7)] == pytest.approx(0.9, abs=0.03)
    assert np.abs(v[times >= 13]).max() < (1e-9 if method == "auto" else 0.01)
    assert np.abs(np.diff(v, prepend=0)).max() <= rate_limits.get("v", math.inf) * mission.dt + 1e-6


def test_it_waits_for_a_window_at_the_goal_and_then_goes_on():
    regions = {**GOAL, "home": Circle((0, 0), 0.4)}
    mission = Mission("eventually[20,22] goal and eventually[30,60] home", robot(), regions=regions)
    result = planned(mission)
    stay = inside(mission, result, "goal")
    assert stay[0] < 11
    assert 20 <= stay[-1] < 23
    assert result.states["x"][result.times >= 33].max() < 0.4


@pytest.mark.parametrize(
    ("keys", "is_prompt"),
    [({"pace": "thrifty"}, False), ({"cost": Cost()}, False), ({"cost": Cost(), "pace": "brisk"}, True)],
)
def test_a_cost_is_thrifty_unless_the_pace_says_otherwise(keys, is_prompt):
    mission = Mission("eventually[0,50] goal", robot(), regions=GOAL, **keys)
    arrival = inside(mission, planned(mission), "goal")[0]
    assert arrival < 11 if is_prompt else arrival > 40


def test_an_unknown_pace_is_refused():
    with pytest.raises(MissionError, match="did you mean 'brisk'"):
        Mission("eventually[0,5] goal", robot(), regions=GOAL, pace="brisc")


def test_it_turns_round_for_a_goal_behind_but_backs_a_short_way():
    assert planned(load_mission(MANNERS / "behind.yaml")).inputs["v"].min() > -0.02
    near = Mission("eventually[0,9] back", robot(v=(-0.5, 1)), regions={"back": Circle((-0.35, 0), 0.1)})
    assert np.abs(planned(near).states["theta"]).max() < 0.3


def test_it_reverses_where_only_that_is_in_time():
    slow_turner = Robot(limits={"v": (-1, 1), "omega": (-0.2, 0.2)})
    mission = Mission("eventually[0,7] back", slow_turner, regions={"back": Circle((-5, 0), 0.4)})
    assert planned(mission).inputs["v"].min() < -0.7


def test_it_is_slowest_in_a_doorway():
    result = planned(load_mission(MANNERS / "door.yaml"))
    v, x = result.inputs["v"], result.states["x"]
    assert v[np.abs(x - 3.05) < 0.15].max() < 0.5 * v.max()


@pytest.mark.parametrize(("deadline", "takes_wide_door"), [(60, True), (15, False)])
def test_it_takes_the_wider_door_when_time_allows(deadline, takes_wide_door):
    walls = {f"w{k}": Box((2.9, 3.1), y) for k, y in enumerate([(-4, -0.31), (0.31, 2), (3.6, 6)])}
    mission = Mission(
        f"eventually[0,{deadline}] goal and always not (w0 or w1 or w2)",
        robot(v=(0, 0.5), radius=0.25, limits={"y": (-3, 5)}),
        regions={"goal": Circle((6, 0), 0.4), **walls},
    )
    assert (planned(mission).states["y"].max() > 2) == takes_wide_door


@pytest.mark.parametrize(("deadline", "takes_gap"), [(15, False), (11, True)])
def test_a_gap_with_a_centimetre_to_spare_is_taken_only_for_want_of_time(deadline, takes_gap):
    start, limits = {"x": 2.6, "y": 4.8, "theta": 2.5}, {"v": (0, 0.6), "omega": (-1, 1)}
    regions = {
        "goal": Circle((5.8, 6.4), 0.55),
        "a": Box((3.3, 4.5), (6, 6.7)),
        "b": Box((4.1, 5), (4.7, 5.58)),
    }
    base = Robot(radius=0.2, start=start, limits=limits, rate_limits={"v": 0.5, "omega": 2})
    result = planned(Mission(f"eventually[0,{deadline}] goal and always not (a or b)", base, regions=regions))
    assert (result.robustness < 0.02) == takes_gap


def test_a_tight_heading_costs_no_clearance_and_no_depth():
    mission = load_mission(MANNERS / "skim.yaml")
    result = planned(mission)
    goal, obstacle = explain(mission, result.trace).clauses
    assert goal.margin == pytest.approx(0.01, abs=0.002)
    assert obstacle.margin > 0.3
    assert math.dist((result.states["x"][-1], result.states["y"][-1]), (10, 0)) < 0.2
    assert goal.met_at < 22


def test_a_wall_beside_the_goal_does_not_push_a_waiting_robot_out():
    regions = {**GOAL, "wall": Box((8.35, 9), (-2, 2))}
    mission = Mission("eventually[0,120] goal and always not wall", robot(), regions=regions)
    assert min(clause.margin for clause in explain(mission, planned(mission).trace).clauses) > 0.1


@pytest.mark.parametrize("limit", [0.1, 0.5])
def test_a_speed_zone_keeps_a_share_of_its_limit_in_hand(limit):
    regions = {**GOAL, "zone": Box((3, 4), (-20, 20))}
    mission = Mission(f"eventually[0,60] goal and always (zone -> v <= {limit})", robot(), regions=regions)
    result = planned(mission)
    v = result.inputs["v"][(result.states["x"] > 3) & (result.states["x"] < 4)]
    assert 0.7 * limit < v.min() <= v.max() < 0.85 * limit


def test_a_near_deadline_is_met_flat_out():
    mission = Mission("eventually[0,9] goal", robot(rate_limits=RATES), regions=GOAL)
    assert planned(mission).inputs["v"].max() > 0.95


def test_of_two_orders_it_takes_the_one_with_time_to_spare():
    regions = {"urgent": Circle((5, 0), 0.4), "near": Circle((1, 2), 0.4), "last": Circle((6, -3), 0.4)}
    spec = "eventually[0,15] urgent and eventually[0,60] always[0,2] near and eventually[0,60] last"
    mission = Mission(spec, robot(rate_limits=RATES), regions=regions)
    assert inside(mission, planned(mission), "urgent")[0] < 8


def test_it_keeps_moving_where_the_spec_forbids_a_stop():
    mission = Mission("eventually[0,30] goal and always[1,30] v >= 0.2", robot(), regions=GOAL)
    result = planned(mission)
    assert inside(mission, result, "goal")[0] < 13
    assert result.inputs["v"][2:].min() >= 0.2


def test_a_robot_without_limits_walks():
    result = planned(Mission("eventually[0,30] goal", Robot(), regions=GOAL))
    assert 0.5 < result.inputs["v"].max() < 1.2


def test_a_point_mass_is_brisk_too():
    limits = {"vx": (-1, 1), "vy": (-1, 1), "ax": (-0.5, 0.5), "ay": (-0.5, 0.5)}
    mission = Mission("eventually[0,50] goal", Robot("double_integrator", limits=limits), regions=GOAL)
    result = planned(mission)
    assert inside(mission, result, "goal")[0] < 11
    assert np.abs(result.states["vx"][result.times > 14]).max() < 1e-6
