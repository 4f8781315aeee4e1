"""The functions that a spec's arithmetic may call."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple


class Function(NamedTuple):
    """`evaluate(library, *arguments)` works on NumPy's arrays and on CasADi's symbols."""

    evaluate: Callable[..., Any]
    least_arguments: int = 1
    most_arguments: float = 1


def _named(name: str) -> Callable[..., Any]:
    return lambda library, *arguments: getattr(library, name)(*arguments)


def _extreme(numpy_name: str, casadi_name: str) -> Callable[..., Any]:
    # NumPy's fmin would pass over an argument that is undefined.
    return lambda library, *arguments: reduce(
        getattr(library, numpy_name if library.__name__ == "numpy" else casadi_name), arguments
    )


def _wrap(library: Any, angle: Any) -> Any:
    return angle - math.tau * library.ceil((angle - math.pi) / math.tau)


def _norm(library: Any, *arguments: Any) -> Any:
    return library.sqrt(sum(argument * argument for argument in arguments))


FUNCTIONS = {
    "abs": Function(_named("fabs")),
    **{name: Function(_named(name)) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")},
    "atan2": Function(_named("arctan2"), 2, 2),
    "wrap": Function(_wrap),
    "min": Function(_extreme("minimum", "fmin"), 2, math.inf),
    "max": Function(_extreme("maximum", "fmax"), 2, math.inf),
    "norm": Function(_norm, 1, math.inf),
}
