"""Tracks what moves in the scans.

Every detection is followed by a Kalman filter, with global nearest-neighbour association. Such a candidate
becomes a track only on evidence of motion, so posts and corners keep their own detections and give no track.
"""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.pose import Pose
from stl_planner.perception import kalman
from stl_planner.perception.detection import RADII, RADIUS_SPREAD, Detections, Discs, detect, fit_discs
from stl_planner.perception.motion_evidence import MotionEvidence, OwnedScan
from stl_planner.perception.obstacle import COASTING, NO_TRACKS, Tracks
from stl_planner.perception.placed_scan import PlacedScan, moved
from stl_planner.perception.segmentation import Segments

_MOST_DETECTIONS = 150
"""Only the nearest are followed, which bounds the cost in clutter."""
_SHAPE_NOISE = 0.015
"""Metres by which a fitted centre wanders, as nothing is quite round."""
_GATE = 14.0
"""The squared Mahalanobis distance within which a detection may be an object's; 99.9% of true ones are."""
_FARTHEST_MATCH = 0.9
"""Metres from the prediction, however uncertain that is."""
_TRACK_BONUS = 2.0
"""Taken off a track's cost of association, so that it wins its detection back from a new candidate."""
_UNMATCHED = 8.0
"""The cost of no association. That of one is its squared distance plus the log determinant in m⁴."""
_RADIUS_DRIFT = 0.01
"""Metres by which a radius may change in a second, as a standard deviation."""
_CANDIDATE_COASTING = 0.35
"""Seconds for which a candidate is kept unseen."""
_VANISHING = 0.25
"""Seconds for which a track is kept while the rays pass through it."""
_LEAST_HITS, _LEAST_SHARE = 3, 0.15
"""Of evidence in one scan: so many hits, and this share of the object's."""
_CLEAR_SHARE = 0.7
"""With this share, one scan is enough. Otherwise it takes two in a row."""
_LEAST_SPEED = 0.12
"""In m/s. What has only appeared, as a box that is put down, belongs in the obstacle layer."""
_SPEED_DOUBT = 0.65
"""The standard deviation of a velocity, in m/s, below which it is of use."""
_TRAVEL, _PROBATION = 0.4, 1.5
"""A track that has not come so many metres, and shows no motion for so many seconds, was a false alarm."""
_WALKING, FAR = 0.4, 3.0
"""A candidate that has so many m/s, and any evidence, is kept out of the layer beyond so many metres."""
_LONGEST_WAY, _WAY_DISCS = 1.0, 4
"""The marks that a candidate left are erased over at most so many metres, by so many discs."""
_OVERLAP = 0.7
"""Two objects are one if their centres are nearer than this share of the larger radius."""

_OBJECT = np.dtype(
    [
        ("number", np.intp),
        ("mean", float, 4),
        ("covariance", float, (4, 4)),
        ("radius", float),
        ("radius_variance", float),
        ("start", complex),
        ("seen_at", float),
        ("possible_at", float),
        ("moved_at", float),
        ("evidence", float),
        ("is_legs", bool),
        ("is_track", bool),
        ("has_travelled", bool),
    ]
)
"""`possible_at` is when the rays last did not pass through it, and `moved_at` when it last showed motion."""


class Tracker:
    """Takes scans in the order of their times, which are in seconds."""

    def __init__(self) -> None:
        self._objects = np.zeros(0, _OBJECT)
        self._evidence = MotionEvidence()
        self._time, self._count = -math.inf, 0
        self.vacated = NO_TRACKS
        """Discs along the way that the newest tracks, and far candidates that seem to walk, have come."""

    def tracks(self, time: float, unseen_for: float = COASTING) -> Tracks:
        """The forecast for `time` of the tracks that were seen at most `unseen_for` seconds before it."""
        kept = self._objects[self._objects["is_track"] & (self._objects["seen_at"] >= time - unseen_for)]
        if not len(kept):
            return NO_TRACKS
        ids = tuple(f"scan/{number}" for number in kept["number"].tolist())
        return Tracks(ids, _positions(kept), _velocities(kept), kept["radius"]).after(time - self._time)

    def shift(self, shift: Pose) -> None:
        """Moves everything with a correction of the robot's pose."""
        objects, (cos, sin) = self._objects, shift.rotate(1.0, 0.0)
        turn = np.kron(np.eye(2), [[cos, -sin], [sin, cos]])
        objects["mean"] = objects["mean"] @ turn.T + (shift.x, shift.y, 0.0, 0.0)
        objects["covariance"] = turn @ objects["covariance"] @ turn.T
        objects["start"] = moved(objects["start"], shift)
        self._evidence.shift(shift)

    def update(self, scan: PlacedScan, segments: Segments | None) -> None:
        """Takes a scan, with the segments of the hits that nothing else explains, if there are any."""
        self._predict(scan.time)
        owners, widths = np.full(len(scan.hits), -1), np.zeros(len(scan.hits))
        if segments is not None:
            found = detect(scan, segments)
            distances = np.abs(found.discs.centres - scan.origin)
            nearest = np.sort(distances.argsort()[:_MOST_DETECTIONS])
            numbers = np.full(len(distances) + 1, -1)
            rows, matched = self._associate(scan, found.discs, nearest)
            self._correct(scan, found, rows, matched)
            numbers[matched] = self._objects["number"][rows]
            new = np.setdiff1d(nearest, matched, assume_unique=True)
            numbers[new] = self._start(scan, found, new)
            owners, widths = numbers[found.labels], segments.spread(segments.widths, len(owners))
        self._confirm(OwnedScan(scan, owners, widths))
        self._prune(scan)

    def _predict(self, time: float) -> None:
        objects = self._objects
        objects = objects[time - objects["seen_at"] <= COASTING]
        if len(objects):
            elapsed = time - self._time
            objects["mean"], objects["covariance"] = kalman.predicted(
                objects["mean"], objects["covariance"], elapsed
            )
            objects["radius_variance"] += _RADIUS_DRIFT**2 * elapsed
        self._objects, self._time = objects, time

    def _associate(self, scan: PlacedScan, discs: Discs, among: Ints) -> tuple[Ints, Ints]:
        """Pairs of an object's row and a detection, in the order of the detections."""
        from scipy.optimize import linear_sum_assignment

        objects, centres = self._objects, discs.centres[among]
        squares, determinants = kalman.innovations(
            objects["mean"], objects["covariance"], as_rows(centres), _noise(scan, discs)[among]
        )
        costs = squares + np.log(determinants) - _TRACK_BONUS * objects["is_track"][:, None] - _UNMATCHED
        is_near = np.abs(_positions(objects)[:, None] - centres) < _FARTHEST_MATCH
        costs = np.where(is_near & (squares < _GATE), np.minimum(costs, 0.0), 0.0)
        columns, rows = linear_sum_assignment(costs.T)
        is_pair = costs[rows, columns] < 0
        return rows[is_pair], among[columns[is_pair]]

    def _correct(self, scan: PlacedScan, found: Detections, rows: Ints, matched: Ints) -> None:
        objects, discs = self._objects[rows], Discs(*[each[matched] for each in found.discs])
        objects["is_legs"] = found.is_legs[matched]
        if len(bodies := np.flatnonzero(~objects["is_legs"])):
            # The radius that earlier scans gave fixes the centre of a body that is partly hidden.
            hits = np.flatnonzero(np.isin(found.labels, matched[bodies]))
            hits = hits[found.labels[hits].argsort(kind="stable")]
            labels, known = matched[bodies].searchsorted(found.labels[hits]), objects[bodies]
            starts = np.where(np.bincount(labels) > 1, discs.centres[bodies], _positions(known))
            fit, _ = fit_discs(
                scan.hits[hits], labels, starts, known["radius"], known["radius_variance"] ** 0.5
            )
            discs.centres[bodies], discs.covariances[bodies] = fit.centres, fit.covariances
            objects["radius"][bodies] = fit.radii.clip(*RADII)
            objects["radius_variance"][bodies] = fit.covariances[:, 2, 2].clip(max=RADIUS_SPREAD**2)
        objects["mean"], objects["covariance"] = kalman.corrected(
            objects["mean"], objects["covariance"], as_rows(discs.centres), _noise(scan, discs)
        )
        objects["seen_at"] = scan.time
        self._objects[rows] = objects

    def _start(self, scan: PlacedScan, found: Detections, new: Ints) -> Ints:
        """Makes a candidate of each of these detections, and gives their numbers."""
        objects, discs = np.zeros(len(new), _OBJECT), Discs(*[each[new] for each in found.discs])
        objects["number"] = self._count + np.arange(len(new))
        objects["mean"], objects["covariance"] = kalman.started(as_rows(discs.centres), _noise(scan, discs))
        objects["radius"], objects["radius_variance"] = discs.radii.clip(*RADII), RADIUS_SPREAD**2
        objects["start"], objects["is_legs"] = discs.centres, found.is_legs[new]
        objects["seen_at"] = objects["possible_at"] = scan.time
        self._objects, self._count = np.append(self._objects, objects), self._count + len(new)
        return np.asarray(objects["number"])

    def _confirm(self, owned: OwnedScan) -> None:
        """Makes tracks of the candidates that have moved, and candidates again of false alarms."""
        objects, scan, owners = self._objects, owned.scan, owned.owners
        rows = np.flatnonzero((objects["seen_at"] == scan.time) & ~objects["has_travelled"])
        asked, numbers = objects[rows], objects["number"][rows]
        moving = self._evidence.update(owned, numbers)
        hits = np.bincount(numbers.searchsorted(owners[np.isin(owners, numbers)]), minlength=len(rows))
        shares = moving / np.maximum(hits, 1)
        has_moved = (moving >= _LEAST_HITS) & (shares >= _LEAST_SHARE)
        has_moved &= np.abs(_velocities(asked)) > _LEAST_SPEED
        asked["evidence"] = has_moved * (asked["evidence"] + 1 + (shares >= _CLEAR_SHARE))
        asked["moved_at"][has_moved] = scan.time
        doubts = np.sqrt(asked["covariance"][:, 2, 2] + asked["covariance"][:, 3, 3])
        is_new = ~asked["is_track"] & (asked["evidence"] >= 2) & (doubts < _SPEED_DOUBT * math.sqrt(2))
        asked["is_track"] = is_new | (asked["is_track"] & (scan.time - asked["moved_at"] < _PROBATION))
        is_far = np.abs(_positions(asked) - asked["start"]) > _TRAVEL
        asked["has_travelled"] = asked["is_track"] & has_moved & is_far & ~is_new
        is_suspect = (moving > 0) & (np.abs(_velocities(asked)) > _WALKING) & ~asked["is_track"]
        is_suspect &= np.abs(_positions(asked) - scan.origin) > FAR
        self.vacated = _ways_of(asked[is_new | is_suspect])
        objects[rows] = asked

    def _prune(self, scan: PlacedScan) -> None:
        """Drops what has not been seen for long, what the rays pass through, and doubles."""
        objects, positions = self._objects, _positions(self._objects)
        is_seen = objects["seen_at"] == scan.time
        objects["possible_at"][is_seen | (scan.depth_behind(positions) < objects["radius"])] = scan.time
        is_kept = np.where(
            objects["is_track"],
            scan.time - objects["possible_at"] < _VANISHING,
            scan.time - objects["seen_at"] < _CANDIDATE_COASTING,
        )
        self._objects = objects[is_kept & ~_are_doubles(objects, is_kept)]


def _positions(objects: np.ndarray) -> np.ndarray:
    return np.asarray(objects["mean"][:, 0] + 1j * objects["mean"][:, 1])


def _velocities(objects: np.ndarray) -> np.ndarray:
    return np.asarray(objects["mean"][:, 2] + 1j * objects["mean"][:, 3])


def _noise(scan: PlacedScan, discs: Discs) -> Floats:
    """The (m, 2, 2) covariances of measured centres."""
    variances = _SHAPE_NOISE**2 + scan.error.at(np.abs(discs.centres - scan.origin)) ** 2
    return discs.covariances[:, :2, :2] + variances[:, None, None] * np.eye(2)


def _are_doubles(objects: np.ndarray, is_kept: Bools) -> Bools:
    """Which objects lie on a track that was seen later, or as late and is older."""
    tracks = objects[objects["is_track"] & is_kept]
    distances = np.abs(_positions(objects)[:, None] - _positions(tracks))
    overlaps = distances < _OVERLAP * np.maximum(objects["radius"][:, None], tracks["radius"])
    lead = tracks["seen_at"] - objects["seen_at"][:, None]
    is_better = (lead > 0) | ((lead == 0) & (tracks["number"] < objects["number"][:, None]))
    return np.asarray((overlaps & is_better).any(axis=1))


def _ways_of(objects: np.ndarray) -> Tracks:
    """Discs from where each object is towards where it was first seen."""
    if not len(objects):
        return NO_TRACKS
    back = objects["start"] - _positions(objects)
    back *= _LONGEST_WAY / np.maximum(np.abs(back), _LONGEST_WAY)
    places = (_positions(objects) + np.linspace(0, back, _WAY_DISCS)).ravel()
    return Tracks(("",) * len(places), places, np.zeros_like(places), np.tile(objects["radius"], _WAY_DISCS))
