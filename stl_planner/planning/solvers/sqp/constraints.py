"""The inequalities of an SQP step, each a linear form in one sample's variables and predicates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats, Ints


class ConstraintKind:
    """The values of `Constraints.kind`. They are plain integers, since NumPy is slow to take an enum."""

    SPEC = 0
    """A leaf of the witness: at least the robustness."""
    LIMIT = 1
    """A bound on the position, or on any state between samples."""
    WALL = 2
    """A corridor's plane: room beyond it is worth something."""
    ROOM = 3
    """A leaf of the witness once more, for the room that a brisk plan seeks."""


class Constraints(NamedTuple):
    """Row i is weights[i] · extended[step[i], columns[i]] + offset[i], with two columns to a row.

    `extended` has each sample's variables, followed by its predicates' values.
    """

    step: Ints
    columns: Ints
    weights: Floats
    offset: Floats
    kind: Ints
    room: Floats
    """The margin, beyond what the row must keep, whose lack costs its square."""
    group: Ints
    """The rows of one sample and group share that cost: only the one that lacks most is charged."""

    @classmethod
    def single(
        cls, step: Ints, column: Ints, kind: int, sign: float = 1.0, offset: float = 0.0
    ) -> Constraints:
        """Rows sign × one entry + offset."""
        count = len(step)
        weights, zeros = np.zeros((count, 2)), np.zeros(count, dtype=np.intp)
        weights[:, 0] = sign
        columns, room = column.repeat(2).reshape(count, 2), np.zeros(count)
        return cls(step, columns, weights, room + offset, zeros + kind, room, zeros)

    @classmethod
    def walls(cls, planes: Floats, corners: Ints, room: float) -> Constraints:
        """Each plane in use, on each of the `corners` (pairs of columns) of its step."""
        step, plane = np.nonzero(np.any(planes[:, :, :2], axis=2))
        used = np.repeat(planes[step, plane], len(corners), axis=0)
        columns = np.tile(corners, (len(step), 1))
        rows = cls(
            np.repeat(step, len(corners)),
            columns,
            used[:, :2],
            used[:, 2],
            np.full(len(used), ConstraintKind.WALL),
            np.full(len(used), room),
            np.zeros(len(used), int),
        )
        # The start cannot be moved.
        return rows.take((rows.step > 0) | (columns[:, 0] != corners[0, 0]))

    @classmethod
    def joined(cls, parts: list[Constraints]) -> Constraints:
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: np.ndarray) -> Constraints:
        """The rows with these indices, or those that a mask picks."""
        indices = chosen.nonzero()[0] if chosen.dtype == bool else chosen
        return Constraints._make([field.take(indices, axis=0) for field in self])

    def groups(self) -> tuple[Ints, Ints]:
        """One row of each (sample, group), and for each row the number of its own among those."""
        keys = self.group * (self.step.max(initial=0) + 1) + self.step
        return np.unique(keys, return_index=True, return_inverse=True)[1:]

    def values(self, extended: Floats) -> Floats:
        picked = extended.take(self._entries(extended.shape[1])) * self.weights
        return picked[:, 0] + picked[:, 1] + self.offset

    def gradients(self, slopes: Floats) -> Floats:
        picked = slopes.reshape(-1, slopes.shape[2]).take(self._entries(slopes.shape[1]), axis=0)
        return np.einsum("ik,ikj->ij", self.weights, picked)

    def spread(self, multipliers: Floats, shape: tuple[int, ...]) -> Floats:
        """The weight that `multipliers` put on each entry of the extended table."""
        weights = (self.weights * multipliers[:, None]).ravel()
        totals = np.bincount(self._entries(shape[1]).ravel(), weights, minlength=shape[0] * shape[1])
        return totals.reshape(shape).astype(float, copy=False)

    def _entries(self, width: int) -> Ints:
        """Each row's two places in the flattened table, which is so wide."""
        return self.step.repeat(2).reshape(-1, 2) * width + self.columns
