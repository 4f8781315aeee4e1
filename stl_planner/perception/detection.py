"""Finds what may be people among a scan's segments: discs, and pairs of legs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.complex_points import as_rows
from stl_planner.perception.placed_scan import RANGE_NOISE, PlacedScan
from stl_planner.perception.segmentation import Segments

RADII = (0.2, 0.6)
"""The least and the greatest radius of a track, in metres."""
USUAL_RADIUS, RADIUS_SPREAD = 0.27, 0.06
"""A person's, and its standard deviation, in metres."""
_CENTRE_SPREAD = 0.2
"""Metres: the standard deviation of a centre, along a direction in which the hits do not fix it."""
_WORST_FIT = 0.045
"""The root mean square, in metres, by which hits may miss their circle. A torso is not quite round."""
_OVERSIZE = 1.25
"""A fitted radius may exceed the greatest by this factor. A flatter segment is a wall."""
_ITERATIONS = 4
_LEG_WIDTH = 0.3
"""Metres. A narrower object is a leg, or two that are together."""
_LEG_RADIUS = 0.05
_STRIDE = 0.7
"""The most metres between a person's legs."""
_PAIR_SPREAD, _LEG_SPREAD = 0.06, 0.18
"""The standard deviations, in metres, of a person's centre about that of both legs, and of one."""


class Discs(NamedTuple):
    """m estimates of a circle."""

    centres: np.ndarray
    radii: Floats
    covariances: Floats
    """(m, 3, 3), of x, y and the radius."""


class Detections(NamedTuple):
    """m objects in one scan."""

    discs: Discs
    is_legs: Bools
    """(m,) whether it is one or two narrow things, whose hits do not lie on its circle."""
    labels: Ints
    """The detection of each of the scan's hits, or -1."""


def detect(scan: PlacedScan, segments: Segments) -> Detections:
    """Fits a circle to each segment, drops those that are too flat or too large, and pairs legs."""
    points, count = scan.hits[segments.hits], len(segments.counts)
    offsets = segments.means(points) - scan.origin
    away, spacings = offsets / np.abs(offsets), np.abs(offsets) * scan.increment
    halves = (segments.widths + spacings) / 2
    radii = np.clip(halves, np.where(segments.is_whole, RADII[0], USUAL_RADIUS), RADII[1])
    # The mean of a half circle's hits lies π/4 of the radius before its centre.
    guess = scan.origin + offsets + away * radii * np.pi / 4
    discs, misfits = fit_discs(points, segments.labels, guess, radii, np.full(count, RADIUS_SPREAD))
    is_leg = _are_legs(segments, offsets, 2 * halves) | (discs.radii < _LEG_WIDTH / 2)
    is_disc = (misfits < _WORST_FIT) & (np.maximum(discs.radii, halves) < _OVERSIZE * RADII[1])
    is_disc &= ((discs.centres - scan.origin - offsets) * away.conj()).real > 0
    owners, legs = np.arange(count), np.flatnonzero(is_leg)
    if len(legs):
        places = scan.origin + offsets[legs] + _LEG_RADIUS * away[legs]
        partners = _partners(places)
        owners[legs] = np.minimum(legs, legs[partners])
        spreads = np.where(legs[partners] == legs, _LEG_SPREAD, _PAIR_SPREAD)
        discs.centres[legs], discs.radii[legs] = (places + places[partners]) / 2, USUAL_RADIUS
        discs.covariances[legs] = spreads[:, None, None] ** 2 * np.eye(3)
    is_kept = (is_leg | is_disc) & (owners == np.arange(count))
    labels = np.full(len(scan.hits), -1)
    labels[segments.hits] = np.where(is_kept, np.cumsum(is_kept) - 1, -1)[owners][segments.labels]
    return Detections(Discs(*[each[is_kept] for each in discs]), is_leg[is_kept], labels)


def fit_discs(
    points: np.ndarray, labels: Ints, centres: np.ndarray, radii: Floats, radius_spreads: Floats
) -> tuple[Discs, Floats]:
    """m circles through (n,) complex points, and the root mean square by which each misses its points.

    `labels` ascend from 0 to m - 1. It takes Gauss-Newton steps on the points' distances from the circle,
    with a Gaussian prior at the (m,) `centres` and `radii`. One batch serves all circles, which a call of
    SciPy's least squares for each would not.
    """
    counts = np.bincount(labels)
    firsts, prior = np.cumsum(counts) - counts, np.column_stack([as_rows(centres), radii])
    weights = np.full(prior.shape, (RANGE_NOISE / _CENTRE_SPREAD) ** 2)
    weights[:, 2] = (RANGE_NOISE / radius_spreads) ** 2
    fit, rows, damping = prior.copy(), np.ones((len(points), 4)), weights[:, :, None] * np.eye(3)
    for _ in range(_ITERATIONS):
        offsets = points - (fit[:, 0] + 1j * fit[:, 1])[labels]
        distances = np.abs(offsets) + 1e-12
        rows[:, 0], rows[:, 1] = offsets.real / distances, offsets.imag / distances
        rows[:, 3] = distances - fit[labels, 2]
        sums = np.add.reduceat(rows[:, :, None] * rows[:, None, :], firsts)
        normal, gradient = sums[:, :3, :3] + damping, sums[:, :3, 3] + weights * (prior - fit)
        steps = np.linalg.solve(normal, gradient[..., None])[..., 0]
        fit += steps.clip(-_CENTRE_SPREAD, _CENTRE_SPREAD)
    misfits = np.sqrt(sums[:, 3, 3] / counts)
    covariances = np.linalg.inv(normal) * np.maximum(misfits, RANGE_NOISE)[:, None, None] ** 2
    return Discs(fit[:, 0] + 1j * fit[:, 1], fit[:, 2], covariances), misfits


def _are_legs(segments: Segments, places: np.ndarray, widths: Floats) -> Bools:
    """Which segments are narrow and whole, or are one of two narrow ones that hide only each other."""
    is_narrow, (opens, closes) = widths < _LEG_WIDTH, segments.is_open
    is_pair = (is_narrow & opens)[:-1] & (is_narrow & closes)[1:] & (np.abs(np.diff(places)) < _STRIDE)
    return np.asarray((is_narrow & opens & closes) | np.append(is_pair, False) | np.append(False, is_pair))


def _partners(legs: np.ndarray) -> Ints:
    """For each leg the nearest other, if that is mutual and within a stride; else the leg itself."""
    rows, own = as_rows(legs), np.arange(len(legs))
    distances, nearest = cKDTree(rows).query(rows, [2], distance_upper_bound=_STRIDE)
    partners = np.where(distances[:, 0] < np.inf, nearest[:, 0], own)
    return np.where(partners[partners] == own, partners, own)
