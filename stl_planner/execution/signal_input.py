"""The signals that an executive has heard. Their values outlast a mission, as a latched topic's would."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from stl_planner.world.signals import SignalValue

Values = dict[str, SignalValue]


def instants(changes: Iterable[tuple[str, SignalValue]]) -> Iterator[Values]:
    """Changes that came together, in groups that name each signal once, so that no pulse is lost."""
    group: Values = {}
    for name, value in changes:
        if name in group:
            yield group
            group = {}
        group[name] = value
    if group:
        yield group


def known_to(declared: Mapping[str, SignalValue], values: Mapping[str, SignalValue]) -> Values:
    """Those of the `values` that a mission has a signal of the same type for."""
    return {name: value for name, value in values.items() if type(declared.get(name)) is type(value)}
