"""Trees of minima and maxima, and the one fold that evaluates them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, TypeVar

import numpy as np

Leaf = TypeVar("Leaf", covariant=True)
Value = TypeVar("Value")


@dataclass(frozen=True)
class MinMax(Generic[Leaf]):
    """The minimum, or else the maximum, of its operands: an `and` or an `or` in terms of robustness."""

    is_minimum: bool
    operands: tuple[MinMax[Leaf] | Leaf, ...]


def minimum(values: list[Any]) -> Any:
    """Element by element. That of no values is infinite."""
    return reduce(np.minimum, values) if values else np.inf


def maximum(values: list[Any]) -> Any:
    """Element by element. That of no values is minus infinity."""
    return reduce(np.maximum, values) if values else -np.inf


def fold(
    root: object,
    of_leaf: Callable[[Any], Value],
    of_minimum: Callable[[list[Value]], Value] = minimum,
    of_maximum: Callable[[list[Value]], Value] = maximum,
) -> Value:
    """The value of a `MinMax` tree, or of a term's `and` and `or` nodes, from the values of its leaves.

    By default values are arrays. Other pairs of functions give sets (intersection and union), truths (`all`
    and `any`) or a new tree. A node that stands in several places is evaluated once.
    """
    if getattr(root, "is_minimum", None) is None:
        return of_leaf(root)
    done: dict[int, Value] = {}
    pending: list[tuple[Any, bool]] = [(root, False)]
    while pending:
        node, is_opened = pending.pop()
        if is_opened:
            join = of_minimum if node.is_minimum else of_maximum
            done[id(node)] = join([done[id(operand)] for operand in node.operands])
        elif id(node) in done:
            continue
        elif getattr(node, "is_minimum", None) is None:
            done[id(node)] = of_leaf(node)
        else:
            pending.append((node, True))
            pending.extend([(operand, False) for operand in reversed(node.operands)])
    return done[id(root)]


def mapped(root: object, of_leaf: Callable[[Any], Value], negated: bool = False) -> MinMax[Value] | Value:
    """A tree with each leaf replaced. If the new leaves are `negated`, minima and maxima change places."""

    def node(is_minimum: bool) -> Callable[[list[Any]], Any]:
        return lambda operands: MinMax(is_minimum, tuple(operands))

    return fold(root, of_leaf, node(not negated), node(negated))
