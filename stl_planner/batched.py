"""Calls a CasADi function on many NumPy rows at once, without CasADi's slow per-element conversion."""

from __future__ import annotations

import threading

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic

_MAX_CACHED_ENTRIES = 200_000
"""Buffers larger than this are not kept between calls."""
_MAX_CACHED_SIZES = 16
"""Batch sizes past which a thread's oldest buffers are dropped."""
_SIZE_BITS = 4
"""Significant bits to which a batch size is rounded up: few buffers are made, and at most 1/8 is wasted."""


class Batched:
    """A function from vectors to vectors, applied to each row of its arguments. Safe across threads."""

    def __init__(self, arguments: list[Symbolic], results: list[Symbolic]) -> None:
        self.function = ca.Function("batched", arguments, [ca.densify(ca.vec(ca.SX(r))) for r in results])
        self._local = threading.local()

    def __call__(self, *arguments: Floats) -> list[Floats]:
        """Each result as (rows, its size), given each argument as (rows, its size)."""
        count = len(arguments[0])
        grain = 1 << max(0, count.bit_length() - _SIZE_BITS)
        size = max(1, -(-count // grain) * grain)
        cache: dict[int, _Buffers] = vars(self._local).setdefault("cache", {})
        buffers = cache.get(size) or _Buffers(self.function, size)
        if buffers.entries <= _MAX_CACHED_ENTRIES:
            if len(cache) > _MAX_CACHED_SIZES and size not in cache:
                del cache[next(iter(cache))]
            cache[size] = buffers
        for array, argument in zip(buffers.arguments, arguments, strict=True):
            array[:count] = argument.reshape(count, array.shape[1])
        buffers.run()
        return [result[:count].copy() for result in buffers.results]


class _Buffers:
    """NumPy arrays bound to `function`, mapped over `size` rows. `run` fills `results` from `arguments`."""

    def __init__(self, function: ca.Function, size: int) -> None:
        self._mapped = function.map(size)
        self._buffer, self.run = self._mapped.buffer()
        self.arguments = [np.zeros((size, function.nnz_in(index))) for index in range(function.n_in())]
        self.results = [np.zeros((size, function.nnz_out(index))) for index in range(function.n_out())]
        self.entries = sum(array.size for array in self.arguments + self.results)
        for bind, arrays in ((self._buffer.set_arg, self.arguments), (self._buffer.set_res, self.results)):
            for index, array in enumerate(arrays):
                if array.size:
                    bind(index, array.data)
