"""What a robot did or will do: its states and inputs over time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stl_planner.arrays import Floats
from stl_planner.errors import TraceError
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import own_values


@dataclass(frozen=True, init=False, eq=False)
class Trace:
    """A trajectory: states and inputs by name, each of shape (samples,), at rising `times` in seconds.

    An input holds until the next sample, and so does each of the `signals`, in which true is 1. The signals
    that are named in `assumed` have values that a plan counts on, and that have not come. `notes` are
    sentences on the record that its entries no longer show, as a gap in one robot's. Raises TraceError.
    """

    times: Floats
    states: dict[str, Floats]
    inputs: dict[str, Floats]
    signals: dict[str, Floats]
    assumed: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        times: ArrayLike,
        states: Mapping[str, ArrayLike],
        inputs: Mapping[str, ArrayLike] | None = None,
        signals: Mapping[str, ArrayLike] | None = None,
        assumed: Iterable[str] = (),
        notes: Iterable[str] = (),
    ) -> None:
        stamps = np.asarray(times, dtype=float)
        if stamps.ndim != 1 or len(stamps) == 0:
            raise TraceError("the trace has no samples")
        if not np.isfinite(stamps).all() or (stamps[1:] <= stamps[:-1]).any():
            raise TraceError("the trace's times must be finite and rise strictly")
        vars(self).update(times=stamps, states=_series(states, stamps), inputs=_series(inputs or {}, stamps))
        vars(self).update(signals=_series(signals or {}, stamps), assumed=tuple(assumed), notes=tuple(notes))
        if not np.isfinite([*self.states.values(), *self.inputs.values(), *self.signals.values()]).all():
            for name, values in [*self.series.items(), *self.signals.items()]:
                for time in stamps[~np.isfinite(values)]:
                    raise TraceError(f"{name} is not a finite number at t = {time:g} s")

    @classmethod
    def of(cls, robot: Robot, times: ArrayLike, variables: Floats) -> Trace:
        """From a table with a column for each of `robot.variables`."""
        columns = dict(zip(robot.variables, variables.T, strict=True))
        return cls(
            times,
            *[{name: columns[name] for name in names} for names in (robot.model.states, robot.model.inputs)],
        )

    @property
    def series(self) -> dict[str, Floats]:
        """The states and the inputs together."""
        return {**self.states, **self.inputs}

    @property
    def robots(self) -> dict[str, Trace]:
        """Each robot's part of a team's trace, whose series have names such as `a.x`. Else it is empty."""
        names = [name.removesuffix(".x") for name in self.states if name.endswith(".x")]
        return {
            name: Trace(self.times, own_values(name, self.states), own_values(name, self.inputs))
            for name in ([] if "x" in self.states else names)
        }

    def table(self, robot: Robot) -> Floats:
        """A column for each of `robot.variables`, NaN where the trace has no such series."""
        series, absent = self.series, np.full(len(self.times), np.nan)
        return np.array([series.get(name, absent) for name in robot.variables]).T.copy()


def _series(given: Mapping[str, ArrayLike], times: Floats) -> dict[str, Floats]:
    series = {name: np.asarray(values, dtype=float) for name, values in given.items()}
    for name, values in series.items():
        if values.shape != times.shape:
            raise TraceError(f"the trace has {len(times)} times, but {values.size} values of {name}")
    return series
