"""Turns timed visits into states and inputs. They need not obey the dynamics: the optimiser sees to that."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.guess.leg import Visit
from stl_planner.robots.kinematics import KinematicLimits


def at_rest(problem: PlanningProblem) -> Floats:
    """The robot held at its start."""
    robot = problem.mission.robot
    row = np.concatenate([problem.start, np.zeros(len(robot.model.inputs))])
    return np.tile(np.clip(row, *robot.bounds), (problem.steps + 1, 1))


def gear_choices(
    problem: PlanningProblem, kinematics: KinematicLimits, visits: list[Visit], count: int
) -> list[tuple[float, tuple[bool, ...]]]:
    """The best ways to drive each visit backwards (True) or forwards, with the turning that each needs."""
    if not kinematics.steers:
        return [(0.0, (False,) * len(visits))]
    heading = float(problem.start[problem.mission.robot.model.states.index("theta")])
    choices: list[tuple[float, tuple[bool, ...], float]] = [(0.0, (), heading)]
    for visit in visits:
        seconds = (visit.arrive - visit.depart) * problem.mission.dt
        if seconds == 0:
            choices = [(cost, (*gears, False), facing) for cost, gears, facing in choices]
            continue
        options = []
        for backwards, speed in ((False, kinematics.forward), (True, kinematics.backward)):
            if speed > 0 or (not backwards and kinematics.backward == 0):
                overrun = max(visit.leg.length / max(speed, 1e-6) / seconds - 1, 0) * (
                    speed < kinematics.top_speed
                )
                for cost, gears, facing in choices:
                    turn = abs(
                        math.remainder(visit.leg.first_bearing + math.pi * backwards - facing, math.tau)
                    )
                    price = cost + turn**2 + 30 * overrun + 0.01 * backwards
                    options.append((price, (*gears, backwards), visit.leg.last_bearing + math.pi * backwards))
        choices = sorted(options)[: count + 4]
    return [(cost, gears) for cost, gears, _ in choices[:count]]


def along_visits(
    problem: PlanningProblem, kinematics: KinematicLimits, visits: list[Visit], gears: tuple[bool, ...]
) -> Floats:
    robot, dt = problem.mission.robot, problem.mission.dt
    samples = max([problem.steps, *[visit.leave for visit in visits]]) + 1
    positions = np.tile(problem.start[robot.position] @ np.array([1, 1j]), samples)
    backwards = np.zeros(samples, dtype=bool)
    for visit, gear in zip(visits, gears, strict=True):
        leg, steps = visit.leg, visit.arrive - visit.depart
        if steps:
            # Time lost in setting off is spent at the leg's start.
            delay = (
                min(1 - leg.seconds / visit.effort, max(0.0, 1 - leg.seconds / (steps * dt)))
                * kinematics.steers
                / 2
            )
            shares = (np.arange(1, samples - visit.depart) / steps - delay) / (1 - delay)
            positions[visit.depart + 1 :] = np.interp(shares, leg.lingering(steps), leg.points @ [1, 1j])
            backwards[visit.depart :] = gear
    return through(problem, kinematics, positions[: problem.steps + 1], backwards[: problem.steps + 1])


def through(
    problem: PlanningProblem, kinematics: KinematicLimits, positions: np.ndarray, backwards: np.ndarray
) -> Floats:
    """From a position (as a complex number) at each sample. Variables are filled in by their usual names."""
    robot, durations = problem.mission.robot, problem.durations
    velocity = np.append(np.diff(positions) / problem.mission.dt, 0)
    columns = {"x": positions.real, "y": positions.imag, "v": np.abs(velocity) * np.where(backwards, -1, 1)}
    acceleration = np.append(np.diff(velocity), 0) / durations
    columns.update(vx=velocity.real, vy=velocity.imag, ax=acceleration.real, ay=acceleration.imag)
    if kinematics.steers:
        start = float(problem.start[robot.model.states.index("theta")])
        columns["theta"] = _headings(
            start, velocity * np.where(backwards, -1, 1), kinematics.turn_rate * durations
        )
        columns["omega"] = np.append(np.diff(columns["theta"]), 0) / durations
    variables = at_rest(problem)
    for index, name in enumerate(robot.variables):
        if name in columns:
            variables[:, index] = np.clip(columns[name], *robot.limit(name))
    variables[0, : len(problem.start)] = problem.start
    return variables


def _headings(start: float, facing: np.ndarray, most_turn: Floats) -> Floats:
    """Along the motion, turning during the waits, and never faster than the robot can."""
    moving = np.flatnonzero(np.abs(facing) > 1e-6)
    if len(moving) == 0:
        return np.full(len(facing), start)
    angles = np.unwrap(np.concatenate([[start], np.angle(facing[moving])]))
    wanted = np.interp(np.arange(len(facing)), np.concatenate([[-0.5], moving]), angles)
    wanted = np.convolve(np.pad(wanted, 1, mode="edge"), [0.3, 0.4, 0.3], mode="valid").tolist()
    limits = most_turn.tolist()
    early = list(wanted)
    for k in reversed(range(len(wanted) - 1)):
        early[k] = min(max(wanted[k], early[k + 1] - limits[k]), early[k + 1] + limits[k])
    headings = [start]
    for k in range(1, len(wanted)):
        aim = (wanted[k] + early[k]) / 2
        headings.append(min(max(aim, headings[-1] - limits[k - 1]), headings[-1] + limits[k - 1]))
    return np.array(headings)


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
