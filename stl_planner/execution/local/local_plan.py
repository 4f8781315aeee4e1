"""The local plan: a window of a few seconds from the robot's state, which rejoins the global plan."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.execution.local.global_plan import GlobalPlan
from stl_planner.execution.local.tuning import LOCAL
from stl_planner.execution.plan import Plan
from stl_planner.geometry.samples import Samples
from stl_planner.logic.term import Kind, Term
from stl_planner.mission.mission import Mission
from stl_planner.monitoring.summary import retimed_leaves, timed_leaves
from stl_planner.planning.solvers.mpc import SoftRows, Tracking, tracking_weights

_RESIDUE = 1e-3
"""A speed or an input below this is zero during a wait."""
_NUDGE = 1e-4
"""The step of a finite difference, in any variable's own unit."""


class WindowReference:
    """The part of a global plan that a window tracks, from the mission's `step`. It serves all of that step.

    `indices` are its samples' places in the plan's `rows`. All but the first steps of a long wait are one.
    A reference that `is_drivable` starts at the robot and obeys the dynamics, so only its end is solved for.
    """

    def __init__(self, plan: GlobalPlan, step: int, is_drivable: bool = False) -> None:
        self.plan, self.step, self._is_drivable = plan, step, is_drivable
        self.indices = indices = _window_indices(plan, step - plan.first_step)
        self.repeats = np.diff(indices)
        self.has_rest = bool(indices[-1] < len(plan.rows) - 1)
        rows, counts = plan.rows[indices], plan.summary.counts
        self.variables = plan.path.variables[rows]
        self.needed: Bools = counts[np.append(indices[1:], indices[-1] + 1)] > counts[indices]
        self.needed[-1] &= not self.has_rest
        self.needed_in_full = plan.summary.needed[indices[0] : indices[-1] + 1].copy()
        self.needed_in_full[-1] = self.needed[-1]
        self.margins = plan.leaves[indices]
        """The planned robustness of each leaf."""
        self._is_resting = plan.path.is_waiting[rows]
        self._is_resting[-1] &= not self.has_rest
        residues = self._is_resting[:, None] & (np.abs(self.variables) < _RESIDUE)
        residues[:, plan.path.mission.robot.structure.pose] = False
        self.variables[residues] = 0.0

    @cached_property
    def waiting(self) -> Tracking:
        """The robot stays put where the plan rests or turns on the spot, though it be a little off."""
        tracking, robot = self._tracking(self._is_resting), self.plan.path.mission.robot
        inputs = slice(len(robot.model.states), None)
        if not robot.structure.is_holonomic:
            tracking.is_exact[:, inputs] |= robot.structure.speed_inputs & (
                np.abs(self.variables[:, inputs]) < _RESIDUE
            )
        return tracking._replace(keeps_gear=True)

    @cached_property
    def correcting(self) -> Tracking:
        """It may move during the first steps of a wait."""
        return self._tracking(np.append(self.repeats > 1, self._is_resting[-1]))

    def _tracking(self, stands: Bools) -> Tracking:
        robot = self.plan.path.mission.robot
        is_pose = np.isin(np.arange(len(robot.variables)), robot.structure.pose)
        is_exact = stands[:, None] & ~is_pose
        if robot.structure.has_inertia:
            # It stands once its speeds are zero, and needs its inputs to make them so.
            is_exact[:-1, len(robot.model.states) :] &= (self.repeats > 1)[:, None]
        if self._is_drivable:
            free = np.clip(math.ceil(LOCAL.joining_time / self.plan.path.mission.dt), *LOCAL.joining_steps)
            moving = np.flatnonzero(~self._is_resting)[-free:]
            is_exact[: moving.min(initial=len(stands)), len(robot.model.states) :] = True
        is_exact[-1] |= self.has_rest
        is_exact[-1, len(robot.model.states) :] = True
        weights = np.tile(tracking_weights(robot), (len(stands), 1))
        weights[1:][self._is_resting[:-1, None] & is_pose] *= LOCAL.waiting_weight
        return Tracking(self.variables, weights, is_exact)

    def soft_rows(self, comfort: float) -> SoftRows:
        """Rows that keep up to `comfort` of each needed leaf's margin, and of the map's clearance."""
        mission, size = self.plan.path.mission, len(self.plan.path.mission.robot.model.states)
        times = mission.dt * (self.plan.first_step + self.indices.astype(float))
        parts, every = [], np.arange(len(self.repeats))
        asked: list[tuple[Term | None, Ints, Ints]] = (
            [] if mission.map is None else [(None, every, every + 1)]
        )
        for leaf, needed in zip(mission.leaves, self.needed.T, strict=True):
            steps = np.flatnonzero(needed)
            if leaf.kind is Kind.ATOM:
                asked.append((leaf, steps, steps))
            elif leaf.kind is Kind.ALONG:
                asked.append((leaf.operands[0], np.tile(steps, 2), np.append(steps, steps + 1)))
        for condition, steps, samples in asked:
            points = np.hstack([self.variables[samples, :size], self.variables[steps, size:]])
            values, gradients = _linearised(mission, condition, points, times[samples])
            is_near = values < LOCAL.row_reach
            bounds = np.minimum(values, comfort) - values
            parts.append([part[is_near] for part in (steps, samples, gradients, bounds)])
        none = [every[:0], every[:0], self.variables[:0], np.zeros(0)]
        return SoftRows(*map(np.concatenate, zip(none, *parts, strict=True)))


def _linearised(
    mission: Mission, condition: Term | None, points: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """A condition's robustness at (n, variables) `points`, and its gradient. None is the map's clearance."""
    robot, width = mission.robot, points.shape[1]
    if condition is None:
        assert mission.map is not None
        nudges = np.vstack([np.zeros(width), np.eye(width)[robot.position]])
        places = (points + _NUDGE * nudges[:, None])[:, :, robot.position].reshape(-1, 2)
        values = mission.map.distance(places, places) - robot.radius
    else:
        nudges = np.vstack([np.zeros(width), np.eye(width)])
        columns = (points + _NUDGE * nudges[:, None]).reshape(-1, width).T
        values = mission.robustness_at(
            condition, Samples(np.tile(times, len(nudges)), dict(zip(robot.variables, columns, strict=True)))
        )
    values = np.nan_to_num(values.reshape(len(nudges), -1), posinf=LOCAL.row_reach, neginf=0.0)
    return values[0], (values[1:] - values[0]).T @ nudges[1:] / _NUDGE


def _window_indices(plan: GlobalPlan, first: int) -> Ints:
    """The window has enough driving in it to steer back onto the plan, and ends on a verified row."""
    path, dt = plan.path, plan.path.mission.dt
    last, indices, seconds, metres, waited = len(plan.rows) - 1, [first], 0.0, 0.0, 0
    settling = min(math.ceil(LOCAL.settling_time / dt), LOCAL.most_steps // 4)
    x, y = (path.variables[:, axis] for axis in path.mission.robot.position)
    before, steady = None, LOCAL.steady_share * path.mission.robot.kinematic_limits.acceleration * dt**2
    while (index := indices[-1]) < last:
        row, wait = plan.rows[index], plan.next_move[index] - index
        is_enough = seconds >= LOCAL.driving_time and metres >= LOCAL.driving_distance
        if (
            len(indices) > LOCAL.most_steps or (is_enough and len(indices) > LOCAL.least_steps)
        ) and row >= path.verified_from:
            break
        waited = waited + 1 if wait else 0
        # The last step of a wait stays, since its inputs lead on to the next.
        indices.append(index + (max(wait - 1, 1) if waited > settling else 1))
        length = math.hypot(x[row + 1] - x[row], y[row + 1] - y[row])
        if not wait and (before is None or abs(length - before) <= steady):
            seconds, metres = seconds + dt, metres + length
        before = length
    return np.array(indices)


@dataclass(frozen=True, eq=False)
class LocalPlan(Plan):
    """A whole plan, of which `problem` and the verdict's trace are the window alone."""

    reference: WindowReference = field(kw_only=True)

    @property
    def steps(self) -> int:
        return self.reference.plan.last_step - self.reference.step

    def table(self, steps: int) -> Floats:
        return self._joined(super().table(self.problem.steps), self.reference.plan.path.variables, steps)

    def leaves(self, matters_below: float) -> Floats:
        leaves = self._joined(super().leaves(matters_below), self.reference.plan.path.leaves, self.steps)
        if not timed_leaves(tuple(self.problem.mission.leaves)).any():
            return leaves
        whole, mission = self.trace(self.steps), self.problem.mission
        return retimed_leaves(mission, leaves, whole.table(mission.robot), whole.times, matters_below)

    def _joined(self, window: Floats, path: Floats, steps: int) -> Floats:
        """The window's rows, with the waits at full length, and then the global plan's."""
        indices, rows = self.reference.indices, self.reference.plan.rows
        end = min(indices[0] + steps + 1, len(rows))
        join = indices[-1] if self.reference.has_rest else len(rows)
        own = np.searchsorted(indices, np.arange(indices[0], min(join, end)), side="right") - 1
        return np.concatenate([window[own], path[rows[join:end]]])
