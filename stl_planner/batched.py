"""Calls a CasADi function on many NumPy rows at once, without CasADi's slow per-element conversion."""

from __future__ import annotations

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic


class Batched:
    """A function from vectors to vectors, applied to each row of its arguments. Safe across threads."""

    def __init__(self, arguments: list[Symbolic], results: list[Symbolic]) -> None:
        self.function = ca.Function("batched", arguments, [ca.densify(ca.vec(ca.SX(r))) for r in results])
        self._widths_in = [self.function.nnz_in(i) for i in range(len(arguments))]
        self._widths_out = [self.function.nnz_out(i) for i in range(len(results))]
        self._mapped: dict[int, ca.Function] = {}

    def __call__(self, *arguments: Floats) -> list[Floats]:
        count = len(arguments[0])
        # Sizes are rounded up, so that few mapped functions are ever kept.
        grain = 1 << max(0, count.bit_length() - 4)
        size = max(1, -(-count // grain) * grain)
        if size not in self._mapped:
            self._mapped[size] = self.function.map(size)
        buffer, run = self._mapped[size].buffer()
        padded = [np.zeros((size, width)) for width in self._widths_in]
        results = [np.empty((size, width)) for width in self._widths_out]
        for index, (array, argument) in enumerate(zip(padded, arguments, strict=True)):
            array[:count] = np.reshape(argument, (count, array.shape[1]))
            if array.size:
                buffer.set_arg(index, array.data)
        for index, result in enumerate(results):
            if result.size:
                buffer.set_res(index, result.data)
        run()
        return [result[:count] for result in results]
