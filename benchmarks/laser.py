"""A planar laser at the robot's centre. It imports nothing from stl_planner."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from benchmarks.scene import Scene

RAYS = 360
ANGLE_MIN = -math.pi
INCREMENT = math.tau / RAYS
RANGE = 10.0
"""Metres."""
NOISE = 0.01
"""The standard deviation of a range, in metres."""
_DIRECTIONS = np.exp(1j * (ANGLE_MIN + INCREMENT * np.arange(RAYS)))


def true_ranges(scene: Scene, time: float, pose: Sequence[float]) -> np.ndarray:
    """(RAYS,) metres to the first surface, or infinity beyond `RANGE`. No shape is seen from inside."""
    origin, heading = complex(*pose[:2]), np.exp(1j * pose[2])
    centres, radii = scene.discs(time)
    ranges = _to_discs((centres - origin) / heading, radii)
    for low, high in scene.walls:
        ranges = np.minimum(ranges, _to_box(low - origin, high - origin, heading * _DIRECTIONS))
    return np.where(ranges <= RANGE, ranges, np.inf)


def measured_ranges(
    scene: Scene, time: float, pose: Sequence[float], random: np.random.Generator
) -> np.ndarray:
    return np.maximum(true_ranges(scene, time, pose) + random.normal(0, NOISE, RAYS), 0.0)


def _to_discs(centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Centres are in the laser's axes. A disc is tested only against the rays within its angular width."""
    is_outside = np.abs(centres) > radii
    centres, radii = centres[is_outside], radii[is_outside]
    bearings, halves = np.angle(centres) - ANGLE_MIN, np.arcsin(radii / np.abs(centres))
    first = np.ceil((bearings - halves) / INCREMENT).astype(int)
    counts = np.floor((bearings + halves) / INCREMENT).astype(int) - first + 1
    discs = np.repeat(np.arange(len(centres)), counts)
    rays = (first[discs] + np.arange(len(discs)) - (np.cumsum(counts) - counts)[discs]) % RAYS
    along = centres[discs] / _DIRECTIONS[rays]
    ranges = np.full(RAYS, np.inf)
    np.minimum.at(ranges, rays, along.real - np.sqrt(np.maximum(radii[discs] ** 2 - along.imag**2, 0.0)))
    return ranges


def _to_box(low: complex, high: complex, directions: np.ndarray) -> np.ndarray:
    """The slab method, for rays from 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        xs = np.sort(np.divide.outer([low.real, high.real], directions.real), axis=0)
        ys = np.sort(np.divide.outer([low.imag, high.imag], directions.imag), axis=0)
    enters, leaves = np.maximum(xs[0], ys[0]), np.minimum(xs[1], ys[1])
    return np.where((enters > 0) & (enters <= leaves), enters, np.inf)
