"""The state of an online monitor as plain values, from which another process can go on."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.zero import FAILED_ZERO

_MOST_VALUES = 10_000
"""Of a saved history, which is then 54 kB at most."""
_LEAST, _MOST = float(np.finfo(np.float32).tiny), float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class SavedMonitor:
    """The fields of an `OnlineMonitor`. Terms are the numbers of rows in a `TermTable`."""

    clauses: tuple[int, ...]
    """The mission's own, to check that it is still the same."""
    left: tuple[int, ...]
    step: int
    time: float
    variables: tuple[float, ...]
    leaves: tuple[int, ...]
    open: tuple[tuple[int, float], ...]
    """Leaves, with their robustness so far in the present step."""
    history: str | None
    """That in the earlier steps, from `packed`. Only the reported robustness needs it, and no verdict."""
    forgotten_robustness: float
    clearance: float
    touched_map_at: float | None
    broken_at: float | None
    excused_until: float
    signals: tuple[tuple[str, float], ...]


def packed(history: Collection[list[float]]) -> str | None:
    """Rows of robustness as text, in single precision with their signs kept. None if they are too many."""
    if len(history) * len(next(iter(history), ())) > _MOST_VALUES:
        return None
    values = np.array(list(history), dtype=float)
    sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values).clip(_LEAST, _MOST), np.abs(values))
    return base64.b64encode(zlib.compress(np.copysign(sizes, values).astype("<f4").tobytes(), 1)).decode()


def unpacked(text: str, width: int) -> Floats:
    """The (rows, width) table that was `packed`. Raises ValueError."""
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text), 4 * _MOST_VALUES)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    values = np.frombuffer(data, "<f4").astype(float).reshape(-1, max(width, 1))
    return np.where(values == -_LEAST, FAILED_ZERO, values)
