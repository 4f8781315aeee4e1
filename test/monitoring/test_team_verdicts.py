"""Contacts within a team, and what the breakdown says of one."""

import itertools
import math

import numpy as np
import pytest

from stl_planner import Mission, Robot, Status, explain
from stl_planner.errors import TraceError
from stl_planner.io.mission_file import parse_mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import judge, verify
from stl_planner.world.occupancy import Grid, OccupancyMap
from test.support.teams import PAIR, rolled_out, through


def free(safety="continuous", **robots):
    """One step of a second, with nothing to do."""
    return Mission("true", robots=robots, dt=1, horizon=1, safety=safety)


@pytest.mark.parametrize("safety", ["continuous", "samples"])
def test_two_discs_that_swap_places_within_one_step_touch(safety):
    mission = free(safety, a=Robot(radius=0.2), b=Robot(radius=0.3, start={"x": 2, "theta": math.pi}))
    verdict = verify(PlanningProblem.of(mission), np.tile([2.0, 0.0], (2, 2)))
    assert (verdict.status, verdict.robustness) == (Status.VIOLATED, pytest.approx(-0.5))
    assert verdict.fault == "a and b touch at 0.375 s"
    assert explain(mission, verdict.trace).contact_at == pytest.approx(1.5 / 4, abs=2e-3)


def test_paths_may_cross_at_different_times_of_one_step():
    mission = free(a=Robot(radius=0.1), b=Robot(radius=0.1))
    breakdown = explain(mission, through([0, 1], a=[(-1, 0), (3, 0)], b=[(0, -3), (0, 1)]))
    assert (breakdown.status, breakdown.separation) == (Status.SATISFIED, pytest.approx(math.sqrt(2) - 0.2))


@pytest.mark.parametrize(("place", "status"), [((1.3, 1), Status.VIOLATED), ((0, 1), Status.SATISFIED)])
@pytest.mark.parametrize("is_noisy", [False, True])
def test_it_is_the_arc_that_touches_and_not_its_chord(place, status, is_noisy):
    mission = free(a=Robot(radius=0.2), b=Robot(radius=0.2, start=dict(zip("xy", place, strict=True))))
    trace = rolled_out(mission, {"a": (math.pi, math.pi)})
    trace.states["b.x"][1] += 0.01 * is_noisy
    assert judge(mission, trace).status is status


def test_contacts_and_distances_agree_with_a_dense_roll_out():
    random, touching = np.random.default_rng(0), 0
    for _ in range(20):
        starts = [{"x": x, "y": y} for x, y in random.uniform(-2, 2, (3, 2))]
        robots = {
            "a": Robot(radius=0.2, start=starts[0]),
            "b": Robot(radius=0.4, start=starts[1]),
            "c": Robot("double_integrator", radius=0.1, start=starts[2]),
        }
        mission = Mission("always distance(a, c) >= 1", robots=robots, dt=1, horizon=2)
        inputs = {name: random.uniform(-3, 3, (3, 2)) for name in robots}
        dense = rolled_out(
            mission.replace(dt=0.002), {n: u.repeat(500, axis=0)[:1001] for n, u in inputs.items()}
        )
        at = {name: own.states["x"] + 1j * own.states["y"] for name, own in dense.robots.items()}
        pairs = itertools.combinations(robots, 2)
        gaps = np.min([abs(at[p] - at[q]) - robots[p].radius - robots[q].radius for p, q in pairs], axis=0)
        breakdown = explain(mission, rolled_out(mission, inputs))
        assert breakdown.clauses[0].margin == pytest.approx(abs(at["a"] - at["c"]).min() - 1, abs=1e-3)
        assert gaps.min() - 0.2 < breakdown.separation <= gaps.min()
        first = pytest.approx(dense.times[(gaps < 0).argmax()], abs=0.005) if gaps.min() < 0 else None
        assert breakdown.contact_at == first
        touching += first is not None
    assert 3 <= touching <= 17


def test_a_long_trace_is_measured_in_batches_to_the_same_end(monkeypatch):
    mission = free(**dict.fromkeys("abc", Robot(radius=0.25)))
    times = np.linspace(0, 1, 41)
    trace = through(times, a=(0, 5), b=np.outer(times, (4, 0)), c=(3.5, 0))
    monkeypatch.setattr("stl_planner.monitoring.trace_signals._MOST_GAPS", 10)
    assert str(explain(mission, trace)).endswith("\nb and c touch at 0.75 s.")


def test_the_first_of_two_contacts_within_a_step_is_told():
    mission = free(**dict.fromkeys("abc", Robot(radius=0.25)))
    breakdown = explain(mission, through([0, 1], a=[(0, 0), (4, 0)], b=(1.3, 0.4), c=(3, 0)))
    assert (breakdown.contact, breakdown.contact_at) == ("a and b touch", pytest.approx(0.25, abs=2e-3))


def test_the_breakdown_tells_each_clause_and_the_least_gap():
    mission = parse_mission(PAIR)
    assert str(explain(mission, rolled_out(mission, {"a": (0.5, 0), "b": (0.25, 0)}))).splitlines() == [
        "satisfied: robustness 0.500",
        "     margin  spare  when        clause",
        "*     0.500    1 s  met at 7 s  eventually[0,8] dock(a)",
        "*     0.500    2 s  met at 6 s  any(eventually[0,8] shelf)",
        "      1.700      -  met at 8 s  all(always not pit)",
        "* limits the whole, at 8 s",
        "The robots keep 1.500 m clear of each other.",
    ]


def test_the_breakdown_names_the_robot_that_touches_the_map_or_leaves_its_limits():
    cells = np.zeros((10, 10), dtype=np.int8)
    cells[6:, 8] = 100
    mission = parse_mission(PAIR).replace(
        map=OccupancyMap(Grid(cells, 1.0, (-4, -4, 0))), spec="G[0,3] a.x <= 9"
    )
    lines = str(explain(mission, rolled_out(mission, {"b": (1, 0)}))).splitlines()
    assert lines[-2:] == [
        "The robots keep 0.700 m clear of the map's obstacles.",
        "The robots keep 1.500 m clear of each other.",
    ]
    lines = str(explain(mission, rolled_out(mission, {"b": (2, 0)}))).splitlines()
    assert lines[0].startswith("violated, first at 1.85 s")
    assert lines[-2:] == [
        "b touches the map's obstacles at 1.85 s.",
        "Note: b.v leaves the robot's limits [-1, 1] at 0 s, and reaches 2.",
    ]


def test_a_trace_that_lacks_a_robot_is_refused():
    with pytest.raises(TraceError, match=r"the mission needs b\.x, b\.y"):
        judge(parse_mission(PAIR), through([0, 8], a=(0, 0)))
