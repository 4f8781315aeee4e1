"""Measures a trace: each leaf's robustness at the samples, and on the motion between them."""

from __future__ import annotations

import math
import sys
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.atoms.atom import TOLERANCE
from stl_planner.logic.atoms.comparison import ComparisonAtom
from stl_planner.logic.expression import Variable
from stl_planner.logic.term import Kind, Term, along, atoms_of, leaf_of, substitute
from stl_planner.logic.zero import FAILED_ZERO
from stl_planner.minmax import fold
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import TIME_TOLERANCE, Motion
from stl_planner.mission.trace import Trace
from stl_planner.robots.model import is_built_in

_SPLIT = 4
_ROUNDS = 20
_MOST_PIECES = 400_000
_ACCURACY = 1e-4
"""How closely a margin between samples is found. Its sign is found to the atoms' `tolerance`."""
_WIDEST_TURN = 2.0
"""Radians. The middle of an arc shows its deviation only while the arc turns well short of a full circle."""
_FINE_PIECES = 8
"""For each entry of the trace, where the least value is only estimated."""


class _Pieces(NamedTuple):
    """n short stretches of the motion. Each lies within one entry of the trace and one step of the grid."""

    start: Floats
    end: Floats
    entry: Ints
    step: Ints
    segments: Segments


class TraceSignals:
    """The offline monitor: a trace's leaves, as signals on the sample times `grid`, in seconds.

    The mission starts at `origin` on the trace's clock. Where the trace does not reach, every signal is NaN.
    """

    def __init__(self, mission: Mission, trace: Trace, grid: Floats, origin: float = 0.0) -> None:
        self.mission, self.grid, self._origin = mission, grid, origin
        self.motion = Motion(mission.robot, trace)
        self.known = int(np.searchsorted(grid, trace.times[-1] + TIME_TOLERANCE, side="right"))
        """How many samples the trace covers."""
        self.samples = self.motion.values_at(grid[: self.known])
        """The robot's variables at those samples, by name."""
        self._signals: dict[Term, tuple[float, Floats]] = {}

    def signal(self, leaf: Term, matters_below: float = math.inf) -> Floats:
        """A leaf's robustness at each sample. Values above `matters_below` may be rough, but stay above it.

        On the step in which the trace ends, a leaf about the motion is known only if it has already failed.
        """
        if leaf not in self._signals or self._signals[leaf][0] < matters_below:
            signal = np.full(len(self.grid), np.nan)
            if leaf.kind is Kind.ALONG:
                least = self._least_along(_on_steps(leaf.operands[0]), matters_below)
                signal[: len(least)] = least
                if len(least) == self.known and least[-1] >= 0:
                    signal[len(least) - 1] = np.nan
            elif leaf.kind is Kind.NO_JUMP:
                on_the_way = self.signal(along(leaf.operands[0]), 0.0)[: self.known - 1]
                at_the_end = self.at_samples(leaf.operands[0])[1:]
                signal[: self.known - 1] = np.where((at_the_end >= 0) & (on_the_way < 0), on_the_way, np.inf)
            else:
                signal[: self.known] = self.at_samples(leaf)
                matters_below = math.inf
            self._signals[leaf] = (matters_below, signal)
        return self._signals[leaf][1]

    def at_samples(self, condition: Term) -> Floats:
        """The robustness of a term that one sample decides, at the samples that the trace covers."""
        return self.mission.robustness_at(
            condition, Samples(self.grid[: self.known] - self._origin, self.samples)
        )

    def at_times(self, condition: Term, times: Floats) -> Floats:
        """The same at any times within the trace."""
        return self.mission.robustness_at(
            condition, Samples(times - self._origin, self.motion.values_at(times))
        )

    def leaves_range(self, name: str, low: float, high: float) -> Bools:
        """For each step, whether a variable leaves the range from `low` to `high` on it."""
        segments, failed = self._pieces.segments, np.zeros(len(self.grid), dtype=bool)
        values, deviation = segments.samples.values[name], segments.deviation_of(name)
        for sign, bound in ((1.0, low), (-1.0, high)):
            if np.any(sign * (values - bound) < deviation):
                inside = leaf_of(ComparisonAtom(sign * (Variable(name) - float(bound)), holds_at_zero=True))
                failed |= self.signal(along(inside), 0.0) < 0
        return failed

    def clearance(self) -> tuple[float, float]:
        """The least gap between the robot's disc and the map's obstacles, and when (the first, if < 0)."""
        world, radius = self.mission.map, self.mission.robot.radius
        if world is None:
            return math.inf, float(self.grid[0])
        here = np.array([[self.samples["x"][0], self.samples["y"][0]]])
        gaps, times = [world.distance(here, here) - radius], [self.grid[:1]]
        pieces = self._pieces
        for _ in range(_ROUNDS):
            if len(pieces.start) == 0:
                break
            (start, end), deviation = pieces.segments.ends, pieces.segments.deviation
            gap = world.distance(start.T, end.T) - radius
            unsure = (np.abs(gap) < deviation) & (deviation > TOLERANCE)
            gaps.append((gap - deviation * (deviation > TOLERANCE))[~unsure])
            times.append(pieces.start[~unsure])
            pieces = self._split(pieces, np.flatnonzero(unsure))
        gap, time = np.concatenate(gaps), np.concatenate(times)
        return float(gap.min()), float(time[gap < 0].min() if gap.min() < 0 else time[gap.argmin()])

    @cached_property
    def _pieces(self) -> _Pieces:
        times, grid = self.motion.times, self.grid
        cuts = np.sort(np.concatenate([times[(times > grid[0]) & (times < grid[-1])], grid[: self.known]]))
        cuts = cuts[np.diff(cuts, prepend=-np.inf) > TIME_TOLERANCE]
        start, end = cuts[:-1], cuts[1:]
        step = np.searchsorted(grid, start + TIME_TOLERANCE, side="right") - 1
        whole = self._measured(start, end, self.motion.entry_at(start), step)
        for _ in range(_ROUNDS):
            if not np.any(whole.segments.turn > _WIDEST_TURN) or len(whole.start) > _MOST_PIECES:
                break
            whole = self._split(whole, np.arange(len(whole.start)))
        # The built-in models move on arcs and parabolas, which three points describe. Others may wind.
        robot = self.mission.robot
        return whole if robot.dynamics.is_straight or is_built_in(type(robot.model)) else self._finer(whole)

    @cached_property
    def _fine_pieces(self) -> _Pieces:
        """Enough pieces to show the curvature of a general predicate."""
        return self._finer(self._pieces)

    def _finer(self, pieces: _Pieces) -> _Pieces:
        is_dense = len(pieces.start) >= _FINE_PIECES / 2 * self.known
        return pieces if is_dense else self._split(pieces, np.arange(len(pieces.start)), _FINE_PIECES)

    def _measured(self, start: Floats, end: Floats, entry: Ints, step: Ints) -> _Pieces:
        times = np.array([start, (start + end) / 2, end])
        values = self.motion.values_at(times.ravel(), np.tile(entry, 3))
        samples = Samples(times - self._origin, {name: row.reshape(3, -1) for name, row in values.items()})
        return _Pieces(start, end, entry, step, Segments.through(samples, self.mission.robot.angles))

    def _split(self, pieces: _Pieces, chosen: Ints, parts: int = _SPLIT) -> _Pieces:
        start, length = pieces.start[chosen, None], (pieces.end - pieces.start)[chosen, None]
        cuts = start + length * np.arange(parts + 1) / parts
        entry, step = np.repeat(pieces.entry[chosen], parts), np.repeat(pieces.step[chosen], parts)
        return self._measured(cuts[:, :-1].ravel(), cuts[:, 1:].ravel(), entry, step)

    def _bounds(self, condition: Term, pieces: _Pieces) -> tuple[Floats, Floats]:
        """On each piece: a value that the condition stays above, and one that it reaches."""
        segments, environment = pieces.segments, self.mission.environment

        def reached(leaf: Term) -> Floats:
            value = leaf.atom.value(segments.samples, environment)
            # No splitting would show that a strict comparison holds by less than the tolerance.
            return (
                np.where((value > 0) & (value < leaf.atom.tolerance), FAILED_ZERO, value)
                if leaf.atom.is_strict
                else value
            )

        floor = fold(condition, lambda leaf: leaf.atom.least_on(segments, environment))
        return floor, fold(condition, reached).min(axis=0)

    def _least_along(self, condition: Term, matters_below: float) -> Floats:
        """The least robustness on each step, by branch and bound."""
        tolerance = min(leaf.atom.tolerance for leaf in atoms_of(condition))
        is_estimated = any(leaf.atom.is_estimated for leaf in atoms_of(condition))
        pieces = self._fine_pieces if is_estimated else self._pieces
        least = np.full(pieces.step.max(initial=-1) + 1, np.inf)
        for rounds_left in reversed(range(_ROUNDS)):
            floor, reached = self._bounds(condition, pieces)
            np.minimum.at(least, pieces.step, reached)
            best = least[pieces.step]
            unsure = (floor < -tolerance) & (best >= 0)
            wanted = np.minimum(best, min(matters_below, sys.float_info.max))
            chosen = np.flatnonzero(unsure | (floor < wanted - _ACCURACY * np.maximum(1, np.abs(wanted))))
            if len(chosen) == 0:
                break
            if rounds_left == 0 or len(chosen) * _SPLIT > _MOST_PIECES:
                # What is still undecided is a strict comparison that touches 0, or else counts as failed.
                floor[(floor < 0) & (floor > -4 * tolerance)] = FAILED_ZERO
                np.minimum.at(least, pieces.step[chosen], floor[chosen])
                break
            pieces = self._split(pieces, chosen)
        return least


@lru_cache(maxsize=1024)
def _on_steps(condition: Term) -> Term:
    siblings = [leaf.atom for leaf in atoms_of(condition)]
    return substitute(condition, lambda leaf: leaf_of(leaf.atom.between_samples(siblings)))
