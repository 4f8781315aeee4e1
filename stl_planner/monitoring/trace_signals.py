"""Measures a trace: each leaf's robustness at the samples, and on the motion between them."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from functools import cache, cached_property, lru_cache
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
from stl_planner.mission.signal_trace import changes_in, with_signals
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.gaps import Gap, Gaps, between_robots, to_map
from stl_planner.robots.model import is_built_in

_SPLIT, _MOST_SPLIT = 4, 16
"""The parts into which an undecided piece is cut: usually, and at most."""
_CHEAP_PIECES = 100
"""So many pieces take hardly longer to measure than one, so a few are cut finer."""
_EAGER_ROUNDS = 2
"""The first rounds of branch and bound, in which they are. Most margins need no more."""
_ROUNDS = 20
_MOST_PIECES = 400_000
_MOST_GAPS = 1_000_000
"""So many are measured at once, which bounds the memory for a large team's long trace."""
_CONTACT_PARTS = 64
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


def _first_or_least(found: list[tuple[Floats, Floats, np.ndarray]]) -> Gap:
    """The least of pieces' gaps, with the start and the robots of the first that is negative, if any is."""
    gaps, times, who = map(np.concatenate, zip(*found, strict=True))
    chosen = np.where(gaps < 0, times, np.inf).argmin() if gaps.min() < 0 else gaps.argmin()
    return Gap(float(gaps.min()), float(times[chosen]), tuple(who[chosen].tolist()))


class TraceSignals:
    """The offline monitor: a trace's leaves, as signals on the sample times `grid`, in seconds.

    The mission starts at `origin` on the trace's clock. Where the trace does not reach, every signal is NaN.
    """

    def __init__(self, mission: Mission, trace: Trace, grid: Floats, origin: float = 0.0) -> None:
        self.mission, self.grid, self._trace, self._origin = mission, grid, trace, origin
        self.motion = Motion(mission.robot, trace)
        self.known = int(grid.searchsorted(trace.times[-1] + TIME_TOLERANCE, side="right"))
        """How many samples the trace covers."""
        self._signals: dict[Term, tuple[float, Floats]] = {}

    def on(self, grid: Floats) -> TraceSignals:
        """The same trace, read on other samples."""
        return TraceSignals(self.mission, self._trace, grid, self._origin)

    def delayed(self, seconds: float) -> TraceSignals:
        """The same samples, of a robot that stands at its start for so long and then does as the trace."""
        times, groups = self._trace.times, (self._trace.states, self._trace.inputs)
        series = [{name: np.append(row[0], row) for name, row in group.items()} for group in groups]
        trace = Trace(np.append(times[0], times + seconds), series[0], series[1])
        first = {name: values[0] for name, values in self._trace.signals.items()}
        trace = with_signals(self.mission.robot, trace, first, changes_in(self._trace))
        return TraceSignals(self.mission, trace, self.grid, self._origin)

    @cached_property
    def samples(self) -> dict[str, Floats]:
        """The robot's variables and the trace's signals at the samples that the trace covers, by name."""
        return self._values_at(self.grid[: self.known])

    def _values_at(self, times: Floats) -> dict[str, Floats]:
        held = {name: values[self.motion.entry_at(times)] for name, values in self._trace.signals.items()}
        return {**self.motion.values_at(times), **held}

    def signal(self, leaf: Term, matters_below: float = math.inf) -> Floats:
        """A leaf's robustness at each sample. Values above `matters_below` may be rough, but stay above it.

        On the step in which the trace ends, a leaf about the motion is known only if it has already failed.
        """
        if leaf not in self._signals or self._signals[leaf][0] < matters_below:
            signal = np.empty(len(self.grid))
            signal.fill(np.nan)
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
                signal[: self.known] = self._with_pulses(leaf, self.at_samples(leaf))
                matters_below = math.inf
            self._signals[leaf] = (matters_below, signal)
        return self._signals[leaf][1]

    def _with_pulses(self, leaf: Term, values: Floats) -> Floats:
        """An atom's values at the samples. If signals make it true within a step, it holds at its end."""
        if not (self._trace.signals and leaf.kind is Kind.ATOM and leaf.atom.is_external):
            return values
        times = self._trace.times[self._trace.times < self.grid[self.known - 1]]
        levels, caught = self.at_times(leaf, times), np.full(self.known, -np.inf)
        rises = np.flatnonzero((levels[1:] >= 0) & (levels[:-1] < 0)) + 1
        np.maximum.at(caught, self.grid.searchsorted(times[rises] - TIME_TOLERANCE), levels[rises])
        return np.where(values < 0, np.maximum(values, caught), values)

    def at_samples(self, condition: Term) -> Floats:
        """The robustness of a term that one sample decides, at the samples that the trace covers."""
        return self.mission.robustness_at(
            condition, Samples(self.grid[: self.known] - self._origin, self.samples)
        )

    def at_times(self, condition: Term, times: Floats) -> Floats:
        """The same at any times within the trace."""
        return self.mission.robustness_at(condition, Samples(times - self._origin, self._values_at(times)))

    def leaves_range(self, name: str, low: float, high: float) -> Bools:
        """For each step, whether a variable leaves the range from `low` to `high` on it."""
        segments, failed = self._first_pieces.segments, np.zeros(len(self.grid), dtype=bool)
        values, deviation = segments.samples.values[name], segments.deviation_of(name)
        for sign, bound in ((1.0, low), (-1.0, high)):
            if np.any(sign * (values - bound) < deviation):
                inside = leaf_of(ComparisonAtom(sign * (Variable(name) - float(bound)), holds_at_zero=True))
                failed |= self.signal(along(inside), 0.0) < 0
        return failed

    def clearance(self) -> tuple[float, float]:
        """The metres and the time of `closest`."""
        return self.closest[:2]

    @cached_property
    def closest(self) -> Gap:
        """The first contact of any kind, or else the least gap to the map."""
        contacts = [gap for gap in (self.map_gap, self.robot_gap) if gap.metres < 0]
        return min(contacts, key=lambda gap: gap.time, default=self.map_gap)

    @cached_property
    def map_gap(self) -> Gap:
        """The least between a robot's disc and the map's obstacles."""
        world, robots = self.mission.map, self.mission.robot.members
        if world is None:
            return Gap(time=float(self.grid[0]))
        return self._least_gap(lambda segments: to_map(segments, robots, world), len(robots))

    @cached_property
    def robot_gap(self) -> Gap:
        """The least between the discs of two robots."""
        robots = self.mission.robots
        pairs = math.comb(len(robots), 2)
        return self._least_gap(lambda segments: between_robots(segments, robots), pairs) if pairs else Gap()

    def _least_gap(self, measure: Callable[[Segments], Gaps], count: int) -> Gap:
        """Of the `count` gaps that `measure` gives on each piece."""
        pieces = self._pieces
        if len(pieces.start) == 0:
            now, first = self.grid[:1], np.zeros(1, dtype=np.intp)
            pieces = self._measured(now, now, self.motion.entry_at(now), first, 1)
        batches = np.array_split(np.arange(len(pieces.start)), 1 + len(pieces.start) * count // _MOST_GAPS)
        parts = [pieces] if len(batches) == 1 else (self._split(pieces, batch, 1) for batch in batches)
        gap = _first_or_least([each for part in parts for each in self._sure_gaps(part, measure)])
        if gap.metres >= 0 or not self.mission.robots:
            return gap
        # Several may touch on one piece, and the deepest contact need not be the first.
        piece = pieces.start.searchsorted([gap.time + TIME_TOLERANCE], side="right") - 1
        finer = _first_or_least(list(self._sure_gaps(self._split(pieces, piece, _CONTACT_PARTS), measure)))
        return finer._replace(metres=gap.metres) if finer.metres < 0 else gap

    def _sure_gaps(
        self, pieces: _Pieces, measure: Callable[[Segments], Gaps]
    ) -> Iterator[tuple[Floats, Floats, np.ndarray]]:
        """Pieces' least gaps, starts and robots. They are split until each gap's sign is sure."""
        for rounds_left in reversed(range(_ROUNDS)):
            metres, errors, robots = measure(pieces.segments)
            errors = errors * (errors > TOLERANCE)
            unsure = (np.abs(metres) < errors).any(axis=0) & bool(rounds_left)
            floors = (metres - errors)[:, ~unsure]
            yield (
                floors.min(axis=0),
                pieces.start[~unsure],
                np.array(robots, dtype=object)[floors.argmin(axis=0)],
            )
            if not unsure.any():
                break
            pieces = self._split(pieces, np.flatnonzero(unsure))

    @cached_property
    def _pieces(self) -> _Pieces:
        """The motion, cut at each entry and each sample."""
        return self._cut(1)

    @cached_property
    def _first_pieces(self) -> _Pieces:
        """Those with which branch and bound starts. A short, curved motion is cut finer, to spare rounds."""
        parts = min(_CHEAP_PIECES // len(self._cuts), _MOST_SPLIT)
        return self._pieces if parts < 2 or self.mission.robot.dynamics.is_straight else self._cut(parts)

    @cached_property
    def _cuts(self) -> Floats:
        times, grid = self.motion.times, self.grid
        cuts = np.sort(np.concatenate([times[(times > grid[0]) & (times < grid[-1])], grid[: self.known]]))
        return np.concatenate([cuts[:1], cuts[1:][cuts[1:] - cuts[:-1] > TIME_TOLERANCE]])

    def _cut(self, parts: int) -> _Pieces:
        """The motion, in at least so many parts from each cut to the next."""
        start, end = self._cuts[:-1], self._cuts[1:]
        step = self.grid.searchsorted(start + TIME_TOLERANCE, side="right") - 1
        whole = self._measured(start, end, self.motion.entry_at(start), step, parts)
        for _ in range(_ROUNDS):
            if not (whole.segments.turn > _WIDEST_TURN).any() or len(whole.start) > _MOST_PIECES:
                break
            whole = self._split(whole, np.arange(len(whole.start)))
        # The built-in models move on arcs and parabolas, which three points describe. Others may wind.
        robot = self.mission.robot
        is_plain = all(is_built_in(type(member.model)) for member in robot.members.values())
        return whole if is_plain or robot.dynamics.is_straight else self._finer(whole)

    @cached_property
    def _fine_pieces(self) -> _Pieces:
        """Enough pieces to show the curvature of a general predicate."""
        return self._finer(self._pieces)

    def _finer(self, pieces: _Pieces) -> _Pieces:
        is_dense = len(pieces.start) >= _FINE_PIECES / 2 * self.known
        return pieces if is_dense else self._split(pieces, np.arange(len(pieces.start)), _FINE_PIECES)

    def _measured(self, start: Floats, end: Floats, entry: Ints, step: Ints, parts: int) -> _Pieces:
        """Stretches of time, each in so many equal parts."""
        times = (start[:, None] + (end - start)[:, None] * _shares(parts)).reshape(3, -1)
        entry, step = entry.repeat(parts), step.repeat(parts)
        table = self.motion.table_at(times.ravel(), np.concatenate([entry] * 3))
        robot = self.mission.robot
        values = dict(zip(robot.variables, table.T.copy().reshape(len(robot.variables), 3, -1), strict=True))
        values.update({name: np.tile(held[entry], (3, 1)) for name, held in self._trace.signals.items()})
        segments = Segments.through(Samples(times - self._origin, values), robot.angles, robot.members)
        return _Pieces(times[0], times[2], entry, step, segments)

    def _split(self, pieces: _Pieces, chosen: Ints, parts: int = _SPLIT) -> _Pieces:
        start, end, entry, step, _ = pieces
        return self._measured(start[chosen], end[chosen], entry[chosen], step[chosen], parts)

    def _bounds(self, condition: Term, segments: Segments, matters_below: float) -> tuple[Floats, Floats]:
        """On each segment: a value that the condition stays above, and one that it reaches."""
        environment = self.mission.environment

        def of_atom(leaf: Term) -> Floats:
            """The floor, and then the values at the start, the middle and the end, as (4, n)."""
            atom, bounds = leaf.atom, np.empty((4, len(segments.deviation)))
            bounds[1:] = values = atom.value(segments.samples, environment)
            if atom.is_strict:
                # No splitting would show that a strict comparison holds by less than the tolerance.
                bounds[1:][(values > 0) & (values < atom.tolerance)] = FAILED_ZERO
            if atom.is_distance and matters_below < math.inf:
                # A distance changes no faster than the robot moves, which is enough to know of a far region.
                bounds[0] = np.minimum(values[0], values[2]) - segments.reach
                if (bounds[0] > max(matters_below, 0.0)).all():
                    return bounds
            bounds[0] = atom.least_on(segments, environment)
            return bounds

        bounds = fold(condition, of_atom)
        return bounds[0], bounds[1:].min(axis=0)

    def _least_along(self, condition: Term, matters_below: float) -> Floats:
        """The least robustness on each step, by branch and bound."""
        tolerance, is_estimated = _precision(condition)
        pieces = self._fine_pieces if is_estimated else self._first_pieces
        least = np.full(pieces.step[-1] + 1 if len(pieces.step) else 0, np.inf)
        for rounds_left in reversed(range(_ROUNDS)):
            floor, reached = self._bounds(condition, pieces.segments, matters_below)
            np.minimum.at(least, pieces.step, reached)
            best = least[pieces.step]
            unsure = (floor < -tolerance) & (best >= 0)
            wanted = np.minimum(best, min(matters_below, sys.float_info.max))
            chosen = (unsure | (floor < wanted - _ACCURACY * np.maximum(1, np.abs(wanted)))).nonzero()[0]
            if len(chosen) == 0:
                break
            if rounds_left == 0 or len(chosen) * _SPLIT > _MOST_PIECES:
                # What is still undecided is a strict comparison that touches 0, or else counts as failed.
                floor[(floor < 0) & (floor > -4 * tolerance)] = FAILED_ZERO
                np.minimum.at(least, pieces.step[chosen], floor[chosen])
                break
            parts = min(max(_CHEAP_PIECES // len(chosen), _SPLIT), _MOST_SPLIT)
            pieces = self._split(pieces, chosen, parts if rounds_left >= _ROUNDS - _EAGER_ROUNDS else _SPLIT)
        return least


@cache
def _shares(parts: int) -> Floats:
    """The start, middle and end of each of so many equal parts of 1, as (3, 1, parts)."""
    return (np.arange(parts) + np.array([0.0, 0.5, 1.0])[:, None, None]) / parts


@lru_cache(maxsize=1024)
def _precision(condition: Term) -> tuple[float, bool]:
    """The least tolerance of a condition's atoms, and whether any has a bound that is only estimated."""
    atoms = [leaf.atom for leaf in atoms_of(condition)]
    return min(atom.tolerance for atom in atoms), any(atom.is_estimated for atom in atoms)


@lru_cache(maxsize=1024)
def _on_steps(condition: Term) -> Term:
    siblings = [leaf.atom for leaf in atoms_of(condition)]
    return substitute(condition, lambda leaf: leaf_of(leaf.atom.between_samples(siblings)))
