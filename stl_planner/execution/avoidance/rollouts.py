"""Candidate manoeuvres: a path follower, simulated for many offsets and speeds at once.

The robot is a point that moves along its direction of travel within its `KinematicLimits`. That stands for
every model; the plan that is made of the best candidate has the true dynamics.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.execution.avoidance.line import ReferenceLine
from stl_planner.execution.avoidance.tuning import MANOEUVRE
from stl_planner.planning.guess.brisk.options import BRISK
from stl_planner.robots.kinematics import UNLIMITED, KinematicLimits
from stl_planner.robots.robot import Robot

_SHARE = 0.95
"""Of each limit, which leaves the plan room to rejoin."""
_RAMP = 0.4
"""Seconds from rest to top speed, where acceleration has no limit."""
_QUICKEST_TURN = 4.0
"""The rad/s at which a holonomic robot changes its direction of travel at a crawl."""
_AXIS_SHARE = 0.7
"""Of a holonomic robot's acceleration, for speeding up and for turning each."""
_LEAST_APPROACH = 0.35
"""Metres over which an error across the line decays, at least."""
_DAMPING = 2.2
"""That distance as a multiple of the preview's, which gives a damping ratio of about 0.75."""
_TAPER = (0.7, 0.7)
"""Metres before a stop from which there is no offset, and the metres of offset for each metre before that."""
_CATCHING_UP = 1.0
"""Per second: the rate at which the robot closes on the plan's own timing, which it never overtakes."""
_ON_LINE = (0.04, 0.12)
"""Metres and radians."""


def travel_limits(robot: Robot, gear: int) -> KinematicLimits:
    """The robot's limits in one gear, all finite."""
    given = robot.kinematic_limits
    top = min(given.forward if gear > 0 else given.backward, *given.along_axes)
    top = top if top < UNLIMITED else BRISK.comfortable.unlimited
    turn_rate = _QUICKEST_TURN if robot.structure.is_holonomic else min(given.turn_rate, _QUICKEST_TURN)
    acceleration = min(given.acceleration * (_AXIS_SHARE if robot.structure.is_holonomic else 1), top / _RAMP)
    return replace(
        given,
        forward=top,
        backward=min(given.backward, top) * (gear > 0 and not robot.structure.is_holonomic),
        turn_rate=turn_rate,
        acceleration=acceleration,
        turn_acceleration=min(given.turn_acceleration, turn_rate / _RAMP * 2),
        steers=not robot.structure.is_holonomic,
    )


class Motion(NamedTuple):
    """Arrays of one shape: for one instant of n candidates (n,), and for a rollout (samples, n)."""

    points: np.ndarray
    directions: Floats
    """Of travel, in radians."""
    speeds: Floats
    turn_rates: Floats
    progress: Floats
    """Metres along the line."""

    def at(self, index: Any) -> Motion:
        return Motion(*[each[index] for each in self])


class Candidates(NamedTuple):
    """Each of n drives at its share of the allowed speed for its duration in seconds, and then at all of it.

    A negative share backs away. It makes for its offset, in metres to the left of the line, at up to its
    angle in radians.
    """

    offsets: Floats
    angles: Floats
    shares: Floats
    durations: Floats

    @classmethod
    def sampled(cls, offset: float, may_swerve: bool, may_reverse: bool) -> Candidates:
        """For a robot at `offset`. The first returns to the line at full speed."""
        ways = [(0.0, MANOEUVRE.steepest)]
        if may_swerve:
            shifts = list(zip(MANOEUVRE.shifts, MANOEUVRE.angles, strict=True))
            ways += [(offset + side * shift, angle) for shift, angle in shifts for side in (1, -1)]
            ways = [way for way in ways if abs(way[0]) <= max(MANOEUVRE.widest, abs(offset))]
            ways += [(offset, MANOEUVRE.steepest), (0.0, MANOEUVRE.angles[1])] * (abs(offset) > _ON_LINE[0])
        paces = [(1.0, 0.0), *itertools.product(MANOEUVRE.slowdowns, MANOEUVRE.durations)]
        rows = [(*way, *pace) for way in ways for pace in paces]
        if may_reverse:
            rows += [(*way, -1.0, seconds) for way in ways[::2] for seconds in MANOEUVRE.durations[:-1]]
        return cls(*np.array(rows).T)


_PLAIN = Candidates(np.zeros(1), np.full(1, MANOEUVRE.steepest), np.ones(1), np.zeros(1))


class Follower:
    """Drives along `line` from the mission's `time`, at up to `speed_limits` m/s at its points."""

    def __init__(
        self, line: ReferenceLine, limits: KinematicLimits, speed_limits: Floats, time: float
    ) -> None:
        self._line, self._limits, self._speed_limits, self._time = line, limits, speed_limits, time
        self.period = float(np.clip(MANOEUVRE.stride / limits.forward, 0.05, 0.25))
        self.times = self.period * np.arange(round(MANOEUVRE.horizon / self.period) + 1, dtype=np.float64)
        """Of a rollout's samples, in seconds from its start."""
        self._due = line.legs.due_at(line.rows)
        self._to_local = np.exp(-1j * line.bearings)
        room = np.maximum(line.length - line.along - _TAPER[0], 0) * _TAPER[1]
        self._widest = room if line.ends_in_stop else np.full(len(room), math.inf)

    def rollouts(self, start: Motion, candidates: Candidates, stop_at: float) -> Motion:
        """The (samples, n) motions up to the horizon, none of which passes `stop_at` metres of the line."""
        room = np.maximum(stop_at - self._line.along, 0)
        allowed = np.minimum(self._speed_limits, np.sqrt(self._limits.acceleration * room))
        states = [start.at(np.zeros(len(candidates.offsets), dtype=int))]
        for seconds in self.times[:-1].tolist():
            states.append(self._advanced(states[-1], candidates, allowed, seconds)[0])
        return Motion(*map(np.array, zip(*states, strict=True)))

    def completed(self, rollout: Motion) -> Motion | None:
        """One (samples,) rollout, driven on until it is back on the plan's path. None if it never is."""
        line, states = self._line, [rollout.at((-1, None))]
        rejoined, end = line.along[min(line.detour_points, len(line.along) - 1)], line.length - _ON_LINE[0]
        for seconds in np.arange(self.times[-1], MANOEUVRE.longest, self.period).tolist():
            state, is_on_line = self._advanced(states[-1], _PLAIN, self._speed_limits, seconds)
            states.append(state)
            is_up_to_speed = (
                state.speeds[0] - states[-2].speeds[0] < self._limits.acceleration * self.period / 2
            )
            if state.progress[0] >= end or (
                is_on_line[0] and is_up_to_speed and state.progress[0] >= rejoined
            ):
                return Motion(*[np.concatenate(parts) for parts in zip(rollout, *states[1:], strict=True)])
        return None

    def _advanced(
        self, state: Motion, candidates: Candidates, allowed: Floats, seconds: float
    ) -> tuple[Motion, Bools]:
        """The state one period later, and whether this one is on the line."""
        line, limits, period = self._line, self._limits, self.period
        points, directions, speeds, turn_rates, progress = state
        nearest = np.minimum((progress / line.spacing + 0.5).astype(int), len(line.points) - 1)
        local = (points - line.points[nearest]) * self._to_local[nearest]
        progress = np.minimum(np.maximum(line.along[nearest] + local.real, progress), line.length)

        widest, ahead = self._widest[nearest], MANOEUVRE.preview * np.abs(speeds)
        across = np.minimum(np.maximum(candidates.offsets, -widest), widest) - local.imag
        angles = np.where(np.abs(local.imag) > widest, MANOEUVRE.steepest, candidates.angles)
        approach = np.arctan(
            across / np.maximum(_DAMPING * ahead, max(_LEAST_APPROACH, limits.turning_radius))
        )
        aim = np.interp(progress + ahead, line.along, line.bearings)
        errors = aim + np.minimum(np.maximum(approach, -angles), angles) - directions
        errors = (errors + math.pi) % math.tau - math.pi
        sizes = np.abs(errors)

        due = np.interp(self._time + seconds + np.array([0.0, period]), self._due, line.along)
        wanted = np.minimum(
            np.interp(progress + period * speeds, line.along, allowed),
            (due[1] - due[0]) / period + _CATCHING_UP * (due[0] - progress),
        )
        wanted *= np.where(seconds < candidates.durations, candidates.shares, 1.0)
        # A robot that faces the wrong way turns first, on the spot if it can.
        wanted *= np.maximum(1 - (sizes / BRISK.stopping_turn) ** 2, 0.3 if limits.turning_radius else 0.0)
        is_backing = (candidates.shares < 0) & (seconds < candidates.durations)
        wanted = np.where(is_backing, -_SHARE * limits.backward, np.maximum(wanted, limits.least_speed))
        change = _SHARE * limits.acceleration * period
        new_speeds = speeds + np.minimum(np.maximum(wanted - speeds, -change), change)

        fastest = np.minimum(np.sqrt(limits.turn_acceleration * sizes), _SHARE * limits.turn_rate)
        if limits.turning_radius:
            fastest = np.minimum(fastest, _SHARE * np.abs(new_speeds) / limits.turning_radius)
        elif not limits.steers:
            fastest = np.minimum(fastest, limits.acceleration / (np.abs(new_speeds) + 1e-9))
        change = _SHARE * limits.turn_acceleration * period
        turning = np.copysign(np.minimum(sizes / MANOEUVRE.preview, fastest), errors)
        new_rates = turn_rates + np.minimum(np.maximum(turning - turn_rates, -change), change)

        turns = (turn_rates + new_rates) * (period / 2)
        moves = (speeds + new_speeds) * (period / 2) * np.exp(1j * (directions + turns / 2))
        progress = np.minimum(progress + np.maximum((moves * self._to_local[nearest]).real, 0), line.length)
        is_on_line = (np.abs(local.imag) < _ON_LINE[0]) & (
            sizes < _ON_LINE[1] + np.abs(turn_rates) * MANOEUVRE.preview
        )
        return Motion(points + moves, directions + turns, new_speeds, new_rates, progress), is_on_line
