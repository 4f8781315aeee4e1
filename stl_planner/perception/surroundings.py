"""All that the robot has sensed, in the mission's frame."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.pose import Pose
from stl_planner.perception.obstacle import Report, Tracks
from stl_planner.perception.obstacle_layer import REACH, ObstacleLayer
from stl_planner.perception.placed_scan import PlacedScan
from stl_planner.perception.segmentation import segments_of
from stl_planner.perception.tracker import FAR, Tracker
from stl_planner.world.occupancy import Grid

_WALL_TOLERANCE, _WALL_ANGLE = 0.06, 0.015
"""A hit is on a mapped wall within so many metres and radians, by which a good localiser may be off."""
_DEVIATIONS = 2.5
"""That tolerance grows by so many standard deviations of the pose's noise."""
_ON_TRACK = 0.08
"""Metres outside a track's disc within which a hit is on it."""
_MEMORY = 60.0
"""Seconds for which a robot with a map remembers what it no longer sees. A shut door may have opened."""
_SIGHT_MEMORY = 3.0
"""Seconds for which the laser must be blind in a direction for that to count as the way it is built."""


class Sight(NamedTuple):
    """What the laser can see, as it is built and mounted."""

    reach: float = math.inf
    """Metres ahead of the robot's centre."""
    sees_behind: bool = True


class Surroundings:
    """The obstacle layer and the tracks. Times are seconds on a clock that only moves forward."""

    def __init__(self) -> None:
        self.sight = Sight()
        self.is_sensing = False
        """Whether a scan or a list of obstacles has ever come."""
        self.time = 0.0
        """That of the robot's newest state."""
        self.clear()

    def clear(self) -> None:
        """Forgets all that was sensed."""
        self.layer, self._tracker, self._report = ObstacleLayer(), Tracker(), Report()
        self._saw_behind_at = -math.inf
        self._tracks: tuple[float, Tracks] | None = None

    @property
    def tracks(self) -> Tracks:
        """The reported obstacles, and those that move in the scans, as they are at `time`."""
        if self._tracks is None or self._tracks[0] != self.time:
            reported, scanned = self._report.at(self.time), self._tracker.tracks(self.time)
            self._tracks = (
                self.time,
                reported.joined(scanned.where(~reported.contain(scanned.positions, 0.0))),
            )
        return self._tracks[1]

    def shift(self, shift: Pose) -> None:
        """Moves what was sensed with a correction of the robot's pose."""
        self.layer.shift(shift)
        self._tracker.shift(shift)
        self._report, self._tracks = self._report.moved(shift), None

    def set_obstacles(self, report: Report) -> None:
        """Takes all that the user's tracker follows."""
        self._report, self._tracks, self.is_sensing = report, None, True

    def add_scan(self, scan: PlacedScan, walls: Grid | None = None) -> None:
        """Takes a scan that is no older than the last. `walls` is the static map."""
        self._tracks, self.is_sensing = None, True
        self._note_sight(scan)
        reported = self._report.at(scan.time)
        reported = reported.where(np.abs(reported.positions - scan.origin) < REACH + reported.radii)
        is_new = (scan.ranges < REACH) & ~reported.contain(scan.hits, _ON_TRACK)
        if walls is not None:
            is_new &= ~_are_on_walls(scan, walls)
            self.layer.forget_before(scan.time - _MEMORY)
        segments = segments_of(scan, is_new) if is_new.any() else None
        self._tracker.update(scan, segments)
        seen, widths = self._tracker.tracks(scan.time, unseen_for=0.0), np.zeros(len(is_new))
        if segments is not None:
            widths = segments.spread(np.where(segments.is_whole, segments.widths, np.inf), len(is_new))
        vacated = self._tracker.vacated
        is_new &= ~seen.contain(scan.hits, _ON_TRACK)
        is_new &= (scan.ranges < FAR) | ~vacated.contain(scan.hits, _ON_TRACK)
        self.layer.erase(reported.joined(seen).joined(vacated), _ON_TRACK)
        self.layer.update(scan, scan.smoothed_hits[is_new], widths[is_new])

    def _note_sight(self, scan: PlacedScan) -> None:
        ahead = np.exp(1j * scan.heading)
        if scan.covers(np.array([scan.origin - ahead]))[0]:
            self._saw_behind_at = scan.time
        reach = min(scan.range_max, REACH) + ((scan.origin - scan.centre) / ahead).real
        self.sight = Sight(round(float(reach), 3), scan.time - self._saw_behind_at < _SIGHT_MEMORY)


def _are_on_walls(scan: PlacedScan, walls: Grid) -> Bools:
    tolerances = _WALL_TOLERANCE + _WALL_ANGLE * scan.ranges + _DEVIATIONS * scan.error.at(scan.ranges)
    return walls.approximate_distance(as_rows(scan.hits)) < tolerances + walls.field_resolution / 2
