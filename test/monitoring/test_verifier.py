import math

import casadi as ca
import numpy as np
import pytest
import shapely

from stl_planner.errors import TraceError
from stl_planner.logic.expression import predicate
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.result import Status
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.verifier import judge, verify
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import Grid, OccupancyMap
from stl_planner.world.regions import Box, Circle, Polygon
from test.support.formulas import REGIONS, drive, first_samples, random_case, random_drive
from test.support.naive import depth_in, gap_to

SEEDS = range(120)
WALL = Box((1.4, 1.401), (-5, 5))


def walk(*points):
    x, y = zip(*points, strict=True)
    return Trace(np.arange(len(points)), {"x": x, "y": y})


def status(spec, trace, **settings):
    return judge(Mission(spec, settings.pop("robot", Robot()), dt=1, **settings), trace).status


def dense_path(robot, trace, count=400):
    """Each step's positions, from the closed form of the motion."""
    t, s = np.linspace(0, 1, count), {name: values[:-1, None] for name, values in trace.series.items()}
    if robot.model.name == "double_integrator":
        bend = t * t / 2 if robot.integrator == "exact" else 0
        return s["x"] + s["vx"] * t + s["ax"] * bend, s["y"] + s["vy"] * t + s["ay"] * bend
    if robot.integrator == "euler":
        return s["x"] + s["v"] * t * np.cos(s["theta"]), s["y"] + s["v"] * t * np.sin(s["theta"])
    radius, heading = s["v"] / s["omega"], s["theta"] + s["omega"] * t
    x = s["x"] + radius * (np.sin(heading) - np.sin(s["theta"]))
    return x, s["y"] - radius * (np.cos(heading) - np.cos(s["theta"]))


def random_robot(seed):
    model, integrator = ("unicycle", "double_integrator")[seed % 2], ("exact", "exact", "euler")[seed % 3]
    return Robot(model, integrator=integrator, radius=0.1 * (seed % 5 == 0))


SMALL = {
    "post": Circle((0.5, 0.5), 0.2),
    "wall": Box((-0.5, -0.48), (-1, 1)),
    "shard": Polygon([(0, -1), (1.5, -0.9), (0.2, -0.7)]),
    "left": Box((-4, 0.1), (-4, 4)),
    "right": Circle((2, 0), 3),
}
CONDITIONS = {
    "not post and not wall and not shard": lambda r, x, y: min(
        gap_to(SMALL[name], x, y, r) for name in ("post", "wall", "shard")
    ),
    "left or right": lambda r, x, y: max(depth_in(SMALL[name], x, y) for name in ("left", "right")),
    "wall -> y >= 0": lambda r, x, y: max(gap_to(SMALL["wall"], x, y, r), y),
    "x^2 + y^2 >= 0.3": lambda r, x, y: x * x + y * y - 0.3,
    "sin(3 * x) + y^2 >= -0.9": lambda r, x, y: math.sin(3 * x) + y * y + 0.9,
}


@pytest.mark.parametrize("condition", CONDITIONS)
def test_continuous_safety_agrees_with_a_dense_check(condition):
    used = {name: region for name, region in SMALL.items() if name in condition}
    for seed in range(len(SEEDS) // 4):
        robot = random_robot(seed)
        trace = random_drive(robot, 2, seed)
        least = min(
            CONDITIONS[condition](robot.radius, x, y)
            for x, y in zip(*map(np.ravel, dense_path(robot, trace)), strict=True)
        )
        found = judge(Mission(f"G[0,2] ({condition})", robot, dt=1, regions=used), trace).robustness
        # The dense check can miss the worst instant by half its spacing.
        assert least - 0.01 <= found, seed
        assert max(found, 0) <= max(least, 0) + 2e-4, seed
        assert found < 0 or least >= 0, seed


def test_clearance_agrees_with_a_dense_check():
    outcomes = set()
    for seed in range(len(SEEDS) // 2):
        robot = random_robot(seed)
        trace, cells = random_drive(robot, 3, seed), np.random.default_rng(seed).random((30, 30)) < 0.03
        world = OccupancyMap(Grid(100 * cells, 0.2, (-3, -3, 0), unknown_is_free=True))
        corners = np.argwhere(cells)[:, ::-1] * 0.2 - 3
        blocks = shapely.union_all(shapely.box(*corners.T, *(corners + 0.2).T))
        path = shapely.linestrings(*map(np.ravel, dense_path(robot, trace)))
        gap = shapely.distance(blocks, path) - robot.radius
        verdict = judge(Mission("true", robot, dt=1, horizon=3, map=world), trace)
        assert verdict.satisfied == (gap > 0), seed
        assert gap <= 0 or verdict.clearance <= gap + 1e-5, seed
        outcomes.add(verdict.satisfied)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("spec", "points"),
    [
        ("G[0,1] not wall", [(1, 0), (2, 0)]),
        ("G[0,1] not crate", [(0.2, 1.4), (0.5, 1.1)]),
        ("not F[0,1] wall", [(1, 0), (2, 0)]),
        ("F[0,1] G[0,1] not wall", [(1, 0), (2, 0), (1, 0)]),
        ("not wall U[0,2] x >= 3", [(1, 0), (2, 0), (3, 0)]),
        ("not wall U[0,2] x >= 2", [(0, 0), (1, 0), (2, 0)]),
        ("G[0,1] (x <= 1.2 or x >= 1.3)", [(1, 0), (2, 0)]),
    ],
    ids=["thin wall", "corner", "negated", "nested", "door", "door in the last step", "gap"],
)
def test_what_the_samples_miss(spec, points):
    regions = {"wall": WALL, **REGIONS}
    assert status(spec, walk(*points), regions=regions, safety="samples") is Status.SATISFIED
    assert status(spec, walk(*points), regions=regions) is Status.VIOLATED


def test_untils_left_side_need_not_hold_on_arrival():
    assert status("x <= 1.5 U[0,2] x >= 1.5", walk((0, 0), (1, 0), (2, 0))) is Status.SATISFIED


@pytest.mark.parametrize("turns", [0.5, 1, 2])
def test_an_arc_is_checked_and_not_its_chord(turns):
    trace = drive(Robot(), (0, 0, 0), [(turns * math.tau, turns * math.tau)] * 2)
    assert status("G[0,1] not post", trace, regions={"post": Circle((1, 1), 0.01)}) is Status.VIOLATED
    assert status("G[0,1] not post", trace, regions={"post": Circle((0, 1), 0.99)}) is Status.SATISFIED


def test_the_radius_counts_for_keeping_out_and_not_for_being_in():
    trace, robot = walk((0, 0), (0, 0)), Robot(radius=0.3)
    regions = {"here": Circle((0, 0), 0.1), "near": Circle((1, 0), 0.5)}
    for spec, robustness in (("G[0,1] here", 0.1), ("G[0,1] not near", 0.2)):
        assert judge(Mission(spec, robot, dt=1, regions=regions), trace).robustness == pytest.approx(
            robustness
        )


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("G[0,5] x >= -1", Status.UNDECIDED),
        ("F[0,5] x >= 9", Status.UNDECIDED),
        ("G[0,5] x <= 0.5", Status.VIOLATED),
        ("F[0,5] x >= 0.5", Status.SATISFIED),
    ],
)
def test_a_short_trace_is_undecided_until_it_decides(spec, expected):
    assert status(spec, walk((0, 0), (1, 0))) is expected


@pytest.mark.parametrize("safety", ["samples", "continuous"])
def test_a_verdict_on_part_of_a_trace_is_never_overturned(safety):
    for seed in SEEDS:
        mission, trace = random_case(seed, safety)
        final = judge(mission, trace).status
        assert final is not Status.UNDECIDED, (seed, str(mission.spec))
        for count in {1, 2, mission.steps // 2 + 1, mission.steps}:
            assert judge(mission, first_samples(trace, count)).status in (Status.UNDECIDED, final), (
                seed,
                count,
            )


@pytest.mark.parametrize(
    "spec", ["G x >= -1", "G F[0,1] x >= 0", "F G x >= -1", "x > 5 or G x >= -1", "X G x > -1"]
)
def test_an_endless_duty_is_never_satisfied(spec):
    assert status(spec, walk((0, 0), (1, 0), (2, 0)), horizon=math.inf) is Status.UNDECIDED


def test_uneven_stamps_are_resampled_and_all_their_points_checked():
    trace = Trace([10, 10.3, 10.4, 12.4], {"x": [0, 0, 0, 2], "y": [0, 3, 0, 0]})
    assert judge(Mission("F[2,2] x >= 1", Robot(), dt=1), trace).robustness == pytest.approx(0.6)
    assert status("G[0,2] y <= 1", trace) is Status.VIOLATED


def test_an_undefined_predicate_is_violated_either_way():
    for spec in ("X sqrt(x) >= 0", "X not sqrt(x) >= 0"):
        assert status(spec, walk((-1, 0), (-1, 0))) is Status.VIOLATED


def test_a_python_predicate_is_judged():
    mission = Mission(predicate(lambda x, y: ca.sin(x) - y).eventually(0, 1), Robot(), dt=1)
    assert judge(mission, walk((0, 0), (1, 0.5))).robustness == pytest.approx(math.sin(1) - 0.5)


def test_a_missing_series_is_named():
    with pytest.raises(TraceError, match="needs v"):
        status("G[0,1] v <= 1", walk((0, 0), (1, 0)))


@pytest.mark.parametrize(
    ("speed", "limits", "fault"),
    [
        (1, {}, ""),
        (1, {"v": (0, 0.5)}, "the spec is violated"),
        (1, {"x": (0, 1.8)}, "x leaves its limits at 2 s"),
        (math.nan, {}, "the plan holds values that are not finite"),
    ],
)
def test_a_plan_is_rolled_out_from_its_clipped_inputs(speed, limits, fault):
    task = PlanningProblem.of(Mission("F[0,2] x >= 1.5", Robot(limits=limits), dt=1))
    verdict = verify(task, np.array([[speed, 0.0]] * 3))
    assert (verdict.satisfied, verdict.fault) == (not fault, fault)
