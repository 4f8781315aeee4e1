"""What a plan assumes of the signals: in words, and as values with which its trace can be checked."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Set

import numpy as np
from scipy.optimize import minimize

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples
from stl_planner.logic.signal_terms import signals_in
from stl_planner.logic.term import Kind, Term, all_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.mission.wording import listed
from stl_planner.monitoring.summary import Summary
from stl_planner.planning.signals.dependence import Dependence
from stl_planner.text import number_text, seconds

_MARGIN = 0.05
"""The robustness at which an assumed number is good enough."""
_MOST_FLIPS = 64
_ITERATIONS = 200


def in_words(mission: Mission, trace: Trace, dependence: Dependence | None) -> tuple[str, ...]:
    """A sentence for each signal of a plan's trace. With a signal that changes, there is a `dependence`."""
    found = []
    for name, first in mission.signals.items():
        values = trace.signals[name]
        changes = np.flatnonzero(np.diff(values, prepend=float(first)))
        if dependence is None or not len(changes):
            found.append(
                f"{name} stays {str(first).lower() if isinstance(first, bool) else number_text(first)}"
            )
        elif isinstance(first, bool):
            steps = [f"{str(bool(values[k])).lower()} by {seconds(trace.times[k])}" for k in changes]
            found.append(f"{name} becomes {listed(steps)}")
        else:
            conditions = listed(dependence.conditions(name))
            found.append(f"{name} changes so that {conditions} holds by {seconds(trace.times[changes[0]])}")
    return tuple(found)


def with_assumed_values(dependence: Dependence, free: Set[str]) -> Trace:
    """The trace with signals that change only where the plan needs that. They may still fail to meet it."""
    problem, trace = dependence.problem, dependence.trace
    mission, table = problem.mission, dependence.table(free)
    # The witness then leans on a signal only where nothing else will do.
    table = np.where(dependence.table() >= 0, dependence.table(), np.minimum(table, 0.0))
    summary = Summary.of(problem.term, dependence.leaves, table)
    rows, values = [], {name: float(value) for name, value in mission.signals.items()}
    for sample, needed in enumerate([] if summary is None else summary.needed):
        leaves = [leaf for leaf, is_needed in zip(dependence.leaves, needed, strict=True) if is_needed]
        asked = [
            (_condition(leaf), 1 + (leaf.kind is Kind.ALONG))
            for leaf in leaves
            if leaf.kind is not Kind.NO_JUMP
        ]
        asked = [
            (condition, count) for condition, count in asked if not signals_in(condition).isdisjoint(free)
        ]
        values = _values_for(mission, trace, sample, asked, values, sorted(free))
        rows.append(values)
    signals = {name: [row[name] for row in rows or [values] * len(trace.times)] for name in values}
    return Trace(trace.times, trace.states, trace.inputs, signals, sorted(free))


def _condition(leaf: Term) -> Term:
    return leaf if leaf.kind is Kind.ATOM else all_of(*leaf.operands)


def _values_for(
    mission: Mission,
    trace: Trace,
    sample: int,
    asked: list[tuple[Term, int]],
    present: dict[str, float],
    free: list[str],
) -> dict[str, float]:
    """Values near the `present` ones with which each condition holds at so many samples from `sample`."""

    def margin(values: Mapping[str, float]) -> float:
        least = _MARGIN
        for condition, count in asked:
            part, size = slice(sample, sample + count), len(trace.times[sample : sample + count])
            columns = {name: series[part] for name, series in trace.series.items()}
            samples = Samples(
                trace.times[part], columns | {name: np.full(size, x) for name, x in values.items()}
            )
            least = min(least, float(mission.robustness_at(condition, samples).min()))
        return max(least, -1e9)

    numbers = [name for name in free if not isinstance(mission.signals[name], bool)]
    for values in _flipped(present, [name for name in free if name not in numbers]):
        if margin(values) < 0 and numbers:

            def lack(guess: Floats, values: dict[str, float] = values) -> float:
                return -margin(values | dict(zip(numbers, guess.tolist(), strict=True)))

            start = np.array([values[name] for name in numbers])
            simplex = np.vstack([start, start + np.diag(_MARGIN * np.maximum(np.abs(start), 1))])
            found = minimize(
                lack,
                start,
                method="Nelder-Mead",
                options={"initial_simplex": simplex, "maxiter": _ITERATIONS},
            )
            values = values | dict(zip(numbers, found.x.tolist(), strict=True))  # noqa: PLW2901
        if margin(values) >= 0:
            return values
    return present


def _flipped(values: dict[str, float], names: list[str]) -> Iterator[dict[str, float]]:
    """`values` with some of the Boolean signals `names` changed, the fewest first."""
    subsets = (subset for size in range(len(names) + 1) for subset in itertools.combinations(names, size))
    return (
        values | {name: 1 - values[name] for name in subset}
        for subset in itertools.islice(subsets, _MOST_FLIPS)
    )
