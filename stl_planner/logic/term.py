"""Formulas ready to compute with: in steps, with negation on the atoms alone, and equal parts shared."""

from __future__ import annotations

import enum
import threading
import weakref
from collections.abc import Callable, Iterable
from typing import Any

from stl_planner.logic.atoms.atom import Atom
from stl_planner.logic.smooth_predicate import SmoothPredicate


class Kind(enum.Enum):
    """What a term is."""

    ATOM = enum.auto()
    ALONG = enum.auto()
    """Its operand, which has no temporal operator, holds on the whole motion from this sample to the next."""
    NO_JUMP = enum.auto()
    """If its operand holds at the next sample, it has held on the way there.

    It guards the last step of an until, so that no locked door is jumped to reach its key. It only vetoes:
    its robustness is infinite unless it fails.
    """
    NEAR_HORIZON = enum.auto()
    """Fewer than `reserve` steps are left."""
    AND = enum.auto()
    OR = enum.auto()
    ALWAYS = enum.auto()
    EVENTUALLY = enum.auto()
    UNTIL = enum.auto()
    RELEASE = enum.auto()
    """Negated until: the right side holds throughout the window, save after the left side has held."""

    # Each term is looked up by its kind, and the hash that an enum comes with is slow.
    __hash__ = object.__hash__


TEMPORAL = (Kind.ALWAYS, Kind.EVENTUALLY, Kind.UNTIL, Kind.RELEASE)
UNIVERSAL = (Kind.AND, Kind.ALWAYS, Kind.RELEASE)
"""The kinds whose robustness is a minimum."""
ON_STEP = (Kind.ALONG, Kind.NO_JUMP)
"""The leaves that are about the motion from one sample to the next."""


class Term:
    """A formula in negation normal form, with its windows in steps.

    Equal terms are one object, so build them only with this module's functions.

    A temporal term covers the steps `first` to `last` from now. With `last` None it runs until `reserve`
    steps before the horizon. Every window is cut short there, and the motion after it is not judged.
    """

    __slots__ = (
        *("kind", "operands", "first", "last", "reserve", "_content"),
        *("horizon", "is_instant", "is_minimum", "__weakref__"),
    )

    def __init__(
        self,
        kind: Kind,
        operands: tuple[Term, ...],
        first: int,
        last: int | None,
        reserve: int,
        content: Atom | SmoothPredicate | None,
    ) -> None:
        self.kind, self.operands, self._content = kind, operands, content
        self.first, self.last, self.reserve = first, last, reserve
        below = max([operand.horizon for operand in operands], default=0)
        self.horizon: int = (
            first + max(reserve, below) if last is None else last + below + (kind is Kind.ALONG)
        )
        """The formula horizon: the fewest further steps that this term needs."""
        self.is_instant: bool = kind in (Kind.ATOM, Kind.AND, Kind.OR) and all(o.is_instant for o in operands)
        """Whether one sample decides it."""
        self.is_minimum = {Kind.AND: True, Kind.OR: False}.get(kind)
        """For `minmax.fold`, to which all other kinds are leaves."""

    @property
    def atom(self) -> Atom:
        """What a term of the kind ATOM stands for."""
        assert isinstance(self._content, Atom)
        return self._content

    @property
    def predicate(self) -> SmoothPredicate:
        """What it stands for in a term that has been lowered for the optimisers."""
        assert isinstance(self._content, SmoothPredicate)
        return self._content

    def last_at(self, step: int, steps: int) -> int:
        """The end of the window, counted from `step`, on a horizon of `steps`."""
        return steps - self.reserve - step if self.last is None else self.last

    def with_operands(self, operands: Iterable[Term]) -> Term:
        """The same operator over other operands."""
        parts = tuple(operands)
        if parts == self.operands:
            return self
        if self.kind in ON_STEP:
            return (along if self.kind is Kind.ALONG else no_jump)(parts[0])
        if self.kind in TEMPORAL:
            return temporal(self.kind, self.first, self.last, parts, self.reserve)
        return junction(self.kind, parts)

    def __reduce__(self) -> tuple[Any, ...]:
        """An unpickled term is shared with its equals too."""
        return _shared, (self.kind, self.operands, self.first, self.last, self.reserve, self._content)

    def __repr__(self) -> str:
        if self.kind is Kind.ATOM:
            return repr(self._content)
        if self.kind is Kind.NEAR_HORIZON:
            return f"NEAR_HORIZON({self.reserve})"
        window = f"[{self.first},{self.last}]" if self.kind in TEMPORAL else ""
        return f"{self.kind.name}{window}({', '.join(map(repr, self.operands))})"


_SHARED: weakref.WeakValueDictionary[tuple[Any, ...], Term] = weakref.WeakValueDictionary()
_SHARING = threading.Lock()
"""A node builds terms on several threads, and two equal ones must still be one object."""


def _shared(
    kind: Kind,
    operands: tuple[Term, ...] = (),
    first: int = 0,
    last: int | None = 0,
    reserve: int = 0,
    content: Atom | SmoothPredicate | None = None,
) -> Term:
    key = (kind, operands, first, last, reserve, content)
    term = _SHARED.get(key)
    if term is None:
        with _SHARING:
            term = _SHARED.setdefault(key, Term(*key))
    return term


TRUE = _shared(Kind.AND)
FALSE = _shared(Kind.OR)


def constant(value: bool) -> Term:
    """The term that is always true, or always false."""
    return TRUE if value else FALSE


def leaf_of(content: Atom | SmoothPredicate) -> Term:
    """The term that is just this atom or smooth predicate."""
    return _shared(Kind.ATOM, content=content)


def operator_of(kind: Kind, operands: tuple[Term, ...], first: int, last: int | None, reserve: int) -> Term:
    """The term with just these fields, which are those of a term that was saved."""
    return _shared(kind, operands, first, last, reserve)


def along(operand: Term) -> Term:
    """`operand`, a condition, holds on the whole step that follows."""
    return operand if operand in (TRUE, FALSE) else _shared(Kind.ALONG, (operand,))


def no_jump(operand: Term) -> Term:
    """See `Kind.NO_JUMP`."""
    return TRUE if operand in (TRUE, FALSE) else _shared(Kind.NO_JUMP, (operand,))


def near_horizon(steps: int) -> Term:
    """True at the samples from which the horizon is fewer than `steps` away."""
    return _shared(Kind.NEAR_HORIZON, reserve=steps) if steps else FALSE


def junction(kind: Kind, operands: Iterable[Term]) -> Term:
    """`and` or `or`, with operands of the same kind merged in and constants folded."""
    parts: dict[Term, None] = {}
    for operand in operands:
        parts.update(dict.fromkeys(operand.operands if operand.kind is kind else [operand]))
    decisive = constant(kind is Kind.OR)
    if decisive in parts:
        return decisive
    return next(iter(parts)) if len(parts) == 1 else _shared(kind, tuple(parts))


def all_of(*operands: Term) -> Term:
    """The `and` of terms."""
    return junction(Kind.AND, operands)


def any_of(*operands: Term) -> Term:
    """The `or` of terms."""
    return junction(Kind.OR, operands)


def temporal(kind: Kind, first: int, last: int | None, operands: tuple[Term, ...], reserve: int = 0) -> Term:
    """A temporal operator over the steps `first` to `last`, with constants and empty windows folded."""
    empty = constant(kind in UNIVERSAL)
    if operands[-1] is empty or (last is not None and last < first):
        return empty
    if last == 0:
        return operands[-1]
    if len(operands) == 1 and last is not None:
        if operands[0] in (TRUE, FALSE):
            return operands[0]
        if first == last:
            kind = Kind.ALWAYS
    return _shared(kind, operands, first, last, reserve if last is None else 0)


def later(steps: int, operand: Term) -> Term:
    """`operand` holds so many steps ahead, unless that is past the horizon."""
    return temporal(Kind.ALWAYS, steps, steps, (operand,))


def clauses_of(term: Term) -> tuple[Term, ...]:
    """The operands of an `and`, or else the term itself."""
    return term.operands if term.kind is Kind.AND else (term,)


def walk(root: Term, stop: Callable[[Term], bool] = lambda _: False) -> list[Term]:
    """Each distinct subterm once, operands first. Terms for which `stop` holds are not opened."""
    order: dict[Term, None] = {}
    pending = [(root, False)]
    while pending:
        term, opened = pending.pop()
        if term in order:
            continue
        if opened or not term.operands or stop(term):
            order[term] = None
        else:
            pending.append((term, True))
            pending.extend([(operand, False) for operand in reversed(term.operands)])
    return list(order)


def leaves_of(root: Term) -> list[Term]:
    """The distinct leaves, without the atoms that stand only within another leaf."""
    return [term for term in walk(root, is_leaf) if is_leaf(term)]


def atoms_of(root: Term) -> list[Term]:
    """The distinct terms of the kind ATOM."""
    return [term for term in walk(root) if term.kind is Kind.ATOM]


def is_leaf(term: Term) -> bool:
    """Whether the trace gives this term's value directly."""
    return term.kind is Kind.ATOM or term.kind in ON_STEP


def substitute(root: Term, replacement: Callable[[Term], Term]) -> Term:
    """`root` with each leaf replaced."""
    done: dict[Term, Term] = {}
    for term in walk(root, is_leaf):
        done[term] = (
            replacement(term) if is_leaf(term) else term.with_operands(done[o] for o in term.operands)
        )
    return done[root]


def variables_of(root: Term) -> frozenset[str]:
    """The states and inputs that a term reads."""
    return frozenset().union(*[term.atom.variables for term in atoms_of(root)])


def asks_for_a_region(root: Term) -> bool:
    """Whether a term asks to be in some region, and forbids nothing."""
    atoms = [term.atom for term in atoms_of(root)]
    return any(atom.is_about_a_region for atom in atoms) and not any(atom.negated for atom in atoms)
