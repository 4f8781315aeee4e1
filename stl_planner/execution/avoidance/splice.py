"""Makes a manoeuvre into a plan of the true dynamics, which rejoins the global plan and is verified."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.avoidance.line import ReferenceLine
from stl_planner.execution.avoidance.rollouts import Motion
from stl_planner.execution.job import Purpose
from stl_planner.execution.local.global_plan import GlobalPlan, VerifiedPath
from stl_planner.execution.local.local_plan import WindowReference
from stl_planner.execution.local.window_solver import can_rejoin, solve_window
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.geometry.complex_points import as_rows
from stl_planner.logic.term import TRUE, variables_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.summary import leaf_table
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.guess.trajectory import at_rest
from stl_planner.robots.kinematics import cruising
from stl_planner.robots.names import FORWARD_SPEED

_SETTLING = 2.5
"""Seconds after the end of a manoeuvre at which it must be on the global plan exactly."""
_GAUSS_NEWTON_STEPS = 2
_ARRIVED = 0.05
"""Metres from the end of the line at which a manoeuvre has reached its stop."""


def timed(
    progress: MissionProgress, purpose: Purpose, path: VerifiedPath, row: int, held: int = 0
) -> GlobalPlan | None:
    """`path` with the robot on `row` now and for `held` steps more, if that meets the rest of the mission."""
    steps = progress.steps_left_of(path.plan)
    term = progress.term_to(purpose, path.plan, is_lenient=True)
    return None if term is None else GlobalPlan.of(path, term, progress.monitor.step, steps, row, held)


def drafted(progress: MissionProgress, line: ReferenceLine, period: float, motion: Motion) -> VerifiedPath:
    """The manoeuvre from row 1 on, and then the global plan. Its first rows are not yet verified.

    `motion` has a sample every `period` seconds from now.
    """
    path, mission, times = line.legs.path, progress.mission, period * np.arange(len(motion.points))
    last = np.append(np.flatnonzero(motion.progress >= line.length - _ARRIVED), len(times) - 1)[0]
    steps = math.ceil((progress.monitor.time + times[last]) / mission.dt - 0.5) - progress.monitor.step
    problem = progress.problem_over(TRUE, max(min(steps, progress.steps_left_of(path.plan)), 1))
    elapsed = problem.times - problem.times[0]
    sampled = Motion(*[np.interp(elapsed, times, each) for each in motion])
    # The plan is never overtaken, so that its waits and appointments keep their times.
    due = problem.first_step + problem.steps + 1 - path.plan.problem.first_step
    rows = np.interp(sampled.progress, line.along, line.rows)
    has_arrived = line.ends_in_stop and motion.progress[last] >= line.length - _ARRIVED
    join = min(line.last_row if has_arrived else round(rows[-1]), due)

    robot, size = mission.robot, len(problem.start)
    reference = _variables(problem, sampled, line.gear, path.variables[np.rint(rows).astype(int)])
    rest = path.variables[join:].copy()
    if robot.heading is not None and robot.heading not in {*variables_of(mission.term), *robot.limits}:
        # A detour may turn the other way round than the plan did.
        column = robot.structure.pose[2]
        rest[:, column] += math.tau * round((reference[-1, column] - rest[0, column]) / math.tau)
    reference[-1, size:] = rest[0, size:]
    inputs = problem.tracking_inputs(reference)
    head = np.hstack([robot.dynamics.roll_out(problem.start, inputs, problem.durations[:-1]), inputs])
    leaves = leaf_table(
        TraceSignals(mission, Trace.of(robot, problem.times, head), problem.times), problem.comfort
    )
    return replace(
        path,
        variables=np.vstack([at_rest(problem)[:1], head[:-1], rest]),
        leaves=np.vstack([leaves[:1], leaves[:-1], path.leaves[join:]]),
        start_time=float(problem.times[0]),
        verified_from=problem.steps + 1 + max(math.ceil(_SETTLING / mission.dt), path.verified_from - join),
    )


def verified(progress: MissionProgress, purpose: Purpose, draft: GlobalPlan) -> Plan | None:
    """The plan that follows a draft, if it verifies."""
    if can_rejoin(progress.mission):
        return solve_window(progress, WindowReference(draft, progress.monitor.step, is_drivable=True))[0]
    problem = progress.problem(purpose, draft.path.plan, is_lenient=True)
    if problem is None:
        return None
    verdict = verify(problem, problem.tracking_inputs(draft.path.variables[draft.rows]))
    found = draft.path.plan
    return Plan(problem, verdict, origin=found.origin, scope=found.scope) if verdict.satisfied else None


def _variables(problem: PlanningProblem, motion: Motion, gear: int, planned: Floats) -> Floats:
    """The (samples, variables) of a motion. Where it says nothing of one, that is as `planned`."""
    robot, durations = problem.mission.robot, problem.durations
    velocity = np.append(np.diff(motion.points), 0) / durations
    backwards = np.full(len(velocity), gear < 0)
    columns = dict(robot.guess_along_path(problem.start, as_rows(velocity), backwards, durations))
    facing = motion.directions - math.pi * (gear < 0)
    states = cruising(robot, gear * motion.speeds, facing) | {
        "x": motion.points.real,
        "y": motion.points.imag,
    }
    if robot.heading is not None and robot.structure.is_holonomic:
        states[robot.heading] = planned[:, robot.structure.pose[2]]
    columns |= {name: values for name, values in states.items() if name in robot.model.states}
    for name in robot.model.inputs:
        if robot.rate_of.get(name) in states:
            columns[name] = np.append(np.diff(states[robot.rate_of[name]]), 0) / durations
    if FORWARD_SPEED in robot.model.inputs and not robot.structure.is_holonomic:
        turns = np.append(np.diff(facing), 0)
        columns[FORWARD_SPEED] = (velocity * np.exp(-1j * (facing + turns / 2))).real / np.sinc(
            turns / math.tau
        )
    variables = planned.copy()
    for index, name in enumerate(robot.variables):
        if name in columns:
            variables[:, index] = np.clip(columns[name], *robot.limit(name))
    size = len(problem.start)
    variables[0, :size] = problem.start
    unknown = [size + index for index, name in enumerate(robot.model.inputs) if name not in columns]
    # Inputs without a conventional name, such as two wheels' speeds, are fitted to the steps.
    for _ in range(_GAUSS_NEWTON_STEPS if unknown else 0):
        steps = variables[:-1, :size], variables[:-1, size:], durations[:-1]
        slopes = np.nan_to_num(robot.dynamics.step_jacobians(*steps)[:, :, unknown])
        errors = np.nan_to_num(variables[1:, :size] - robot.dynamics.step(*steps))
        variables[:-1, unknown] += (np.linalg.pinv(slopes) @ errors[:, :, None])[:, :, 0]
    return variables
