"""Seeded random formulas, missions and traces."""

import random

import numpy as np

from stl_planner.logic import formula as stl
from stl_planner.logic.parser import parse
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot
from stl_planner.world.regions import Box, Circle, Polygon
from test.support.naive import reach

REGIONS = {
    "disc": Circle((0.3, -0.2), 1.1),
    "crate": Box((-1.5, 0.4), (-0.6, 1.3)),
    "wedge": Polygon([(-1, -1.5), (0, 1.5), (1.8, -0.5)]),
}
PLAIN_ATOMS = ("x >= 0.1", "y <= 0.3", "v > -0.2", "abs(x - y) <= 1", "x * y < 0.2")
ATOMS = (
    *(*PLAIN_ATOMS, *REGIONS, "true", "false", "x == y", "v != 0", "-1 <= x <= 0.5"),
    *("1 - x^2 - y^2 >= 0", "abs(abs(x) - 1) - 2 * abs(v) >= sin(y)", "exp(-abs(y)) / 2 > 0.2"),
)
_OPERATORS = ("not", "next", "and", "or", "implies", "iff", *["always", "eventually", "until"] * 2)


def random_formula(rng, depth=3, atoms=ATOMS, open_ended=0.2, longest=4, operators=_OPERATORS):
    """Intervals are whole seconds, and the share `open_ended` of them has no end."""
    if depth == 0 or rng.random() < 0.1:
        return parse(rng.choice(atoms))

    def operand():
        return random_formula(rng, depth - 1, atoms, open_ended, longest, operators)

    start = rng.choice([0, 0, 1, 2])
    window = (start, np.inf if rng.random() < open_ended else start + rng.randint(0, longest))
    match rng.choice(operators):
        case "not":
            return ~operand()
        case "next":
            return operand().next()
        case "and":
            return stl.And(tuple(operand() for _ in range(rng.randint(2, 3))))
        case "or":
            return stl.Or(tuple(operand() for _ in range(rng.randint(2, 3))))
        case "until":
            return operand().until(operand(), *window)
        case "implies" | "iff" as name:
            return getattr(operand(), name)(operand())
        case name:
            return getattr(operand(), name)(*window)


def random_case(seed, safety="samples", **shape):
    """A mission on a 1 s grid, and a unicycle's drive to its horizon."""
    rng = random.Random(seed)
    formula = random_formula(rng, **shape)
    robot = Robot(radius=rng.choice([0, 0.2]), integrator=rng.choice(["exact", "euler"]))
    horizon = max(1, reach(formula) + rng.choice([0, 0, 1, 5]))
    mission = Mission(formula, robot, dt=1, horizon=horizon, safety=safety, regions=REGIONS)
    return mission, random_drive(robot, horizon, seed)


def random_drive(robot, steps, seed, dt=1.0):
    """Starts near the origin, with inputs from -1.3 to 1.3."""
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(-1.3, 1.3, (steps + 1, len(robot.model.inputs)))
    return drive(robot, rng.uniform(-1.5, 1.5, len(robot.model.states)), inputs, dt)


def drive(robot, start, inputs, dt=1.0):
    inputs = np.array(inputs, dtype=float)
    states = robot.dynamics.roll_out(np.array(start, dtype=float), inputs, np.full(len(inputs) - 1, dt))
    return Trace.of(robot, dt * np.arange(len(inputs)), np.hstack([states, inputs]))


def first_samples(trace, count):
    parts = [{name: values[:count] for name, values in part.items()} for part in (trace.states, trace.inputs)]
    return Trace(trace.times[:count], *parts)
