"""How long a path takes: the usual forward and backward pass under limits on speed and acceleration."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.planning.guess.brisk.options import BRISK, SMOOTHING, Driving
from stl_planner.planning.guess.brisk.smoothing import filtered, unit_of
from stl_planner.robots.kinematics import UNLIMITED, KinematicLimits

_SLOWEST = 0.02
"""The share of the top speed that stands for a limit of zero, which keeps times finite."""


class Path(NamedTuple):
    """Evenly spaced complex `points`, with each one's `clearance` in metres and speed limit in m/s."""

    points: np.ndarray
    clearance: Floats
    limits: Floats
    goals: dict[int, Bools]
    """For each goal that the path passes, by its condition's index: the points that are well inside it."""

    @property
    def bearings(self) -> Floats:
        """The direction of each edge in radians, unwrapped, with the corners rounded."""
        return np.unwrap(
            np.angle(np.diff(filtered(self.points, unit_of(self.points) * SMOOTHING.last_scale / 2)))
        )


def edge_seconds(
    path: Path, kinematics: KinematicLimits, driving: Driving, ends: tuple[float, float], dt: float
) -> Floats:
    """The time for each edge of a path, which is entered and left at no more than `ends` m/s."""
    edges = np.diff(path.points)
    lengths = np.abs(edges) + 1e-12
    stride, top = float(lengths.mean()), _limit(kinematics.top_speed, driving)
    acceleration = driving.acceleration * kinematics.acceleration
    acceleration = acceleration if acceleration < math.inf else top / driving.ramp

    fastest = lengths / (kinematics.seconds(as_rows(edges), np.full(len(edges), top)) + 1e-15)
    roominess = np.clip(path.clearance / BRISK.full_speed_clearance, 0, 1)
    speeds = driving.speed * np.append(fastest, fastest[-1])
    speeds *= driving.tight_speed + (1 - driving.tight_speed) * roominess
    in_zone = path.limits.max(where=path.limits < top, initial=0.0)
    lead = math.ceil(min((BRISK.zone_lead + in_zone * dt) / stride, len(speeds)))
    limits = sliding_window_view(np.pad(path.limits, lead, mode="edge"), 2 * lead + 1).min(axis=1)
    speeds = np.minimum(speeds, driving.zone_speed * limits)
    curvatures = np.pad(np.abs(np.diff(path.bearings)) / stride, 1) + 1e-9
    if kinematics.steers:
        speeds = np.minimum(speeds, driving.turn_rate * _limit(kinematics.turn_rate, driving) / curvatures)
    else:
        speeds = np.minimum(speeds, np.sqrt(acceleration / curvatures))
    speeds = np.maximum(speeds, _SLOWEST * top)
    speeds[[0, -1]] = np.minimum(speeds[[0, -1]], ends)

    # v² changes by at most 2 a over a metre, in either direction.
    gained = 2 * acceleration * np.append(0.0, np.cumsum(lengths))
    squares = np.minimum(
        np.minimum.accumulate(speeds**2 - gained) + gained,
        np.minimum.accumulate((speeds**2 + gained)[::-1])[::-1] - gained,
    )
    speeds = np.maximum(np.sqrt(np.maximum(squares, 0)), kinematics.least_speed / driving.speed)
    return (
        2
        * lengths
        / np.maximum(speeds[:-1] + speeds[1:], np.minimum(np.sqrt(acceleration * lengths), _SLOWEST * top))
    )


def turn_seconds(angle: float, kinematics: KinematicLimits, driving: Driving) -> float:
    """The time for a turn on the spot by `angle` radians, from rest to rest."""
    rate, acceleration = (
        driving.turn_rate * _limit(kinematics.turn_rate, driving),
        driving.acceleration * kinematics.turn_acceleration,
    )
    if angle <= 0:
        return 0.0
    return (
        angle / rate + rate / acceleration
        if angle > rate**2 / acceleration
        else 2 * math.sqrt(angle / acceleration)
    )


def _limit(given: float, driving: Driving) -> float:
    return given if given < UNLIMITED else driving.unlimited
