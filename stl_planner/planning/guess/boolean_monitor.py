"""A term's truth on a partly known route. Each signal is one integer, with a bit for each sample."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from stl_planner.logic.term import (
    TEMPORAL,
    TRUE,
    UNIVERSAL,
    Kind,
    Term,
    all_of,
    atoms_of,
    clauses_of,
    is_leaf,
    junction,
    later,
    temporal,
    walk,
)


def span(first: int, last: int) -> int:
    """The integer whose bits `first` to `last`, inclusive, are set."""
    return (2 << last) - (1 << first) if last >= first else 0


def lowest(bits: int) -> int:
    """The index of the lowest set bit, or -1 if there is none."""
    return (bits & -bits).bit_length() - 1


@lru_cache(maxsize=4096)
def indices(bits: int) -> tuple[int, ...]:
    """The indices of the set bits, in rising order."""
    return tuple(index for index in range(bits.bit_length()) if bits >> index & 1)


def run_end(bits: int, first: int) -> int:
    """The last bit of the run of ones that starts at `first`."""
    return first + lowest(~(bits >> first)) - 1


@dataclass
class Condition:
    """A maximal subterm without temporal operators, and how the term uses it."""

    term: Term
    dwells: set[int] = field(default_factory=set)
    """For each use as a goal: how many further steps it must then hold."""
    is_held: bool = False
    """Whether it must hold over an interval, so that a route may have to stay within it."""
    is_scheduled: bool = False
    """Whether it must hold at times that the route cannot choose."""


class _Node(NamedTuple):
    """An operator over earlier signals. A temporal one has a window of `width` samples from `first`."""

    kind: Kind
    operands: tuple[int, ...]
    first: int
    width: int
    usable: int
    """The samples at which the operand counts."""
    strides: tuple[int, ...]


class Obligations(NamedTuple):
    """What a route that is known up to some sample still has to do."""

    wanted: list[int]
    """For each condition, the later samples at which its truth could help."""
    progress: tuple[int, ...]
    """Changes whenever an obligation is met or begun."""
    staleness: int
    """The steps for which the recurring obligations have been pending, summed."""


class BooleanMonitor:
    """Evaluates a term's Boolean semantics on bit signals over the samples 0 to `steps`.

    Signals are numbered with the `conditions` first, then the operators. The condition `invariant` must hold
    at every sample; the roadmap enforces it, so it is left out of the evaluation.
    """

    def __init__(self, term: Term, steps: int) -> None:
        self.steps, self.all = steps, span(0, steps)
        clauses = clauses_of(_at_samples(term))
        invariants = [clause for clause in clauses if self._is_permanent(clause)]
        self.invariant = all_of(*[clause.operands[0] for clause in invariants])
        root = all_of(*[clause for clause in clauses if clause not in invariants])
        parts = {t: _grouped(t) for t in walk(root, lambda t: t.is_instant) if not t.is_instant}
        operands = [operand for group in parts.values() for operand in group]
        instants = [root] if root.is_instant else [operand for operand in operands if operand.is_instant]
        self.conditions = [Condition(instant) for instant in dict.fromkeys(instants)]
        number = {t: index for index, t in enumerate([*[c.term for c in self.conditions], *parts])}
        self._nodes = [self._node(t, tuple(number[o] for o in group)) for t, group in parts.items()]
        self._classify()
        self._triggers = self._find_triggers()

    def _find_triggers(self) -> set[int]:
        """The nodes that stand for the `not a` in `a -> b`: the robot meets them by keeping away."""
        found = {
            index
            for index, condition in enumerate(self.conditions)
            if not condition.dwells and all(part.atom.negated for part in atoms_of(condition.term))
        }
        for index, node in enumerate(self._nodes, len(self.conditions)):
            if node.kind in (Kind.AND, Kind.ALWAYS) and node.width == 1 and found.issuperset(node.operands):
                found.add(index)
        return found

    def _is_permanent(self, clause: Term) -> bool:
        if clause.kind is not Kind.ALWAYS or not clause.operands[0].is_instant:
            return False
        return clause.first <= 1 and clause.last_at(0, self.steps) >= max(self.steps - 1, clause.first + 1)

    def _node(self, term: Term, operands: tuple[int, ...]) -> _Node:
        width = min(term.last_at(0, self.steps), self.steps) - term.first + 1
        usable = span(0, self.steps - term.reserve) if width > 0 else 0
        return _Node(term.kind, operands, term.first, width, usable, _strides(width))

    def _classify(self) -> None:
        """Fills in how each condition is used, passing (time is free, dwell) pairs down from the root."""
        count = len(self.conditions)
        uses: list[set[tuple[bool, int]]] = [set() for _ in range(count + len(self._nodes))]
        uses[-1].add((False, 0))
        held: set[int] = set()
        for index in reversed(range(count, len(uses))):
            node = self._nodes[index - count]
            for side, operand in enumerate(node.operands):
                is_last = side == len(node.operands) - 1
                if node.kind not in TEMPORAL:
                    uses[operand] |= uses[index]
                    held |= {operand} if index in held else set()
                elif is_last == (node.kind not in UNIVERSAL):
                    uses[operand].add((True, 0))
                else:
                    length = node.width - 1 if is_last else max(node.first - 1, 0)
                    uses[operand] |= {(free, min(dwell + length, self.steps)) for free, dwell in uses[index]}
                    held |= {operand} if length or not is_last or index in held else set()
        for index, (condition, used) in enumerate(zip(self.conditions, uses, strict=False)):
            dwells = {dwell for is_free, dwell in used if is_free}
            condition.dwells = {dwell for dwell in dwells if dwell + 1 not in dwells or dwell == 0}
            condition.is_scheduled = any(not is_free for is_free, _ in used)
            condition.is_held = condition.is_scheduled or index in held

    def evaluate(self, conditions: list[int]) -> list[int]:
        """Every node's signal, given each condition's. The root is last, and its bit 0 is the verdict."""
        values, everywhere = list(conditions), self.all
        for kind, operands, first, _, usable, strides in self._nodes:
            if kind is Kind.AND:
                bits = everywhere
                for operand in operands:
                    bits &= values[operand]
            elif kind is Kind.OR:
                bits = 0
                for operand in operands:
                    bits |= values[operand]
            elif kind is Kind.NEAR_HORIZON:
                bits = everywhere & ~usable
            else:
                flip = everywhere if kind is Kind.ALWAYS or kind is Kind.RELEASE else 0
                bits = (values[operands[-1]] ^ flip) & usable
                if len(operands) == 2:
                    bits = _until(values[operands[0]] ^ flip, bits, first, strides)
                else:
                    for stride in strides:
                        bits |= bits >> stride
                    bits >>= first
                bits ^= flip
            values.append(bits)
        return values

    def holds(self, conditions: list[int]) -> bool:
        """Whether the term is true, given each condition's signal."""
        return bool(self.evaluate(conditions)[-1] & 1)

    def obligations(self, known: list[int], possible: list[int], now: int) -> Obligations | None:
        """What remains to be done after the sample `now`, or None if the term can no longer hold.

        For each condition, `known` has the samples at which it is true, and `possible` those at which it may
        be.
        """
        optimistic = self.evaluate(possible)
        if not optimistic[-1] & 1:
            return None
        certain, past, count = self.evaluate(known), span(0, now), len(known)
        needed = [0] * len(optimistic)
        needed[-1] = 1
        progress, staleness = [], 0
        for index in range(len(optimistic) - 1, count - 1, -1):
            kind, operands, first, width, usable, strides = self._nodes[index - count]
            pending = needed[index] & optimistic[index] & ~certain[index]
            if kind not in TEMPORAL:
                # A response is asked for only once its trigger has fired.
                fired = pending
                for operand in operands if kind is Kind.OR else ():
                    if operand in self._triggers:
                        fired &= ~optimistic[operand]
                for operand in operands:
                    needed[operand] |= pending if operand in self._triggers else fired
                continue
            right = operands[-1]
            if kind is Kind.EVENTUALLY or kind is Kind.UNTIL:
                oldest = lowest(pending)
                progress.append(-2 if oldest > now else oldest)
                if oldest >= 0 and pending >> now > 1 and oldest < now:
                    staleness += now - oldest
                # An attempt that is under way, such as a sequence whose first goal is met, is continued.
                begun = optimistic[right] & past & usable
                if begun and pending:
                    carried = pending & _behind(begun, first, strides)
                    needed[right] |= _ahead(carried, first, strides) & begun
                    pending &= ~carried
            needed[right] |= _ahead(pending, first, strides) & usable
            if len(operands) == 2:
                needed[operands[0]] |= _ahead(pending, 0, _strides(first + width - 1)) & self.all
        wanted = [bits & self.all & ~past for bits in needed[:count]]
        return Obligations(wanted, (*progress, *[bits != 0 for bits in wanted]), staleness)


@lru_cache(maxsize=1024)
def _strides(width: int) -> tuple[int, ...]:
    """Shifts that, applied in turn, widen one sample to `width`."""
    strides, covered = [], 1
    while covered < width:
        strides.append(min(covered, width - covered))
        covered += strides[-1]
    return tuple(strides)


def _ahead(bits: int, first: int, strides: tuple[int, ...]) -> int:
    """The samples in the window of some sample of `bits`."""
    for stride in strides:
        bits |= bits << stride
    return bits << first


def _behind(bits: int, first: int, strides: tuple[int, ...]) -> int:
    """The samples whose window holds some sample of `bits`."""
    for stride in strides:
        bits |= bits >> stride
    return bits >> first


def _holds_for(bits: int, width: int) -> int:
    """The samples from which `bits` is true `width` times in a row."""
    return ~_behind(~bits, 0, _strides(width)) if width else -1


def _until(left: int, right: int, first: int, strides: tuple[int, ...]) -> int:
    """The signal of `left until right`, by doubling the window with each stride."""
    held, covered = left, 1
    for stride in strides:
        right |= (held if stride == covered else _holds_for(left, stride)) & (right >> stride)
        held &= held >> stride
        covered += stride
    return (right >> first) & _holds_for(left, first)


def _at_samples(root: Term) -> Term:
    """`root` with the motion between samples read at its two ends, and `always` taken clause by clause."""
    done: dict[Term, Term] = {}
    for term in walk(root, is_leaf):
        if term.kind is Kind.ALONG:
            done[term] = all_of(term.operands[0], later(1, term.operands[0]))
        elif is_leaf(term):
            done[term] = TRUE if term.kind is Kind.NO_JUMP else term
        elif term.kind is Kind.ALWAYS:
            done[term] = all_of(
                *[_always(term, part) for part in _grouped(all_of(done[term.operands[0]], TRUE), True)]
            )
        else:
            done[term] = term.with_operands(done[operand] for operand in term.operands)
    return done[root]


def _always(outer: Term, operand: Term) -> Term:
    if operand.kind is Kind.ALWAYS and operand.first == operand.last and operand.operands[0].is_instant:
        shift, (inner,) = operand.first, operand.operands
        if outer.last is not None:
            return temporal(Kind.ALWAYS, outer.first + shift, outer.last + shift, (inner,))
        return temporal(Kind.ALWAYS, outer.first + shift, None, (inner,), max(outer.reserve - shift, 0))
    return temporal(Kind.ALWAYS, outer.first, outer.last, (operand,), outer.reserve)


def _grouped(term: Term, as_clauses: bool = False) -> tuple[Term, ...]:
    """A term's operands, with those that one sample decides joined into one."""
    if as_clauses and term.kind is not Kind.AND:
        return (term,)
    instants = [operand for operand in term.operands if operand.is_instant]
    if term.kind in TEMPORAL or not instants:
        return term.operands
    return junction(term.kind, instants), *[operand for operand in term.operands if not operand.is_instant]
