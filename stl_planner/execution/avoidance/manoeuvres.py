"""Ranks the candidate manoeuvres by the time that they lose and the risks that they take."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.avoidance.clearance import Clearance
from stl_planner.execution.avoidance.forecast import encounters, fading, stopping_costs
from stl_planner.execution.avoidance.line_planner import LinePlanner
from stl_planner.execution.avoidance.rollouts import Candidates, Follower, Motion
from stl_planner.execution.avoidance.tuning import LINE, MANOEUVRE, PATIENCE
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.perception.obstacle import Tracks
from stl_planner.planning.guess.brisk.options import BRISK, Driving
from stl_planner.planning.guess.brisk.speed_profile import Path, edge_seconds

_SPEED_LEVELS = np.linspace(0.05, 1.0, 20)
"""The shares of the top speed at which the spec's conditions are tried."""
_LONGEST_STEP = (0.3, 2.5)
"""A step of the plan is at most so many metres, plus so many times the gap. It is a single arc."""
_EARLINESS = 0.3
"""The weight of the mean time to go, beside that at the horizon. It makes a robot wait late, not early."""
_STOP_SAMPLES = 8
_HURRY = 2.5
"""How many times as much lost time weighs when a deadline is near."""


def positions_of(plan: Plan, times: Floats) -> np.ndarray:
    """A plan's complex positions at these mission times. It takes no longer for a long plan."""
    robot = plan.problem.mission.robot
    steps = max(math.ceil((times[-1] - plan.start_time) / plan.problem.mission.dt), 0) + 1
    trace = plan.trace(steps)
    table, times = trace.table(robot), np.clip(times, trace.times[0], trace.times[-1])
    rows = np.searchsorted(trace.times, times, side="right") - 1
    size = len(robot.model.states)
    states = robot.dynamics.step(table[rows, :size], table[rows, size:], times - trace.times[rows])
    return np.asarray(states[:, robot.position] @ [1, 1j])


class Manoeuvres:
    """The `candidates` along the line of `way` with their `motions`, from the state `start`.

    `ranked` lists them, best first. `previous` is the plan in force.
    """

    def __init__(
        self,
        progress: MissionProgress,
        way: LinePlanner,
        clearance: Clearance,
        tracks: Tracks,
        start: Motion,
        previous: Plan | None,
        is_hurried: bool,
    ) -> None:
        line, time, radius = way.line, progress.monitor.time, progress.mission.robot.radius
        self._progress, self._way, self._clearance = progress, way, clearance
        speed_limits = self._speed_limits(BRISK.hurried if is_hurried else BRISK.comfortable)
        self.follower = Follower(line, way.limits, speed_limits, time)
        times = self.follower.times
        self.candidates = Candidates.sampled(
            float(line.offsets(start.points, start.progress)[0]), line.gear > 0
        )
        stop_at = way.blocked_at - PATIENCE.standoff
        self.motions = motions = self.follower.rollouts(start, self.candidates, stop_at)

        paces = 1 / np.maximum(speed_limits, _SPEED_LEVELS[1] * way.limits.forward)
        to_go = np.interp(motions.progress, line.along, line.spacing * np.cumsum(paces[::-1])[::-1])
        offsets = np.abs(line.offsets(motions.points[-1], motions.progress[-1]))
        run = np.minimum(line.length - motions.progress[-1], MANOEUVRE.returning)
        self.lost = (
            to_go[-1] + _EARLINESS * to_go.mean(axis=0) + (np.hypot(run, offsets) - run) / way.limits.forward
        )
        """The seconds to the end of the line, from where each candidate gets."""
        self.moving = encounters(tracks, radius, times, motions.points)
        self.risks = self.moving.costs + self._standing_costs(times)
        self.risks += stopping_costs(tracks, radius, *self._stops())
        costs = self.lost * (_HURRY if is_hurried else 1) + self.risks
        costs += MANOEUVRE.offset_price * offsets
        is_firm = times <= MANOEUVRE.firm_time
        costs += MANOEUVRE.turn_price * self.follower.period * np.abs(motions.turn_rates[is_firm]).sum(axis=0)
        if previous is not None:
            changes = np.abs(motions.points - positions_of(previous, time + times)[:, None])
            costs += MANOEUVRE.change_price * changes[is_firm].mean(axis=0)
        self.ranked = np.argsort(costs, kind="stable")

    def _speed_limits(self, driving: Driving) -> Floats:
        """At each point of the line, by the rules of the brisk pace and of the spec."""
        line, limits, dt = self._way.line, self._way.limits, self._progress.mission.dt
        gaps, facing = self._clearance(line.points), line.bearings - math.pi * (line.gear < 0)
        levels = line.gear * limits.forward * _SPEED_LEVELS
        by_spec = self._way.conditions.speed_limits(line.rows, line.points, facing, levels)
        by_step = (_LONGEST_STEP[0] + _LONGEST_STEP[1] * np.maximum(gaps, 0)) / dt / driving.zone_speed
        path = Path(line.points, gaps, np.minimum(by_spec, by_step), {})
        ends = math.inf, 0.0 if line.ends_in_stop else math.inf
        speeds = np.diff(line.along) / edge_seconds(path, limits, driving, ends, dt)
        return np.append(speeds, min(speeds[-1], ends[1]))

    def _stops(self) -> tuple[Floats, np.ndarray]:
        """The times and (samples, n) points of each candidate's start, followed by braking straight on."""
        period, braking = self.follower.period, self._way.limits.acceleration
        count = max(round(MANOEUVRE.commitment / period), 1)
        points, directions, speeds, _, _ = self.motions.at(count)
        seconds = np.linspace(0, max(np.abs(speeds).max() / braking, period), _STOP_SAMPLES + 1)[1:]
        spent = np.minimum(seconds[:, None], np.abs(speeds) / braking)
        metres = spent * (speeds - np.sign(speeds) * braking * spent / 2)
        times = np.append(self.follower.times[: count + 1], count * period + seconds)
        return times, np.vstack([self.motions.points[: count + 1], points + metres * np.exp(1j * directions)])

    def _standing_costs(self, times: Floats) -> Floats:
        """Of coming near what stands still, and of straying from what the spec needs."""
        line, conditions, motions = self._way.line, self._way.conditions, self.motions
        gaps = self._clearance(motions.points)
        is_touching = gaps < min(LINE.least_gap, gaps[0, 0] - 0.005)
        # No candidate can be blamed for a place at which the line itself is tight.
        wanted = np.interp(
            motions.progress, line.along, np.minimum(self._clearance(line.points), MANOEUVRE.tight_gap)
        )
        facing, time = motions.directions - math.pi * (line.gear < 0), self._progress.monitor.time
        samples = conditions.moving(time + times[:, None], motions.points, facing, line.gear * motions.speeds)
        rows = np.interp(motions.progress, line.along, line.rows)
        lack, breaks = conditions.shortfall(rows, samples, self._progress.comfort)
        lack = np.maximum(lack, wanted - gaps)
        # A rollout that has hit something gets no further.
        has_hit = np.logical_or.accumulate(is_touching)
        costs = MANOEUVRE.tight_price * lack**2 + MANOEUVRE.contact_price * (has_hit | breaks)
        return np.asarray(self.follower.period * fading(times) @ costs)
