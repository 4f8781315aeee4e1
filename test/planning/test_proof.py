import math
from dataclasses import replace

import numpy as np
import pytest

from stl_planner.logic.progression import advance, settle
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.infeasibility.proof import prove_impossible
from stl_planner.robots.models.unicycle import Unicycle
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import Grid, OccupancyMap
from stl_planner.world.regions import Box, Circle, Polygon

REGIONS = {
    "home": Circle((0, 0), 1),
    "east": Circle((5, 0), 0.5),
    "west": Box((-6, -5), (0, 1)),
    "ell": Polygon([(3, 4), (6, 4), (6, 5), (4, 5), (4, 7), (3, 7)]),
    "key": Box((9, 10), (0, 1)),
    "door": Box((7, 7.2), (-1.2, 1.2)),
    "top": Box((7, 12), (1.1, 2)),
    "bottom": Box((7, 12), (-2, -1.1)),
    "back": Box((11, 12), (-2, 2)),
    "fence": Box((-3, -2.9), (-5, 3)),
}
WALLS = " and always not (top or bottom or back)"
LIMITS = {"v": (0, 1), "omega": (-1, 1), "y": (-5, 3)}
ROBOT = Robot(limits=LIMITS, radius=0.1)


def proof_of(spec, robot=ROBOT, thorough=False, margin=0.0, **changes):
    mission = Mission(spec, robot, **{"horizon": 30, "regions": REGIONS, **changes})
    proof = prove_impossible(PlanningProblem.of(mission), thorough=thorough, margin=margin)
    return proof and proof.message


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("always not home", "starts inside `home`"),
        ("always (x >= 1)", "`x >= 1` is false at the start"),
        (
            "eventually[0,4] east",
            "`east` is 4.5 m away at 1 m/s at most, so it cannot be reached before 4.5 s",
        ),
        ("always[0,1] eventually[0,2] always[0,1] (east or west)", "`west` is 5 m away"),
        ("eventually[0,4] ((x - 9)^2 + y^2 <= 4)", "m away"),
        ("eventually[0,10] east and always (abs(v) <= 0.2)", "at 0.2 m/s at most"),
        ("eventually (v >= 2)", "v is within [0, 1]"),
        ("eventually ell", "outside the robot's limits, y in [-5, 3]"),
        ("eventually (east and west)", "no place where `east and west` holds"),
        ("eventually[10,12] east and always[9,13] west", "cannot hold together"),
        ("eventually[0,6] east and eventually[0,12] west", "9.5 m from"),
        ("eventually[0,9] east and always[0,12] not east", "`not east`, which must hold until 12 s"),
        ("eventually key and always not door" + WALLS, "`key` is cut off from the start by"),
        ("eventually west and always not fence", "`west` is cut off from the start by `fence`"),
        ("not door until key" + WALLS, "`key` lies behind `door`, which stays shut until `key` is reached"),
        ("(not door until west) and (not fence until key)" + WALLS, "and so does the key"),
        ("false", "whatever the robot does"),
    ],
)
def test_a_quick_proof_names_the_cause(spec, words):
    assert words in proof_of(spec)


@pytest.mark.parametrize(
    "spec",
    [
        "eventually[0,20] (east and eventually[0,9] west)",
        "eventually[0,20] east and always[0,20] (east -> eventually[0,9] west)",
        "eventually[0,20] always[0,8] east and always[0,20] eventually[0,6] home",
    ],
)
def test_a_thorough_proof_goes_case_by_case(spec):
    assert "no time from 4.5 s" in proof_of(spec, thorough=True)


@pytest.mark.parametrize(
    ("spec", "changes"),
    [
        ("eventually[0,4.5] east", {}),
        ("eventually[0,20] (east and eventually[0,10] west)", {}),
        ("(not door until east) and eventually key" + WALLS, {}),
        ("(not door until eventually key)" + WALLS, {}),
        ("eventually key and always[0,10] not door" + WALLS, {}),
        ("not door until key" + WALLS, {"safety": "samples"}),
        ("eventually west and always not fence", {"safety": "samples"}),
        (
            "eventually west and always not fence",
            {"robot": Robot(limits={**LIMITS, "omega": (-6, 6), "v": (0, 4)})},
        ),
        ("eventually east and always not east", {"robot": Robot(limits=LIMITS)}),
    ],
)
def test_what_may_have_a_plan_is_not_proven(spec, changes):
    assert proof_of(spec, thorough=True, **changes) is None


def test_a_wall_thicker_than_a_step_cannot_be_jumped():
    assert "cut off" in proof_of("eventually west and always not fence", safety="samples", dt=0.25)


def test_a_plan_that_needs_an_edge_has_no_margin():
    assert proof_of("eventually east and always not east", Robot(limits=LIMITS), margin=1e-3)


def test_a_double_integrator_needs_time_to_speed_up():
    robot = Robot("double_integrator", limits={"ax": (-1, 1), "ay": (-1, 1)})
    assert "before 3 s" in proof_of("eventually[0,2.5] east", robot)
    assert proof_of("eventually[0,3] east", robot) is None


def test_an_unknown_model_gets_no_speed_bound():
    class Rocket(Unicycle):
        def exact_step(self, state, control, duration):
            return super().exact_step(state, 10 * control, duration)

    rocket = Robot(Rocket(), limits=LIMITS, radius=0.1)
    assert proof_of("eventually[0,1] east", rocket, thorough=True) is None
    assert proof_of("eventually west and always not fence", rocket, thorough=True) is None
    assert proof_of("eventually[10,12] east and always[9,13] west", rocket)


def test_only_a_measured_start_may_lie_outside_the_limits():
    task = PlanningProblem.of(
        Mission("eventually[0,9] home", Robot(limits=LIMITS, start={"y": 4}), regions=REGIONS)
    )
    assert "y = 4, outside its limits [-5, 3]" in prove_impossible(task).message
    assert prove_impossible(replace(task, start_is_measured=True)) is None


def room(gap_cells, yaw=0.0, is_mask=False):
    """A room round `east`, with a gap in its western wall."""
    cells = np.zeros((200, 200))
    cells[90:111, [140, 160]] = cells[[90, 110], 140:161] = 100
    cells[98 : 98 + gap_cells, 140] = 0
    origin = (-10 * (math.cos(yaw) - math.sin(yaw)), -10 * (math.sin(yaw) + math.cos(yaw)), yaw)
    return OccupancyMap(Grid(cells, 0.1, origin, unknown_is_free=is_mask))


@pytest.mark.parametrize("is_mask", [False, True])
@pytest.mark.parametrize("yaw", [0.0, 0.02])
def test_a_goal_is_walled_in_only_for_a_robot_too_wide_for_the_gap(yaw, is_mask):
    def proof(gap_cells, radius):
        world = room(gap_cells, yaw, is_mask)
        return proof_of("eventually east", Robot(radius=radius), map=world, safety="samples")

    assert "`east` is walled in" in proof(0, 0.0)
    assert "radius 0.25 m" in proof(3, 0.25)
    assert proof(3, 0.149) is None


def test_a_start_in_or_against_a_wall_is_named():
    assert "inside a wall" in proof_of("true", Robot(start={"x": 4.05}), map=room(0))
    assert "0.1 m from a wall" in proof_of("true", Robot(start={"x": 3.9}, radius=0.2), map=room(0))


STEPS = 16


def random_drive(random):
    """A mission without a spec, and inputs that are mostly at their limits, so that bounds are tight."""
    is_unicycle = random.random() < 0.5
    limits = {"v": (-0.5, 1), "omega": (-2, 2)} if is_unicycle else {"ax": (-1, 1), "ay": (-0.5, 0.5)}
    low, high = np.array(list(limits.values())).T
    inputs = np.repeat(np.clip(random.normal(0.5, 2, (6, 2)), low, high), 3, axis=0)[: STEPS + 1]
    if is_unicycle:
        inputs[:, 1] *= random.random(STEPS + 1) < random.random()
    options = {"radius": random.choice([0, 0.1]), "integrator": random.choice(["exact", "euler"])}
    model = "unicycle" if is_unicycle else "double_integrator"
    start = {"theta" if is_unicycle else "vx": random.uniform(-1, 1)}
    dynamics = (robot := Robot(model, start=start, **options)).dynamics
    dt = random.choice([0.5, 1.0])
    states = dynamics.roll_out(robot.start_state, inputs, np.full(STEPS, dt))
    shares = np.tile(np.linspace(0, dt, 50), STEPS)
    motion = dynamics.step(*[np.repeat(part[:STEPS], 50, axis=0) for part in (states, inputs)], shares)
    for name, series in zip(robot.model.states, motion.T, strict=True):
        if random.random() < 0.7:
            # The position can go a little further between the instants that were looked at.
            room = 2e-4 * (name in "xy" and not dynamics.is_straight)
            limits[name] = (series.min() - room, series.max() + room)
    return Robot(model, start=start, limits=limits, **options), dt, inputs, states[:, :2]


def random_region(random, point):
    (x, y), size = point + random.normal(0, 0.1, 2) * (random.random() < 0.5), random.uniform(0.01, 0.5)
    return [
        Circle((x, y), size),
        Box((x, x + size), (y - size, y)),
        Box((x + 0.15, x + 0.15 + size / 2), (y - 30, y + 30)),
        Box((x - 30, x + 30), (y + 0.15, y + 0.15 + size / 2)),
        Polygon(np.array([(0, 0), (3, 0), (3, 1), (1, 1), (1, 3), (0, 3)]) * size + (x, y)),
    ][random.integers(5)]


def random_formula(random, atoms, dt, depth):
    if depth == 0:
        return f"({random.choice(['', 'not '])}{random.choice(atoms)})"
    first = random.integers(4) * random.integers(2)
    window = random.choice([f"[{first * dt},{(first + random.integers(3)) * dt}]", ""])
    a, b = (random_formula(random, atoms, dt, random.integers(depth)) for _ in "ab")
    forms = [f"G{window} {a}", f"F{window} {a}", f"{a} U{window} {b}", f"{a} and {b}", f"{a} or {b}"]
    return f"({random.choice(['', '', 'not '])}({random.choice(forms)}))"


def random_map(random, robot, inputs, dt):
    """Walls nearly everywhere but along the drive."""
    fine = robot.dynamics.roll_out(robot.start_state, inputs, np.full(STEPS, dt))[:-1]
    times = np.tile(np.linspace(0, dt, 40), STEPS)
    points = robot.dynamics.step(np.repeat(fine, 40, axis=0), np.repeat(inputs[:-1], 40, axis=0), times)[
        :, :2
    ]
    size = max(np.abs(points).max() / 25, 0.05)
    grid = Grid(np.zeros((120, 120)), size, (0, -60 * size * 2**0.5, math.pi / 4))
    cells = np.full((120, 120), 100)
    for angle in np.linspace(0, 2 * math.pi, 24):
        rim = points + (robot.radius + 0.03) * np.array([math.cos(angle), math.sin(angle)])
        for share in (0, 0.5, 1):
            columns, rows = grid.to_cells(points + share * (rim - points)).astype(int).T
            cells[rows, columns] = 0
    return OccupancyMap(Grid(cells, size, grid.origin, unknown_is_free=random.random() < 0.5))


def feasible_task(seed):
    """A task whose every clause the verifier has found satisfied by one drive, and that drive's inputs."""
    random = np.random.default_rng(seed)
    robot, dt, inputs, points = random_drive(random)
    steps = random.integers(STEPS + 1, size=6)
    regions = {f"r{i}": random_region(random, points[step]) for i, step in enumerate(steps)}
    x, y = points[random.integers(STEPS + 1)]
    speed = robot.variables[-2]
    atoms = [
        *regions,
        *regions,
        f"(x >= {x})",
        f"(abs({speed}) <= 0.5)",
        f"((x - {x})^2 + (y - {y})^2 <= 0.1)",
    ]
    atoms += [f"(x + 2 * y <= {x + 2 * y})", f"(x * y / (1 + {speed}^2) >= {x * y / 2})"]
    mission = Mission("true", robot, dt=dt, horizon=STEPS * dt, regions=regions)
    mission = mission.replace(safety=random.choice(["continuous", "samples"]))
    if seed % 4 == 0:
        mapped = mission.replace(map=random_map(random, robot, inputs, dt))
        mission = mapped if verify(PlanningProblem.of(mapped), inputs).satisfied else mission
    candidates = [random_formula(random, atoms, dt, 3) for _ in range(8)]
    for index, step in enumerate(steps):
        other = random.integers(6)
        candidates += [
            f"F[0,{step * dt}] r{index}",
            f"G not r{index}",
            f"(not r{other} U r{index})",
            f"F (r{index} and F[0,{abs(steps[other] - step) * dt}] r{other})",
        ]
    plain = mission.replace(map=None)
    kept = [
        spec for spec in candidates if verify(PlanningProblem.of(plain.replace(spec=spec)), inputs).satisfied
    ]
    return PlanningProblem.of(mission.replace(spec=" and ".join(["true", *kept]))), inputs


def rest_of(task, inputs, done):
    """What is left after `done` steps, and half of the next where a step can be split without changing it."""
    trace = verify(task, inputs).trace
    monitor, term = TraceSignals(task.mission, trace, task.times), task.term
    for step in range(done):
        term = advance(term, lambda leaf, step=step: bool(monitor.signal(leaf)[step] >= 0), task.steps - step)
    term = settle(
        term,
        lambda leaf: bool(monitor.signal(leaf)[done] >= 0) if leaf.is_instant else None,
        task.steps - done,
    )
    times = task.times[done:].copy()
    times[0] += task.mission.dt / 2 * (task.mission.robot.integrator == "exact")
    start = monitor.motion.table_at(times[:1])[0, : len(task.start)]
    return replace(task, term=term, start=start, times=times, start_is_measured=True), inputs[done:]


@pytest.mark.parametrize("seed", range(60))
def test_no_mission_written_round_a_drive_is_proven_impossible(seed):
    task, inputs = feasible_task(seed)
    assert verify(task, inputs).satisfied
    assert prove_impossible(task, thorough=True) is None
    rest, inputs = rest_of(task, inputs, 1 + seed % 7)
    # Splitting a step changes its rounding, and some of these drives have no margin at all.
    assert verify(rest, inputs).robustness > -1e-12
    assert prove_impossible(rest, thorough=True) is None
