"""Turns timed visits into states and inputs. They need not obey the dynamics: the optimiser sees to that."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.pose import wrapped
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.guess.leg import Visit
from stl_planner.planning.guess.placement import Shortfall, placed, points_at
from stl_planner.planning.guess.route_options import LEGS
from stl_planner.planning.guess.steering import reversing
from stl_planner.robots.kinematics import KinematicLimits
from stl_planner.robots.names import TURN_RATE
from stl_planner.robots.tracking import Ramp, Tracker

_OVERRUN_COST = 30.0
"""The cost, in squared radians of turning, of a gear so slow that a visit takes twice its time."""
_REVERSING_COST = 0.01
"""Breaks ties in favour of driving forwards."""
_STOPPED = 1e-7
"""The change of any state in a step below which the robot rests."""
_SPARE_CHOICES = 4
"""How many more partial choices of gears are kept than are asked for."""


def at_rest(problem: PlanningProblem) -> Floats:
    """The robot held at its start, of shape (samples, variables) as every guess is."""
    robot = problem.mission.robot
    row = np.concatenate([problem.start, robot.rest_inputs])
    return np.tile(np.clip(row, *robot.bounds), (problem.steps + 1, 1))


def braking(problem: PlanningProblem) -> Floats:
    """The robot stopping as soon as it can, and then at rest."""
    robot, variables, size = problem.mission.robot, at_rest(problem), len(problem.start)
    tracker, state, inputs = Tracker(robot), problem.start, problem.inputs_before.tolist()
    for step, (seconds, most) in enumerate(
        zip(problem.durations, problem.most_changes.tolist(), strict=True)
    ):
        inputs = tracker.braking(state.tolist(), seconds, Ramp(inputs, most))
        variables[step:] = [*state, *inputs]
        state = robot.dynamics.step(state[None], np.array([inputs]), np.array([seconds]))[0]
        if np.allclose(state, variables[step, :size], rtol=0, atol=_STOPPED):
            break
    return variables


def gear_choices(
    problem: PlanningProblem,
    kinematics: KinematicLimits,
    visits: list[Visit],
    count: int,
    reversing_cost: float,
) -> list[tuple[float, tuple[bool, ...]]]:
    """The best ways to drive each visit backwards (True) or forwards, with the turning that each needs.

    A metre driven backwards counts as `reversing_cost` squared radians of turning.
    """
    if not kinematics.steers:
        return [(0.0, (False,) * len(visits))]
    heading = problem.mission.robot.pose_at(problem.start).yaw
    choices: list[tuple[float, tuple[bool, ...], float]] = [(0.0, (), heading)]
    for visit in visits:
        seconds = (visit.arrive - visit.depart) * problem.mission.dt
        if seconds == 0:
            choices = [(cost, (*gears, False), facing) for cost, gears, facing in choices]
            continue
        if visit.leg.is_curve:
            choices = [(cost, (*gears, False), visit.leg.last_bearing) for cost, gears, _ in choices]
            continue
        options = []
        for backwards, speed in ((False, kinematics.forward), (True, kinematics.backward)):
            if speed > 0 or (not backwards and kinematics.backward == 0):
                overrun = max(visit.leg.length / max(speed, 1e-6) / seconds - 1, 0) * (
                    speed < kinematics.top_speed
                )
                for cost, gears, facing in choices:
                    turn = abs(wrapped(visit.leg.first_bearing + math.pi * backwards - facing))
                    price = cost + turn**2 + _OVERRUN_COST * overrun
                    price += (_REVERSING_COST + reversing_cost * visit.leg.length) * backwards
                    options.append((price, (*gears, backwards), visit.leg.last_bearing + math.pi * backwards))
        choices = sorted(options)[: count + _SPARE_CHOICES]
    return [(cost, gears) for cost, gears, _ in choices[:count]]


def along_visits(
    problem: PlanningProblem,
    visits: list[Visit],
    gears: tuple[bool, ...],
    samples_of: Callable[[Visit], Floats],
) -> tuple[np.ndarray, Bools]:
    """The complex position at each sample of the visits, and whether its gear is the reverse (True).

    `samples_of` gives a visit's positions from its departure to its arrival, as `leg_samples` does.
    """
    robot = problem.mission.robot
    samples = max([problem.steps, *[visit.leave for visit in visits]]) + 1
    positions = np.tile(problem.start[robot.position] @ np.array([1, 1j]), samples)
    backwards = np.zeros(samples, dtype=bool)
    for visit, gear in zip(visits, gears, strict=True):
        if visit.arrive > visit.depart:
            positions[visit.depart : visit.arrive + 1] = samples_of(visit) @ [1, 1j]
            positions[visit.arrive :] = positions[visit.arrive]
            backwards[visit.depart :] = gear
            if visit.leg.is_curve:
                driven = positions[visit.depart : visit.arrive + 1]
                backwards[visit.depart : visit.arrive] = reversing(driven, visit.leg.first_bearing)
    return positions[: problem.steps + 1], backwards[: problem.steps + 1]


def leg_samples(visit: Visit, dt: float, kinematics: KinematicLimits, shortfall: Shortfall) -> Floats:
    """The (steps + 1, 2) positions on a visit's leg. They are evenly timed, except at corners."""
    leg, steps = visit.leg, visit.arrive - visit.depart
    # Time lost in setting off is spent at the leg's start.
    lost = min(1 - leg.seconds / visit.effort, max(0.0, 1 - leg.seconds / (steps * dt)))
    delay = lost * kinematics.steers / 2
    shares = delay + (1 - delay) * leg.lingering(steps)
    # Time lost at a tight corner is spent there.
    pauses, tight = np.zeros(len(shares)), np.flatnonzero(leg.room[1:-1] < math.inf) + 1
    edges = np.diff(leg.points, axis=0) @ [1, 1j]
    turns = np.abs(np.angle(edges[tight] * edges[tight - 1].conj()))
    pauses[tight] = kinematics.cornering(turns, leg.room[tight], leg.length / (steps * dt) + 1e-9) / (
        steps * dt
    )
    pauses *= min(1.0, LEGS.most_lingering / (pauses.sum() + 1e-9))
    leaving = shares * (1 - pauses.sum()) + np.cumsum(pauses)
    passed, path = (
        steps * np.column_stack([leaving - pauses, leaving]).ravel(),
        np.repeat(leg.points, 2, axis=0),
    )
    return points_at(placed(path, passed, steps, shortfall), passed, path)


def through(problem: PlanningProblem, positions: np.ndarray, backwards: Bools) -> Floats:
    """The variables for a position, as a complex number, at each sample. The model fills in the others."""
    robot = problem.mission.robot
    velocity = np.append(np.diff(positions) / problem.mission.dt, 0)
    filled = robot.guess_along_path(problem.start, as_rows(velocity), backwards, problem.durations)
    columns = {**filled, "x": positions.real, "y": positions.imag}
    variables = at_rest(problem)
    for index, name in enumerate(robot.variables):
        if name in columns:
            variables[:, index] = np.clip(columns[name], *robot.limit(name))
    variables[0, : len(problem.start)] = problem.start
    return variables


def with_headings(problem: PlanningProblem, guess: Floats, headings: Floats) -> Floats:
    """A guess for a robot that turns on the spot, with these (samples,) headings and their turn rates."""
    robot, guess = problem.mission.robot, guess.copy()
    guess[:, robot.variables.index(robot.heading)] = headings
    if TURN_RATE in robot.variables:
        turn_rates = np.append(np.diff(headings), 0.0) / problem.mission.dt
        guess[:, robot.variables.index(TURN_RATE)] = np.clip(turn_rates, *robot.limit(TURN_RATE))
    guess[0, : len(problem.start)] = problem.start
    return guess


def wander(problem: PlanningProblem, random: np.random.Generator) -> Floats:
    """A smooth random drive, for formulas on which routes have nothing to say."""
    robot = problem.mission.robot
    lower, upper = (bound[len(problem.start) :] for bound in robot.bounds)
    lower, upper = (
        np.where(lower > -math.inf, lower, np.minimum(upper, 0) - 1),
        np.where(upper < math.inf, upper, np.maximum(lower, 0) + 1),
    )
    knots = random.uniform(lower, upper, (random.integers(2, 9), len(lower)))
    at = np.linspace(0, len(knots) - 1, problem.steps + 1)
    inputs = np.column_stack([np.interp(at, np.arange(len(knots)), column) for column in knots.T])
    states = robot.dynamics.roll_out(problem.start, inputs, problem.durations[:-1])
    return np.clip(np.nan_to_num(np.hstack([states, inputs])), *robot.bounds)


def rounded(values: np.ndarray, width: float) -> np.ndarray:
    """A series through a Gaussian filter so many samples wide. Its first value and its rests stay exact."""
    reach = math.ceil(2 * width)
    padded = np.pad(np.pad(values, (reach, 0), "reflect", reflect_type="odd"), (0, reach), "edge")
    return gaussian_filter1d(padded, width, truncate=2.0)[reach:-reach]
