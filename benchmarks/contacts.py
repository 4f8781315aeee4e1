"""The judge of contacts between a robot's disc and a scene. It imports nothing from stl_planner."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.scene import Scene

CLOSING = 0.1
"""The speed towards a mover, in m/s, above which a contact is the robot's fault."""
KNOWN_AFTER = 1.5
"""Seconds for which a mover must have existed for that."""


class Contact(NamedTuple):
    """The start of an overlap: the robot's own speed towards `name`, and the seconds that it had existed."""

    time: float
    name: str
    closing: float
    age: float

    @property
    def is_at_fault(self) -> bool:
        return self.closing > CLOSING and self.age >= KNOWN_AFTER

    def __str__(self) -> str:
        age = f", {self.age:.1f} s after it appeared" if self.age < KNOWN_AFTER else ""
        verb = "drove into" if self.is_at_fault else "touched"
        return f"{verb} {self.name} at {self.time:.2f} s, closing at {self.closing:.2f} m/s{age}"


class ContactJudge:
    """Follows a robot of `radius` metres. An overlap is one contact, however long it lasts."""

    def __init__(self, scene: Scene, radius: float) -> None:
        self._scene, self._radius = scene, radius
        self._touching: set[str] = set()
        self.contacts: list[Contact] = []
        self.least_gap = math.inf

    def follow(self, times: np.ndarray, points: np.ndarray) -> None:
        """Takes the next (n,) samples of the robot's centre, from the last one of the call before."""
        velocities, touching, begun = np.diff(points) / np.diff(times), set(), []
        for name, offsets, radius, first, last in self._obstacles(times, points):
            gaps = least_lengths(offsets) - radius - self._radius
            gaps[(times[1:] <= first) | (times[:-1] >= last)] = math.inf
            self.least_gap = min(self.least_gap, float(gaps.min()))
            overlaps = gaps < 0
            for step in np.flatnonzero(overlaps & ~np.append(name in self._touching, overlaps[:-1])):
                closing = (velocities[step] * np.exp(-1j * np.angle(offsets[step]))).real
                time = float(times[step + 1])
                begun.append(Contact(time, name, float(closing), float(time - first)))
            if overlaps[-1]:
                touching.add(name)
        self._touching = touching
        self.contacts += sorted(begun)

    def _obstacles(
        self, times: np.ndarray, points: np.ndarray
    ) -> Iterator[tuple[str, np.ndarray, float, float, float]]:
        """The name, the (n,) offsets from the robot, the radius, and the first and last time of each."""
        scene, ever = self._scene, (-math.inf, math.inf)
        distances = np.abs(scene.posts - points[0])
        # No other post can be touched, or be the nearest.
        reach = max(distances.min(initial=math.inf), scene.post_radius + self._radius)
        for index in np.flatnonzero(distances <= reach + np.abs(np.diff(points)).sum()):
            yield f"post {index}", scene.posts[index] - points, scene.post_radius, *ever
        for index, (low, high) in enumerate(scene.walls):
            nearest = points.real.clip(low.real, high.real) + 1j * points.imag.clip(low.imag, high.imag)
            yield f"wall {index}", nearest - points, 0.0, *ever
        for mover in scene.present(times[0], times[-1]):
            yield mover.name, mover.at(times) - points, mover.radius, mover.times[0], mover.times[-1]


def least_lengths(offsets: np.ndarray) -> np.ndarray:
    """The (n - 1,) least lengths of a vector that changes linearly between its (n,) samples."""
    starts, changes = offsets[:-1], np.diff(offsets)
    shares = -(starts * changes.conj()).real / np.maximum(np.abs(changes) ** 2, 1e-18)
    return np.abs(starts + shares.clip(0, 1) * changes)
