"""At which samples each part of a term can still be true, and at which it then has to be."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from stl_planner.arrays import Bools, Ints
from stl_planner.logic.term import TEMPORAL, TRUE, UNIVERSAL, Kind, Term, is_leaf, junction, walk

Cause = Callable[[int], str]
"""Says why a condition cannot hold at a sample."""
_MAX_VISITS_PER_TERM = 4
"""Further visits are dropped, which weakens a proof but never makes it wrong, and bounds the work."""


@dataclass
class Requirements:
    """What every plan must do, as masks of shape (steps + 1,) over the samples.

    A term is true at all of its `held` samples, and at one or more samples of each of its `visits`.
    """

    held: dict[Term, Bools] = field(default_factory=dict)
    visits: dict[Term, dict[bytes, Bools]] = field(default_factory=dict)

    def hold(self, term: Term, when: Bools) -> None:
        """Requires `term` at every sample of `when`."""
        if when.any():
            self.held[term] = self.held[term] | when if term in self.held else when

    def visit(self, term: Term, when: Bools) -> None:
        """Requires `term` at some sample of `when`."""
        if np.count_nonzero(when) < 2:
            self.hold(term, when)
        elif len(self.visits.setdefault(term, {})) < _MAX_VISITS_PER_TERM:
            self.visits[term][when.tobytes()] = when


class TruthPropagator:
    """Tracks the samples at which each subterm of `root` may still be true.

    A condition is possible until it is ruled out, for a cause. `evaluate` propagates that up to the root,
    into the (steps + 1,) masks of `possible`, and `requirements` propagates necessity down.
    """

    def __init__(self, root: Term, steps: int) -> None:
        self.root, self.steps = root, steps
        self.order = walk(root, is_leaf)
        self.samples = np.arange(steps + 1)
        self.now: dict[Term, Term] = {}
        """For each term, a condition that must be true at the very sample at which the term is."""
        for term in self.order:
            self.now[term] = self._now(term)
        self.possible: dict[Term, Bools] = {}
        self._ruled_out: dict[Term, Ints] = {}
        self._causes: list[Cause] = []

    def branch(self) -> TruthPropagator:
        """A copy, in which to try out an assumption."""
        other = copy.copy(self)
        other.possible, other._ruled_out = dict(self.possible), dict(self._ruled_out)
        other._causes = list(self._causes)
        return other

    def _now(self, term: Term) -> Term:
        if term.kind is Kind.ATOM:
            return term
        if term.kind in (Kind.AND, Kind.OR):
            return junction(term.kind, [self.now[operand] for operand in term.operands])
        if term.kind is Kind.ALWAYS and term.first == term.reserve == 0:
            return self.now[term.operands[0]]
        return TRUE

    def rule_out(self, condition: Term, when: Bools, cause: Cause) -> bool:
        """Marks `condition` as false at the samples of `when`. Returns whether any of them is new."""
        known = self._ruled_out.get(condition, -1)
        fresh = when & (known < 0)
        if not fresh.any():
            return False
        self._ruled_out[condition] = np.where(fresh, len(self._causes), known)
        self._causes.append(cause)
        return True

    def evaluate(self) -> None:
        """Brings `possible` up to date."""
        for term in self.order:
            if term.kind is Kind.NEAR_HORIZON:
                possible = self.samples > self.steps - term.reserve
            elif is_leaf(term) or not term.operands:
                possible = np.full(self.steps + 1, term.kind is not Kind.OR)
            elif term.kind in TEMPORAL:
                possible = self._temporal(term)
            else:
                join = np.logical_and if term.kind is Kind.AND else np.logical_or
                possible = join.reduce([self.possible[operand] for operand in term.operands])
            if self.now[term] in self._ruled_out:
                possible = possible & (self._ruled_out[self.now[term]] < 0)
            self.possible[term] = possible

    def _temporal(self, term: Term) -> Bools:
        is_universal = term.kind in UNIVERSAL
        operands = [self.possible[operand] ^ is_universal for operand in term.operands]
        last = self.window_end(term, self.samples)
        if len(operands) == 2:
            last = np.minimum(last, self._next(~operands[0]))
        found = self._next(operands[-1])[np.minimum(self.samples + term.first, self.steps)]
        return ((found <= last) & (self.samples + term.first <= last)) ^ is_universal

    def _next(self, signal: Bools) -> Ints:
        """From each sample on, the first at which `signal` is true."""
        return np.minimum.accumulate(np.where(signal, self.samples, self.steps + 1)[::-1])[::-1]

    def window_end(self, term: Term, step: Ints | int) -> Ints:
        """The last sample in the window of a temporal `term` that is evaluated at `step`."""
        if term.last is None:
            return np.full_like(step, self.steps - term.reserve)
        return np.minimum(step + term.last, self.steps)

    def _between(self, first: Ints | int, last: Ints | int) -> Bools:
        return (self.samples >= first) & (self.samples <= last)

    def requirements(self, assumed: list[tuple[Term, int]]) -> Requirements:
        """What follows if each assumed term is true at its sample."""
        requirements = Requirements()
        for term, step in assumed:
            requirements.hold(term, self.samples == step)
        for term in reversed(self.order):
            held = requirements.held.get(term)
            visits = list(requirements.visits.get(term, {}).values())
            if held is None and not visits:
                continue
            if term.kind in (Kind.AND, Kind.OR):
                self._pass_junction(term, held, visits, requirements)
            elif term.kind is Kind.ALWAYS:
                self._pass_always(term, held, visits, requirements)
            elif term.kind in (Kind.EVENTUALLY, Kind.UNTIL):
                spans = [] if held is None else [(step, step) for step in set(ends(held))]
                for first, last in spans + [ends(when) for when in visits]:
                    window = self._between(first + term.first, self.window_end(term, last))
                    window &= self.possible[term.operands[-1]]
                    requirements.visit(term.operands[-1], window)
                    if term.kind is Kind.UNTIL and window.any():
                        requirements.hold(term.operands[0], self._between(last, ends(window)[0] - 1))
        return requirements

    def _pass_junction(
        self, term: Term, held: Bools | None, visits: list[Bools], requirements: Requirements
    ) -> None:
        choices = np.sum([self.possible[o] for o in term.operands], axis=0) if term.kind is Kind.OR else 1
        for operand in term.operands:
            forced = self.possible[operand] & (choices == 1)
            if held is not None:
                requirements.hold(operand, held & forced)
            for when in visits:
                if forced[when].all():
                    requirements.visit(operand, when)

    def _pass_always(
        self, term: Term, held: Bools | None, visits: list[Bools], requirements: Requirements
    ) -> None:
        (operand,) = term.operands
        if held is not None:
            # Each sample lies in some window if it lies in the latest one that has opened.
            latest = np.maximum.accumulate(np.where(held, self.samples, -1))
            opened = latest[np.maximum(self.samples - term.first, 0)]
            inside = (self.samples >= term.first) & (self.samples <= self.window_end(term, opened))
            requirements.hold(operand, inside & (opened >= 0))
        for when in visits:
            first, last = ends(when)
            requirements.hold(operand, self._between(last + term.first, self.window_end(term, first)))
            for offset in {term.first, term.last or term.first}:
                if last + offset <= self.window_end(term, last):
                    requirements.visit(operand, np.roll(when, offset))

    def causes(self, term: Term, step: int) -> Iterator[str]:
        """The reasons why `term` is impossible at `step`, the most informative first."""
        pending, seen = [(term, step)], set()
        while pending:
            term, step = item = pending.pop()
            if item in seen:
                continue
            seen.add(item)
            below = [] if is_leaf(term) else self._failing_operands(term, step)
            ruled_out = self._ruled_out.get(self.now[term])
            if not below and ruled_out is not None and ruled_out[step] >= 0:
                yield self._causes[ruled_out[step]](step)
            pending.extend(reversed(below))

    def _failing_operands(self, term: Term, step: int) -> list[tuple[Term, int]]:
        if term.kind not in TEMPORAL:
            failed = [(operand, step) for operand in term.operands if not self.possible[operand][step]]
            if term.kind is Kind.AND:
                return failed[:1]
            # That the robot is not yet there tells less than why it cannot get there.
            failed.sort(key=lambda item: item[0].is_instant)
            later = [item for item in failed if not item[0].is_instant]
            return (later or failed) if len(failed) == len(term.operands) else []
        if self._temporal(term)[step]:
            return []
        right, last = term.operands[-1], int(self.window_end(term, step))
        if term.kind in UNIVERSAL:
            return [(right, int(self._next(~self.possible[right])[step + term.first]))]
        broken = int(self._next(~self.possible[term.operands[0]])[step]) if term.kind is Kind.UNTIL else last
        failing = [(term.operands[0], broken)] if broken < last else []
        return failing + [(right, min(broken, last))] * (min(broken, last) >= step + term.first)


def ends(when: Bools) -> tuple[int, int]:
    """The first and last sample that is true."""
    return int(when.argmax()), len(when) - 1 - int(when[::-1].argmax())
