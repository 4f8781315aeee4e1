"""Terms that read signals, and the terms without signals that they become under an assumption."""

from __future__ import annotations

from collections.abc import Mapping, Set

from stl_planner.logic.term import TRUE, Kind, Term, atoms_of, constant, leaf_of, substitute


def signals_in(term: Term) -> frozenset[str]:
    """The signals that a term reads."""
    return frozenset().union(*[leaf.atom.signals for leaf in atoms_of(term)])


def specialised(term: Term, values: Mapping[str, float], free: Set[str] = frozenset()) -> Term:
    """`term` while the signals keep their `values`, but for the `free` ones, which do whatever suits.

    Negation is on the atoms, so no signals can do more for a term than to make all of those true.
    """

    def of_leaf(leaf: Term) -> Term:
        if leaf.kind is not Kind.ATOM:
            return leaf.with_operands([substitute(leaf.operands[0], of_leaf)])
        if not leaf.atom.signals.isdisjoint(free):
            return TRUE
        atom = leaf.atom.given(values)
        return constant(atom) if isinstance(atom, bool) else leaf_of(atom)

    return substitute(term, of_leaf)
