import json
import math

import numpy as np
import pytest

from stl_planner.errors import TraceError
from stl_planner.logic.formula import Name
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Status
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.breakdown import explain
from stl_planner.monitoring.verifier import judge
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import Grid, OccupancyMap
from stl_planner.world.regions import Box, Circle

REGIONS = {
    "shelf": Box((2.8, 6.2), (-1, 1)),
    "post": Circle((5, 0.5), 0.2),
    "wall": Box((7.2, 7.3), (-1, 1)),
    "far": Circle((0, 9), 1),
}


def mission_of(spec, **changes):
    return Mission(spec, **{"robot": Robot(), "dt": 1, "horizon": 10, "regions": REGIONS, **changes})


def eastwards(seconds=10, entries=None, start=0.0):
    """Along the x axis at 1 m/s."""
    times = np.linspace(0, seconds, entries or seconds + 1)
    return Trace(start + times, {"x": times, "y": 0 * times, "theta": 0 * times}, {"v": 0 * times + 1})


def test_each_clause_has_its_margin_window_and_times():
    spec = "F[1,8]  G[0,2] shelf and always not post and eventually[0,10] (x >= 8)"
    breakdown = explain(mission_of(spec), eastwards(start=100))
    wait, avoid, arrive = breakdown.clauses
    assert breakdown.status is Status.SATISFIED
    assert breakdown.first_violation is None
    assert (wait.text, wait.windows, wait.met_at) == ("F[1,8] G[0,2] shelf", ((1, 8),), 5)
    assert (avoid.windows, avoid.met_at, avoid.margin) == (((0, 10),), 10, pytest.approx(0.3))
    assert avoid.tightest_at in (4, 5)
    assert (arrive.met_at, arrive.tightest_at, arrive.margin) == (8, 10, 2)
    assert [clause.is_limiting for clause in breakdown.clauses] == [True, False, False]
    assert breakdown.limiting is wait
    assert wait.margin == breakdown.robustness == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("spec", "time"),
    [
        ("eventually[0,6] far", 6),
        ("eventually[0,4] always[0,3] far", 4),
        ("always not wall", 7.2),
        ("always[8,10] (x <= 4)", 8),
        ("not shelf until far", 3),
        ("always (shelf -> eventually[0,2] far)", 5),
        ("eventually[0,3] far or eventually[0,9] far", 9),
        ("eventually[0,9] far and always not wall", 7.2),
        ("far", 0),
    ],
)
def test_the_first_violation_is_when_the_trace_decides_it(spec, time):
    assert explain(mission_of(spec), eastwards()).first_violation == pytest.approx(time, abs=0.002)


@pytest.mark.parametrize("seed", range(20))
def test_decision_times_are_those_of_the_shortest_prefix_that_the_verifier_decides(seed):
    random = np.random.default_rng(seed)

    def formula(depth):
        if depth == 0:
            return f"({random.choice(['x', 'y'])} >= {random.normal():.2f})"
        a, b, window = formula(depth - 1), formula(random.integers(depth)), f"[{random.integers(2)},3]"
        forms = [f"G{window} {a}", f"F{window} {a}", f"{a} U{window} {b}", f"not ({a} U{window} {b})"]
        return f"({random.choice([*forms, f'{a} or {b}'])})"

    mission = mission_of(formula(3), safety="samples")
    x, y = random.normal(size=(2, 11))
    prefixes = [Trace(np.arange(n), {"x": x[:n], "y": y[:n]}) for n in range(1, 12)]
    (clause,) = explain(mission, prefixes[-1]).clauses
    first = [judge(mission, prefix).status for prefix in prefixes].index(clause.status)
    assert (clause.violated_at if clause.met_at is None else clause.met_at) == first


def test_a_short_trace_is_undecided_in_the_clauses_that_are_still_open():
    breakdown = explain(mission_of("eventually shelf and always not wall"), eastwards(5))
    assert [clause.status for clause in breakdown.clauses] == [Status.SATISFIED, Status.UNDECIDED]
    assert str(breakdown).startswith("undecided: the trace ends at 5 s")


def test_a_rule_without_end_is_never_met():
    (clause,) = explain(mission_of("always not far", horizon=math.inf), eastwards()).clauses
    assert (clause.status, clause.met_at, clause.windows) == (Status.UNDECIDED, None, ((0, math.inf),))


def test_the_map_counts_as_a_violation_from_the_first_contact():
    cells = np.zeros((20, 140))
    cells[10, 75] = 100
    world = OccupancyMap(Grid(cells, 0.1, (-1, -1.05, 0)))
    breakdown = explain(mission_of("eventually shelf", map=world, robot=Robot(radius=0.2)), eastwards())
    assert (breakdown.status, breakdown.clauses[0].status) == (Status.VIOLATED, Status.SATISFIED)
    assert breakdown.first_violation == pytest.approx(6.3, abs=0.002)
    assert "touches the map's obstacles at 6.3" in str(breakdown)
    clear = explain(mission_of("eventually shelf", map=world), eastwards(5))
    assert clear.clearance == pytest.approx(0.95)


def test_a_trace_beyond_the_limits_gets_a_note():
    robot = Robot(limits={"v": (0, 0.5), "x": (0, 8.5), "y": (-1, 1)})
    assert explain(mission_of("eventually shelf", robot=robot), eastwards()).notes == (
        "x leaves the robot's limits [0, 8.5] at 9 s, and reaches 10",
        "v leaves the robot's limits [0, 0.5] at 0 s, and reaches 1",
    )


def test_what_follows_the_mission_is_not_judged():
    mission = mission_of("always not wall", horizon=5, robot=Robot(limits={"x": (0, 6)}))
    breakdown = explain(mission, eastwards())
    assert breakdown.status is Status.SATISFIED
    assert breakdown.notes == ("the mission ends at 5 s, so the rest of the trace is not judged",)


def test_a_dense_trace_gives_the_same_breakdown():
    mission = mission_of("eventually shelf and always not wall")
    sparse, dense = (explain(mission, eastwards(entries=entries)) for entries in (11, 10_001))
    assert str(dense) == str(sparse)
    assert json.loads(json.dumps(dense.as_dict()))["clauses"][1]["status"] == "violated"


def test_control_characters_in_names_are_spelt_out():
    mission = mission_of(Name("a\x1b[31m").eventually(), regions={"a\x1b[31m": REGIONS["shelf"]})
    assert 'eventually "a\\x1b[31m"' in str(explain(mission, eastwards()))


def test_a_missing_series_is_named():
    with pytest.raises(TraceError, match="omega"):
        explain(mission_of("always (omega <= 1)"), eastwards())


def test_a_goal_that_is_met_early_has_its_margin_set_within_the_trace():
    (clause,) = explain(mission_of("eventually[0,10] shelf"), eastwards(seconds=4)).clauses
    assert (clause.status, clause.margin, clause.tightest_at) == (Status.SATISFIED, 1, 4)
