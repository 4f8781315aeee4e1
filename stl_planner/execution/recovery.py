"""Drives a robot out of a margin that it was pushed into, by the shortest way and never deeper."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.plan import Plan
from stl_planner.geometry.pose import wrapped
from stl_planner.logic.signal_terms import specialised
from stl_planner.logic.term import Kind, Term, all_of, along, clauses_of, temporal, variables_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verifier import Verdict, verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.driver import Driver
from stl_planner.planning.guess.sampler import PredicateSampler
from stl_planner.planning.guess.trajectory import through
from stl_planner.robots.kinematics import KinematicLimits

DEEPEST = 0.3
"""Metres past the robot's radius beyond which it is not in a margin any more, but in the place itself."""
_SECONDS = 8.0
"""The time that a recovery has for driving, besides that for half a turn."""
_LONGEST_TURN = 30.0
"""The most seconds allowed for that turn."""
_FEWEST_STEPS, _MOST_STEPS = 6, 200
_TOLERANCE = 0.01
"""Metres by which a recovery may go deeper."""
_CLEAR_BY = 0.15
"""The clearance, in metres, that a recovery aims for."""
_FAR_ENOUGH = 0.08
"""The clearance at which a recovery ends. At the very edge, the next noise would push the robot back in."""
_PARTS_A_STEP = 8
"""How finely a recovery is checked between samples."""
_DISTANCES, _BEARINGS = 10, 32
"""The polar grid round the robot on which a free place is sought."""
_SHARP_TURN = 0.5
"""Radians from which a turn gets a step to itself before the robot drives."""


def forbidden_now(mission: Mission, step: int) -> Term:
    """What the spec's top-level `always` clauses ask of this sample and the next."""
    clauses = [
        clause
        for clause in clauses_of(mission.term)
        if clause.kind is Kind.ALWAYS and clause.operands[0].is_instant and clause.first <= step
    ]
    # A window that opens later is an appointment, and being outside it is no margin.
    term = all_of(*[c.operands[0] for c in clauses if (c.last is None or c.last > step) and c.first == 0])
    return specialised(term, mission.signals) if mission.signals else term


def clearance(problem: PlanningProblem, condition: Term, points: Floats) -> Floats:
    """How far the robot at each point is from breaking `condition` or touching the map."""
    mission = problem.mission
    depth = PredicateSampler(problem, KinematicLimits.of(mission.robot), is_snapshot=True).depth(
        condition, points
    )
    if mission.map is None:
        return depth
    return np.minimum(depth, mission.map.distance(points, points) - mission.robot.radius)


def plan_recovery(driver: Driver, now: PlanningProblem, condition: Term, deadline: Deadline) -> Plan | None:
    """A short plan that ends clear, or None. Its verdict is `violated`, as it starts in the margin."""
    mission, robot = now.mission, now.mission.robot
    turning = math.pi / KinematicLimits.of(robot).turn_rate
    steps = max(
        _FEWEST_STEPS, min(math.ceil((_SECONDS + min(turning, _LONGEST_TURN)) / mission.dt), _MOST_STEPS)
    )
    times = np.concatenate([now.times[:2], now.times[1] + mission.dt * np.arange(1, steps)])
    problem = replace(now, term=temporal(Kind.ALWAYS, 1, steps, (condition,)), times=times, comfort=_CLEAR_BY)
    here = problem.start[robot.position]
    depth = float(clearance(problem, condition, here[None])[0])
    if depth < -robot.radius - DEEPEST or (mission.map is not None and mission.map.blocks(here[None])[0]):
        return None
    guesses = _guesses(problem, KinematicLimits.of(robot), condition, depth)
    # The plain guesses come first: an optimised one is faster, and so harder to track.
    for reference in chain(guesses, _optimised(driver, problem, guesses, deadline)):
        plan = _driven(problem, condition, reference)
        if plan is not None:
            return plan
    return None


def _optimised(
    driver: Driver, problem: PlanningProblem, guesses: list[Floats], deadline: Deadline
) -> Iterator[Floats]:
    solver = driver.sqp(problem, deadline)
    for guess in guesses:
        solution = solver.solve(guess, iterations=20, tolerance=1e-4)
        if solution is not None:
            yield solution.variables


def _driven(problem: PlanningProblem, condition: Term, reference: Floats) -> Plan | None:
    """What the controller makes of `reference`, if that is safe."""
    verdict = verify(problem, problem.tracking_inputs(reference))
    return Plan(problem, verdict) if is_safe(problem, condition, verdict) else None


def continued(plan: Plan, rest: PlanningProblem, condition: Term) -> Plan | None:
    """A recovery, from the robot's new state. None once the robot is out, or if the rest is not safe."""
    robot = rest.mission.robot
    problem = replace(rest, term=temporal(Kind.ALWAYS, 1, rest.steps, (condition,)))
    reference = plan.shifted(problem).variables
    here, last = clearance(
        problem, condition, np.array([problem.start, reference[-1, : len(problem.start)]])[:, robot.position]
    )
    if here >= max(min(_FAR_ENOUGH, last - _TOLERANCE), 0):
        return None
    return _driven(problem, condition, reference)


def is_safe(problem: PlanningProblem, condition: Term, verdict: Verdict) -> bool:
    """Whether a motion ends clear, keeps the robot's limits, and makes nothing worse on the way.

    The map and each clause are held on their own: being in one margin is no licence to enter another.
    """
    if verdict.trace is None:
        return False
    mission, robot, (low, high) = problem.mission, problem.mission.robot, problem.state_bounds
    states = verdict.trace.table(robot)[:, : len(problem.start)]
    if np.any(np.maximum(low - states, states - high) > 1e-6):
        return False
    times = np.linspace(problem.times[0], problem.times[-1], _PARTS_A_STEP * problem.steps + 1)
    monitor, kinematics = TraceSignals(mission, verdict.trace, times), KinematicLimits.of(robot)
    slack, sampler = (
        _TOLERANCE + _braking_distance(problem, kinematics),
        PredicateSampler(problem, kinematics),
    )
    for clause in clauses_of(condition):
        at_samples = monitor.at_samples(clause)
        # A plan chooses its own first input, so that cannot be what it is measured against.
        is_given = variables_of(clause).isdisjoint(robot.model.inputs)
        first = at_samples[0] if is_given else sampler.depth(clause, problem.start[None, robot.position])[0]
        if not _only_improves(first, np.fmin(monitor.signal(along(clause), 0.0), at_samples), slack):
            return False
    if mission.map is None or verdict.clearance >= 0:
        return True
    points = np.column_stack([monitor.samples["x"], monitor.samples["y"]])
    gaps = mission.map.distance(np.vstack([points[:1], points[:-1]]), points) - robot.radius
    return bool(gaps[0] < 0 and gaps.min() > -robot.radius) and _only_improves(gaps[0], gaps, slack)


def _only_improves(first: float, gaps: Floats, slack: float) -> bool:
    """Once clear, it must stay so. Until then it may fall back by `slack`."""
    best = np.maximum.accumulate(np.append(first, gaps))[:-1]
    return bool(gaps[-1] >= 0 and np.all(gaps >= np.where(best >= 0, 0.0, best - slack)))


def _braking_distance(problem: PlanningProblem, kinematics: KinematicLimits) -> float:
    """Metres that the robot covers before it can stand, with one step to react."""
    speed = math.hypot(*problem.mission.robot.coasting_velocity(problem.start))
    return speed**2 / (2 * kinematics.acceleration) + speed * problem.mission.dt


def _guesses(
    problem: PlanningProblem, kinematics: KinematicLimits, condition: Term, depth: float
) -> list[Floats]:
    """Turn on the spot, then drive straight to the nearest free place."""
    robot = problem.mission.robot
    here = complex(*problem.start[robot.position])
    reach = np.linspace(1 / _DISTANCES, 1, _DISTANCES) * (_CLEAR_BY - depth)
    places = here + reach[:, None] * np.exp(1j * np.arange(_BEARINGS) * math.tau / _BEARINGS)
    gaps = clearance(problem, condition, np.column_stack([places.real.ravel(), places.imag.ravel()]))
    # A place counts only as far as the way to it stays out of anything deeper.
    is_open = np.minimum.accumulate(gaps.reshape(places.shape), axis=0) >= depth - _TOLERANCE
    goal = places.flat[np.argmax(np.where(is_open.ravel(), gaps, -np.inf))]
    heading = robot.pose_at(problem.start).yaw
    guesses = []
    for backwards, speed in ((False, kinematics.forward), (True, kinematics.backward)):
        turn = abs(wrapped(float(np.angle(goal - here)) + math.pi * backwards - heading)) * kinematics.steers
        if speed <= 0 or (backwards and not kinematics.steers):
            continue
        setting_off = turn / kinematics.turn_rate + problem.mission.dt * (turn > _SHARP_TURN)
        # A crawl is for a margin that lies in a speed zone.
        for seconds in (max(1.0, 2 * abs(goal - here) / speed), _SECONDS / 2):
            shares = np.clip((problem.times - problem.times[0] - setting_off) / seconds, 0, 1)
            gears = np.full(len(shares), backwards)
            guesses.append((turn + seconds, through(problem, here + shares * (goal - here), gears)))
    return [guess for _, guess in sorted(guesses, key=lambda pair: pair[0])]
