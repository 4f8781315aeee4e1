"""Dubins paths: the ways from one pose to another in three arcs or lines, with a least turning radius.

Points are complex numbers in metres, and headings are in radians.
"""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Floats

TURNS = np.array([(1, 0, 1), (-1, 0, -1), (1, 0, -1), (-1, 0, 1), (1, -1, 1), (-1, 1, -1)])
"""The six kinds of path. Each of their three parts turns left (1), turns right (-1) or is straight (0)."""
REVERSING_TURNS = np.vstack([TURNS, TURNS, -TURNS])
"""The kinds of `signed_part_lengths`."""
_ROUNDING = 1e-6


def part_lengths(start: np.ndarray, heading: Floats, end: np.ndarray, final: Floats, radius: float) -> Floats:
    """The (..., 6 kinds, 3 parts) lengths between poses that broadcast together, or NaN for no path."""
    kinds = []
    for first, middle, last in TURNS.tolist():
        between = end - start + 1j * radius * (last * np.exp(1j * final) - first * np.exp(1j * heading))
        apart, bearing = np.abs(between), np.angle(between)
        with np.errstate(invalid="ignore"):
            if middle:
                swing = np.arccos(apart / (4 * radius)) + math.pi / 2
                enter, leave = bearing + first * swing, bearing - first * swing
                length = radius * _arc(middle * (leave - enter))
            else:
                length = np.sqrt(apart**2 - ((first - last) * radius) ** 2)
                enter = leave = bearing + np.arctan2((first - last) * radius, length)
            arcs = radius * _arc(first * (enter - heading)), radius * _arc(last * (final - leave))
        kinds.append(np.stack([arcs[0], length, arcs[1]], axis=-1))
    return np.stack(kinds, axis=-2)


def signed_part_lengths(
    start: np.ndarray, heading: Floats, end: np.ndarray, final: Floats, radius: float
) -> Floats:
    """As `part_lengths`, for 18 kinds of path whose parts are driven backwards where they are negative.

    They are the Dubins paths, and those for either gear with each arc taken the shorter way round its circle.
    That gives the Reeds-Shepp paths of three parts.
    """
    ahead = part_lengths(start, heading, end, final, radius)
    both = np.concatenate([ahead, -part_lengths(start, heading + math.pi, end, final + math.pi, radius)], -2)
    circle = math.tau * radius
    return np.concatenate(
        [ahead, both - np.abs(np.tile(TURNS, (2, 1))) * circle * np.round(both / circle)], -2
    )


def points_along(
    start: np.ndarray, heading: Floats, turns: Floats, lengths: Floats, radius: float, chords: int
) -> np.ndarray:
    """(n, parts * `chords` + 1) points on paths with (n,) poses and (n, parts) `turns` and `lengths`."""
    arcs = np.repeat(lengths / chords, chords, axis=1)
    angles = np.repeat(turns, chords, axis=1) * arcs / radius
    directions = heading[:, None] + np.cumsum(angles, axis=1) - angles / 2
    moves = arcs * np.sinc(angles / math.tau) * np.exp(1j * directions)
    return np.cumsum(np.column_stack([start, moves]), axis=1)


def _arc(angle: Floats) -> Floats:
    """The angle within one turn. One just below zero is none, and not a full circle."""
    return np.maximum((angle + _ROUNDING) % math.tau - _ROUNDING, 0)
