"""The judge of teams finds each kind of fault, and the suites' missions are as they are described."""

from __future__ import annotations

import math

import numpy as np
import pytest

from benchmarks.teams import dbcbs, random_missions, scaling, sun, ten_robots, use_cases
from benchmarks.teams.judge import TeamMotion, drive_faults, plan_faults
from stl_planner import Box, Circle, Mission, Robot, Trace, parse
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import verify
from stl_planner.world.occupancy import Grid, OccupancyMap

REGIONS = {"goal": Circle((4, 0), 0.3), "lane": Box((1.5, 2.5), (-0.5, 3)), "post": Circle((1.5, 0.25), 0.1)}


def passing(
    spec: str = "true", offset: float = 2.0, robot: dict | None = None, **keys
) -> tuple[Mission, Trace]:
    """For 4 s at 1 m/s, a goes east from the origin, and b west from (3, `offset`). They pass at 1.5 s."""
    robots = {
        "a": Robot(radius=0.2, **robot or {}),
        "b": Robot(radius=0.2, start={"x": 3, "y": offset, "theta": math.pi}),
    }
    mission = Mission(spec, robots=robots, dt=1, horizon=4, regions=REGIONS, **keys)
    times, ones = np.arange(5.0), np.ones(5)
    columns = [times, 0 * ones, 0 * ones, 3 - times, offset * ones, math.pi * ones, *[ones, 0 * ones] * 2]
    return mission, Trace.of(mission.robot, times, np.column_stack(columns))


@pytest.mark.parametrize("faults", [plan_faults, drive_faults])
@pytest.mark.parametrize("safety", ["continuous", "samples"])
def test_a_touch_between_samples_is_a_fault(faults, safety):
    assert faults(*passing(offset=0.41, safety=safety)) == []
    assert faults(*passing(offset=0.39, safety=safety)) == ["a touches b by 0.01 m"]


@pytest.mark.parametrize("faults", [plan_faults, drive_faults])
@pytest.mark.parametrize(
    ("met", "missed"),
    [
        ("eventually[0,4] goal(a)", "eventually[0,3] goal(a)"),
        ("any(eventually goal)", "all(eventually goal)"),
        ("always[1,2] any(x <= 1.6)", "any(always[1,2] x <= 1.6)"),
        ("always not post(b)", "always not post(a)"),
        ("always distance(a, b) >= 1.99", "always distance(a, b) >= 2.1"),
        ("eventually count(lane) == 1", "eventually count(lane) >= 2"),
        ("always count(lane) <= 2", "always count(lane) <= 1"),
        ("always 1 > count(v <= 0.5)", "always 2 > count(v >= 0.5)"),
        ("not goal(a) until lane(b)", "not lane(b) until goal(a)"),
        ("always (alarm -> goal(b))", "always (not alarm -> goal(b))"),
    ],
)
def test_a_missed_clause_is_a_fault(faults, met, missed):
    (fault,) = faults(*passing(f"({met}) and ({missed})", signals={"alarm": False}))
    assert missed in fault


def test_a_blocked_cell_between_samples_is_a_fault():
    cells = np.zeros((50, 80))
    cells[11, 35] = 100
    world = OccupancyMap(Grid(cells, 0.1, (-2, -1, 0)))
    assert plan_faults(*passing(map=world)) == ["a touches the map by 0.1 m"]


@pytest.mark.parametrize(
    ("robot", "fault"),
    [
        ({"limits": {"v": (0, 0.9)}}, "a.v leaves its limits"),
        ({"limits": {"x": (0, 3.9)}}, "a.x leaves its limits"),
        ({"rate_limits": {"v": 1.9}}, "a.v breaks its rate limit"),
        ({"start": {"y": -1}}, "a.y is not what the inputs give"),
    ],
)
def test_a_plan_that_the_robot_cannot_drive_is_a_fault(robot, fault):
    assert plan_faults(*passing(robot=robot)) == [fault]


@pytest.mark.parametrize("integrator", ["exact", "euler"])
def test_the_judge_and_the_verifier_roll_out_each_model_alike(integrator):
    models = ("unicycle", "car", "double_integrator")
    robots = {
        model: Robot(model, start={"y": 50 * k}, integrator=integrator) for k, model in enumerate(models)
    }
    mission = Mission("true", robots=robots, horizon=5)
    inputs = np.random.default_rng(0).uniform(-0.6, 0.6, (mission.steps + 1, 6))
    assert plan_faults(mission, verify(PlanningProblem.of(mission), inputs).trace) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_random_mission_is_met_by_its_drive_and_not_by_standing(seed):
    mission, drive = random_missions.mission_and_drive(seed)
    assert len(mission.robots) == 2 + seed
    assert plan_faults(mission, drive) == []
    assert TeamMotion.of_plan(mission, drive).least_gap > 0.05
    standing = Trace(
        drive.times[:1], *[{k: v[:1] for k, v in part.items()} for part in (drive.states, drive.inputs)]
    )
    assert drive_faults(mission, standing)


@pytest.mark.parametrize("layout", [scaling.crossing, scaling.antipodal])
def test_the_largest_team_starts_clear_of_itself(layout):
    mission = layout(max(scaling.SIZES), 0)
    starts = Trace([0], {name: [value] for name, value in mission.robot.start.items()})
    motion = TeamMotion.of_drive(mission, starts)
    assert motion.least_gap > 0.8
    assert motion.margin(parse("not goal0(r0)")) > 5


def test_each_use_case_without_a_map_from_elsewhere_loads():
    paths = [path for path in use_cases.FOLDER.rglob("*.yaml") if "shared/" not in path.read_text()]
    loaded = {
        mission.name
        for folder in (use_cases.FOLDER, use_cases.IMPOSSIBLE)
        for mission in use_cases.missions(folder)
    }
    assert loaded >= {path.stem for path in paths} > {"relay"}


@pytest.mark.skipif(not dbcbs.FOLDER.exists(), reason="the published scenarios are not in ../shared/teams")
def test_the_published_scenarios_keep_their_figures():
    window = dbcbs.mission_of(dbcbs.FOLDER / "window4_unicycle_sphere.yaml")
    assert window.robots["r3"].limits == {"x": (0, 5), "y": (0, 5), "v": (-0.5, 0.5), "omega": (-2, 2)}
    assert window.regions["goal3"] == Circle((1, 2.5), 0.15)
    horizons = {mission.name: mission.horizon for mission in sun.missions(2)}
    assert horizons == {"wall-1-x2": 10, "wall-2-x2": 12, "rover-2-x2": 36, "rover-2-cut-x2": 16}
    (ten,) = ten_robots.missions()
    assert (len(ten.robots), ten.steps, ten.spec.text.count("distance")) == (10, 100, 13)
