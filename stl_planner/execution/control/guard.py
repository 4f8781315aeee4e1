"""The controller's last line of defence: the speed from which the robot can still stop in time.

A robot that is given the speed v keeps it for a reaction time T, and then brakes at the rate a. So it needs
v T + v² / 2a metres, from where the commands that are under way will have taken it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.errors import TraceError
from stl_planner.execution.control.stopping_path import StoppingPath
from stl_planner.execution.control.view import View
from stl_planner.execution.pose_history import PoseHistory
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose, Twist
from stl_planner.perception.obstacle import Obstacle, Report, Tracks, checked_obstacles
from stl_planner.perception.scan import Scan, checked_scan, finite_number

_SIDE_MARGIN = 0.008
"""Metres that the disc keeps from a hit as it passes. More would close a doorway that has 3 cm to spare."""
_STOP_MARGIN = 0.03
"""Metres of its way that are left when the robot has stopped."""
_RESTART = 0.04
"""The metres more that it needs to set off again, so that noise does not make it creep."""
_CRAWL = 0.07
"""In m/s. A lower limit is a stand: it would follow the noise of the ranges."""
_BRAKING_SHARE = 0.9
"""The share of the braking that is counted on. The rest takes up noise, so that no emergency comes of it."""
_DOUBT = 0.015
"""The metres by which a stop must overlap a hit to be an emergency, and not noise."""
_LEAST_RADIUS = 0.03
"""Metres. A smaller disc would slip between two hits."""
_FORECAST_MARGIN, _FORECAST_GROWTH = 0.02, 0.15
"""The margin round a reported obstacle in metres, and what it gains for each metre that it is to move."""
_CLOSING = 0.02
"""The m/s from which the robot moves towards an obstacle."""
_SPEEDS_TRIED, _INSTANTS = 12, 24
"""Against the forecasts: so many speeds, and so many instants of each stop."""
_OUTLINE = np.exp(2j * np.pi * np.arange(64) / 64)

_HIT = "braking for an obstacle that the laser sees in the way"
_UNSEEN = "braking, as the laser has not seen the way ahead"
_REPORTED = "braking for a tracked obstacle in the way"
_TEAMMATE = "braking for another robot of the team"
_EMERGENCY = "an emergency stop, as an obstacle is too near to brake for"


class Intent(NamedTuple):
    """A command that is to be judged, in metres and seconds."""

    start: Pose
    """Where the robot will be when the command begins to act."""
    delay: float
    """Until then."""
    twist: Twist
    reaction: float
    """How long it acts before braking can begin."""
    deceleration: float
    speed: float
    """That which the robot will have at `start`, in the command's direction."""
    slowest: float
    """The least speed that the rate limits allow in its place."""
    period: float
    planned: Callable[[float], np.ndarray | None]
    """The plan's complex positions for so many seconds after `period`, if the robot brakes along them."""


class Limit(NamedTuple):
    """The most m/s for a command, and why. In an emergency, the robot must stand at once."""

    speed: float = math.inf
    cause: str = ""
    is_emergency: bool = False


class Guard:
    """Judges commands by its own scans and reported obstacles. Stamps are on the state's clock."""

    def __init__(self, needs_scan: bool, scan_timeout: float) -> None:
        self.is_active = needs_scan
        """Whether it has anything to go by, or must have."""
        self._expects_scans, self.scan_timeout = needs_scan, scan_timeout
        self._scan: Scan | None = None
        self._obstacles: tuple[Tracks, float | None] | None = None
        """Both wait for the next `update`."""
        self._refusal = ""
        self.restart()

    def restart(self) -> None:
        """Forgets what was placed, as when the clock has jumped."""
        self._poses, self._report, self._teammates = PoseHistory(), Report(), Report()
        self._view: View | None = None
        self._stamp, self._scanned_at, self._is_standing = 0.0, -math.inf, False

    def add_scan(self, scan: Scan) -> None:
        """Raises TraceError."""
        self.is_active = self._expects_scans = True
        self._scan = checked_scan(scan)

    def set_obstacles(self, obstacles: Iterable[Obstacle], stamp: float | None) -> None:
        """Raises TraceError."""
        stamp = None if stamp is None else finite_number("the obstacles' stamp", stamp, math.inf)
        self._obstacles, self.is_active = (Tracks.of(checked_obstacles(obstacles)), stamp), True

    def set_teammates(self, discs: Iterable[Obstacle]) -> None:
        """Raises TraceError."""
        self._teammates, self.is_active = Report(Tracks.of(checked_obstacles(discs)), self._stamp), True

    def observe(self, measurement: Measurement) -> None:
        """Takes a later state."""
        self._poses.add(measurement)
        self._stamp = measurement.stamp

    def update(self, radius: float) -> Pose:
        """Places what has come for a robot of `radius` metres, and gives its pose at the newest state."""
        if (shift := self._poses.update()) is not None:
            self._report = self._report.moved(shift)
            if self._view is not None:
                self._view.shift(shift)
        if self._obstacles is not None:
            (tracks, stamp), self._obstacles = self._obstacles, None
            # The planner reports a stamp that cannot be used.
            with suppress(TraceError):
                self._report = Report(tracks, self._poses.checked_stamp("the obstacles", stamp))
        if self._scan is not None:
            scan, self._scan = self._scan, None
            try:
                self._place(scan, radius)
            except TraceError as error:
                self._refusal = f": {error}"
        return self._poses.pose_at(self._stamp)

    def standing_points(self) -> np.ndarray:
        """The complex hits in view, and points on the outlines of the reported obstacles that stand."""
        tracks = self._report.at(self._stamp)
        tracks = tracks.where(np.abs(tracks.velocities) < _CRAWL)
        outlines = tracks.positions[:, None] + tracks.radii[:, None] * _OUTLINE
        return np.append(outlines, [] if self._view is None else self._view.hits)

    def why_blind(self) -> str:
        """Empty unless the robot must brake for want of scans."""
        if not self._expects_scans or self._stamp - self._scanned_at <= self.scan_timeout + 1e-9:
            return ""
        if self._view is None:
            return f"waiting for a usable scan{self._refusal}"
        return f"no usable scan for over {self.scan_timeout:g} s{self._refusal}"

    def limit(self, intent: Intent, radius: float) -> Limit:
        """For a robot of `radius` metres. There is no limit on a turn on the spot."""
        wanted, tracks = math.hypot(*intent.twist[:2]), self._report.at(self._stamp)
        teammates = self._teammates.at(self._stamp)
        if wanted < 1e-9 or (self._view is None and not tracks.ids and not teammates.ids):
            return Limit()
        fastest, braking = max(wanted, intent.speed), _BRAKING_SHARE * intent.deceleration
        metres = fastest * intent.reaction + fastest**2 / (2 * braking) + _STOP_MARGIN + _RESTART
        path = arc = StoppingPath.arc(intent.start, intent.twist, metres)
        if (planned := intent.planned(intent.reaction + 2 * fastest / braking)) is not None:
            path = arc.joined(wanted * intent.period, planned)
        limit = Limit()
        if self._view is not None:
            limit = self._limit_in_view(self._view, intent, path, arc, max(radius, _LEAST_RADIUS))
        if tracks.ids and not limit.is_emergency:
            margin = _FORECAST_MARGIN + _RESTART * self._is_standing
            limit = _limit_among(tracks, intent, path, radius, margin, limit, _REPORTED)
        if teammates.ids and not limit.is_emergency:
            # Their margins are the planner's, which knows how closely the robots are meant to pass.
            limit = _limit_among(teammates, intent, path, radius, 0.0, limit, _TEAMMATE)
            # A disc may only stand for where a robot would stop, which is no cause for an emergency.
            limit = Limit(0.0, _TEAMMATE) if limit.is_emergency else limit
        if limit.speed >= wanted:
            limit = Limit()
        self._is_standing = limit.speed < _CRAWL
        return limit._replace(speed=0.0) if self._is_standing else limit

    def _place(self, scan: Scan, radius: float) -> None:
        placed = self._poses.placed(scan, radius)
        if placed.is_blind:
            raise TraceError("the scan has no valid ray")
        if self._view is None:
            self._view = View(placed)
        elif placed.time < self._view.newest.time or scan.stamp == self._view.newest.time:
            return
        else:
            self._view.add(placed)
        self._scanned_at, self._refusal = self._stamp, ""

    def _limit_in_view(
        self, view: View, intent: Intent, path: StoppingPath, arc: StoppingPath, radius: float
    ) -> Limit:
        # A robot that is within the margin already may drive on, if it gets no nearer.
        nearest = float(np.abs(view.hits - path.points[0]).min(initial=math.inf))
        to_hit = path.metres_to_hit(view.hits, min(radius + _SIDE_MARGIN, max(nearest, radius)))
        to_unseen = path.metres_seen(view, radius)
        room = min(to_hit, to_unseen) - _STOP_MARGIN - _RESTART * self._is_standing
        if room == math.inf:
            return Limit()
        braking, needed = _BRAKING_SHARE * intent.deceleration, intent.speed**2 / (2 * intent.deceleration)
        lag = braking * intent.reaction
        speed = (
            0.0 if needed > room + _STOP_MARGIN else math.sqrt(lag**2 + 2 * braking * max(room, 0.0)) - lag
        )
        if needed > to_hit and intent.slowest > 0:
            farthest = max(each.metres_to_hit(view.hits, radius - _DOUBT) for each in (path, arc))
            if needed > farthest:
                return Limit(0.0, _EMERGENCY, True)
        return Limit(speed, _HIT if to_hit <= to_unseen + _RESTART else _UNSEEN)


def _limit_among(
    tracks: Tracks, intent: Intent, path: StoppingPath, radius: float, margin: float, limit: Limit, cause: str
) -> Limit:
    """`limit`, lowered until the robot never moves towards an obstacle while it touches its forecast."""
    highest = min(math.hypot(*intent.twist[:2]), limit.speed)
    speeds = np.linspace(highest, min(intent.slowest, highest), _SPEEDS_TRIED)
    is_safe = ~_drives_into(tracks, intent, path, speeds, radius + margin, _FORECAST_GROWTH)
    if is_safe[0] or highest == 0:
        return limit
    if is_safe.any():
        return Limit(float(speeds[is_safe.argmax()]), cause)
    braking = intent._replace(reaction=0.0)
    if intent.slowest > 0 and _drives_into(tracks, braking, path, np.array([intent.speed]), radius, 0.0)[0]:
        return Limit(0.0, _EMERGENCY, True)
    return Limit(0.0, cause)


def _drives_into(
    tracks: Tracks, intent: Intent, path: StoppingPath, speeds: Floats, radius: float, growth: float
) -> Bools:
    """For each of (n,) `speeds`, whether the stop from it meets a forecast while it moves towards that."""
    braking, paces = intent.deceleration, np.abs(tracks.velocities)
    times = np.linspace(0, intent.reaction + speeds / braking, _INSTANTS, endpoint=False)
    braked = np.maximum(times - intent.reaction, 0.0)
    points, directions = path.at(speeds * times - braking * braked**2 / 2)
    ahead = (intent.delay + times)[..., None]
    sizes = radius + tracks.radii
    reach = np.abs(points - path.points[0]).max() + sizes + (1 + growth) * paces * ahead.max()
    is_near = np.abs(tracks.positions - path.points[0]) < reach
    offsets = tracks.positions[is_near] + ahead * tracks.velocities[is_near] - points[..., None]
    distances = np.abs(offsets)
    towards = (offsets * ((speeds - braking * braked) * directions).conj()[..., None]).real
    touches = distances < sizes[is_near] + growth * paces[is_near] * ahead
    # However slowly it goes, the robot must not creep into an obstacle.
    least = np.minimum(_CLOSING, speeds / 4)[:, None]
    return np.asarray((touches & (towards > least * distances)).any(axis=(0, 2)))
