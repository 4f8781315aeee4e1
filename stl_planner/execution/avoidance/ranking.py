"""Ranks the candidate manoeuvres by the time that they lose and the risks that they take."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats, Ints
from stl_planner.execution.avoidance.forecast import fading
from stl_planner.execution.avoidance.line_planner import LinePlanner
from stl_planner.execution.avoidance.rollouts import Candidates, Follower, Motion
from stl_planner.execution.avoidance.situation import Situation
from stl_planner.execution.avoidance.tuning import LINE, MANOEUVRE, PATIENCE
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress
from stl_planner.planning.guess.brisk.options import BRISK, Driving
from stl_planner.planning.guess.brisk.speed_profile import Path, edge_seconds

_SPEED_LEVELS = np.linspace(0.05, 1.0, 20)
"""The shares of the top speed at which the spec's conditions are tried."""
_LONGEST_STEP = (0.3, 2.5)
"""A step of the plan is at most so many metres, plus so many times the gap. It is a single arc."""
_EARLINESS = 0.3
"""The weight of the mean time to go, beside that at the horizon. It makes a robot wait late, not early."""
_STOP_SAMPLES = 8


class Ranking:
    """The `candidates` along the line of `way`, with their `motions` from `start`, and their costs."""

    def __init__(
        self,
        progress: MissionProgress,
        way: LinePlanner,
        situation: Situation,
        start: Motion,
        is_hurried: bool,
        spread: float,
    ) -> None:
        line, forecast = way.line, situation.forecast._replace(spread=spread)
        self._progress, self._way, self._clearance = progress, way, situation.clearance
        self._line_gaps = self._clearance(line.points)
        speed_limits = self._speed_limits(BRISK.hurried if is_hurried else BRISK.comfortable)
        self.follower = Follower(line, way.limits, speed_limits, progress.monitor.time)
        offset = float(line.offsets(start.points, start.progress)[0])
        self.candidates = Candidates.sampled(
            offset, line.gear > 0, way.limits.backward > 0 and bool(forecast.tracks.ids)
        )
        self.motions = motions = self.follower.rollouts(
            start, self.candidates, way.blocked_at - PATIENCE.standoff
        )

        paces = 1 / np.maximum(speed_limits, _SPEED_LEVELS[1] * way.limits.forward)
        to_go = np.interp(motions.progress, line.along, line.spacing * np.cumsum(paces[::-1])[::-1])
        self._offsets = np.abs(line.offsets(motions.points[-1], motions.progress[-1]))
        run = np.minimum(line.length - motions.progress[-1], MANOEUVRE.returning)
        returning = (np.hypot(run, self._offsets) - run) / way.limits.forward
        self.lost: Floats = to_go[-1] + _EARLINESS * to_go.mean(axis=0) + returning
        """The seconds to the end of the line, from where each candidate gets."""
        moving, impact_times = forecast.encounters(self.follower.times, motions.points)
        self.meets_a_track = bool(moving[0] > MANOEUVRE.negligible)
        """Whether driving on along the line would."""
        self.risks = moving + self._standing_costs() + forecast.stopping_costs(*self._stops())

        self.risks += MANOEUVRE.contact_price * (impact_times <= situation.stopping_time)

    def order(self, urgency: float, previous: Plan | None) -> Ints:
        """Their indices, best first. `urgency` weighs lost time, and `previous` is the last plan."""
        times, motions = self.follower.times, self.motions
        is_firm = times <= MANOEUVRE.firm_time
        costs = urgency * self.lost + self.risks + MANOEUVRE.offset_price * self._offsets
        costs += MANOEUVRE.turn_price * self.follower.period * np.abs(motions.turn_rates[is_firm]).sum(axis=0)
        costs += MANOEUVRE.reversing_price * (self.candidates.shares < 0)
        if previous is not None:
            planned = previous.positions_at(self._progress.monitor.time + times)
            changes = np.abs(motions.points[is_firm] - planned[is_firm, None]).mean(axis=0)
            # A robot that stands would otherwise be free to face one way and then the other.
            way, before = motions.points[-1] - motions.points[0], planned[-1] - planned[0]
            changes += MANOEUVRE.change_a_radian * np.abs(np.angle(way * np.conj(before)))
            costs += MANOEUVRE.change_price * urgency * changes
        return np.argsort(costs, kind="stable")

    def _speed_limits(self, driving: Driving) -> Floats:
        """At each point of the line, by the rules of the brisk pace and of the spec."""
        line, limits, dt = self._way.line, self._way.limits, self._progress.mission.dt
        gaps, facing = self._line_gaps, line.bearings - math.pi * (line.gear < 0)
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

    def _standing_costs(self) -> Floats:
        """Of coming near what stands still, and of straying from what the spec needs."""
        line, conditions, motions = self._way.line, self._way.conditions, self.motions
        gaps, times = self._clearance(motions.points), self.follower.times
        is_touching = gaps < min(LINE.least_gap, gaps[0, 0] - 0.005)
        # No candidate can be blamed for a place at which the line itself is tight.
        wanted = np.interp(motions.progress, line.along, np.minimum(self._line_gaps, MANOEUVRE.tight_gap))
        facing, time = motions.directions - math.pi * (line.gear < 0), self._progress.monitor.time
        samples = conditions.moving(time + times[:, None], motions.points, facing, line.gear * motions.speeds)
        rows = np.interp(motions.progress, line.along, line.rows)
        lack, breaks = conditions.shortfall(rows, samples, self._progress.comfort)
        lack = np.maximum(lack, wanted - gaps)
        # A rollout that has hit something gets no further.
        has_hit = np.logical_or.accumulate(is_touching)
        costs = MANOEUVRE.tight_price * lack**2 + MANOEUVRE.contact_price * (has_hit | breaks)
        return np.asarray(self.follower.period * fading(times) @ costs)
