"""Calls a CasADi function on many NumPy rows at once, without CasADi's slow per-element conversion."""

from __future__ import annotations

import threading

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic

_MAX_ENTRIES = 20_000
"""Numbers in one set of buffers. More rows are done in parts, since CasADi is slow to map over many."""
_MAX_CACHED_SIZES = 16
"""Batch sizes past which a thread's oldest buffers are dropped."""
_SIZE_BITS = 4
"""Significant bits to which a batch size is rounded up: few buffers are made, and at most 1/8 is wasted."""
_ACCUMULATED_ROWS = 32
"""Repeats in one call to CasADi. Fewer are padded, which costs less than a function for each number."""


class Batched:
    """A function from vectors to vectors, applied to each row of its arguments. Safe across threads."""

    def __init__(self, arguments: list[Symbolic], results: list[Symbolic]) -> None:
        self.function = ca.Function("batched", arguments, [ca.densify(ca.vec(ca.SX(r))) for r in results])
        self._most_rows = max(1, _MAX_ENTRIES // (self.function.nnz_in() + self.function.nnz_out()))
        self._local = threading.local()

    def __call__(self, *arguments: Floats) -> list[Floats]:
        """Each result as (rows, its size), given each argument as (rows, its size)."""
        count = len(arguments[0])
        if count > self._most_rows:
            starts = range(0, count, self._most_rows)
            parts = [self(*[argument[at : at + self._most_rows] for argument in arguments]) for at in starts]
            return [np.concatenate(results) for results in zip(*parts, strict=True)]
        buffers = self._buffers(count)
        for array, argument in zip(buffers.arguments, arguments, strict=True):
            array[:count] = argument.reshape(count, array.shape[1])
        buffers.run()
        return [result[:count].copy() for result in buffers.results]

    def _buffers(self, rows: int) -> _Buffers:
        """This thread's buffers for at least so many rows."""
        grain = 1 << max(0, rows.bit_length() - _SIZE_BITS)
        size = max(1, -(-rows // grain) * grain)
        cache: dict[int, _Buffers] = vars(self._local).setdefault("cache", {})
        if size not in cache:
            if len(cache) > _MAX_CACHED_SIZES:
                del cache[next(iter(cache))]
            cache[size] = _Buffers(self.function, self.function.map(size), size)
        return cache[size]


class Accumulated:
    """A function whose result is its next first argument, as a state is. Safe across threads."""

    def __init__(self, function: ca.Function) -> None:
        self._function, self._local = function, threading.local()

    def __call__(self, first: Floats, *arguments: Floats) -> Floats:
        """`first` and each result after it, as (rows + 1, its size), given the other arguments' rows."""
        if not hasattr(self._local, "buffers"):
            repeated = self._function.mapaccum(_ACCUMULATED_ROWS, {"base": _ACCUMULATED_ROWS})
            self._local.buffers = _Buffers(self._function, repeated, _ACCUMULATED_ROWS)
        buffers, count = self._local.buffers, len(arguments[0])
        (carried, *arrays), (result,) = buffers.arguments, buffers.results
        results = np.empty((count + 1, len(first)))
        results[0] = first
        for at in range(0, count, _ACCUMULATED_ROWS):
            carried[0], rows = results[at], min(_ACCUMULATED_ROWS, count - at)
            for array, argument in zip(arrays, arguments, strict=True):
                array[:rows] = argument[at : at + rows].reshape(rows, -1)
            buffers.run()
            results[at + 1 : at + 1 + rows] = result[:rows]
        return results


class _Buffers:
    """NumPy arrays bound to a `repeated` function, with a row for each of `size` calls of a `single` one.

    `run` fills `results` from `arguments`.
    """

    def __init__(self, single: ca.Function, repeated: ca.Function, size: int) -> None:
        self._repeated = repeated
        self._buffer, self.run = repeated.buffer()
        self.arguments = [np.zeros((size, single.nnz_in(index))) for index in range(single.n_in())]
        self.results = [np.zeros((size, single.nnz_out(index))) for index in range(single.n_out())]
        for bind, arrays in ((self._buffer.set_arg, self.arguments), (self._buffer.set_res, self.results)):
            for index, array in enumerate(arrays):
                if array.size:
                    bind(index, array.data)
