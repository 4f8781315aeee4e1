"""What a team's condition is about, and its margin when only some variables are known."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples, qualified
from stl_planner.logic.atoms.count import CountAtom
from stl_planner.logic.atoms.member import MemberAtom
from stl_planner.logic.term import TRUE, Kind, Term, atoms_of, leaf_of, substitute, variables_of
from stl_planner.minmax import fold
from stl_planner.mission.mission import Mission

Values = Mapping[str, Floats]
"""Some of a team's variables by name, in arrays that broadcast together."""
_FAR = 1e3
"""Metres between robots that have not gathered."""
_GATHERS: WeakKeyDictionary[Term, bool] = WeakKeyDictionary()


@lru_cache(maxsize=4096)
def robots_of(term: Term) -> tuple[str, ...]:
    """The robots whose variables a term reads."""
    return tuple(sorted({name.partition(".")[0] for name in variables_of(term)}))


def is_position(variable: str) -> bool:
    return variable.endswith((".x", ".y"))


@lru_cache(maxsize=4096)
def is_about_a_place(condition: Term) -> bool:
    """Whether a condition reads the position of one robot, and neither the time nor anything else."""
    return (
        len(robots_of(condition)) == 1
        and all(map(is_position, variables_of(condition)))
        and not any(leaf.atom.is_time_varying for leaf in atoms_of(condition))
    )


def plain_atoms(term: Term) -> list[Term]:
    """A term's atoms, with those that a `count` is made of in its place."""
    found = []
    for leaf in atoms_of(term):
        parts = leaf.atom.conditions if isinstance(leaf.atom, CountAtom) else None
        found += [leaf] if parts is None else [atom for part in parts for atom in plain_atoms(part)]
    return found


@lru_cache(maxsize=4096)
def only_forbids(condition: Term) -> bool:
    """Whether it asks for nothing but to keep out of regions."""
    return all(leaf.atom.is_about_a_region and leaf.atom.negated for leaf in plain_atoms(condition))


@lru_cache(maxsize=4096)
def anonymous(condition: Term) -> Term:
    """A condition about one robot, in a form that is the same whichever robot that is."""
    return substitute(condition, lambda x: leaf_of(x.atom.own) if isinstance(x.atom, MemberAtom) else x)


def at_samples(term: Term) -> Term:
    """`term` without the motion between samples: what a step must keep is asked of its start."""
    return substitute(term, lambda x: {Kind.NO_JUMP: TRUE, Kind.ATOM: x}.get(x.kind) or x.operands[0])


def placed(robot: str, points: np.ndarray) -> dict[str, Floats]:
    """One robot's x and y, from complex positions."""
    return {qualified(robot, "x"): points.real, qualified(robot, "y"): points.imag}


def folded(condition: Term, of_atom: Callable[[Term], Floats]) -> Floats:
    """A condition's value from those of its `plain_atoms`, which broadcast together."""

    def of_leaf(leaf: Term) -> Floats:
        return leaf.atom.ranked(of_leaf, ()) if isinstance(leaf.atom, CountAtom) else of_atom(leaf)

    return np.asarray(fold(condition, of_leaf))


def margin(mission: Mission, condition: Term, time: Floats | float, values: Values) -> Floats:
    """A condition's robustness, if every atom holds that reads a variable which is not in `values`."""

    def of_atom(leaf: Term) -> Floats:
        atom = leaf.atom
        if not atom.variables <= values.keys():
            return np.array(math.inf)
        own = {name: values[name] for name in atom.variables} or {"x": np.zeros(np.shape(time))}
        return atom.value(Samples(time, own), mission.environment)

    shape = np.broadcast_shapes(np.shape(time), *{np.shape(each) for each in values.values()})
    return np.broadcast_to(folded(condition, of_atom), shape)


def is_gathering(mission: Mission, joint: Term) -> bool:
    """Whether a condition has more margin with its robots at one point than far apart in any direction."""
    if joint not in _GATHERS:
        values = {}
        for number, name in enumerate(robots_of(joint)):
            values.update(placed(name, np.append(0, _FAR * number * np.exp(1j * np.arange(0.5, 8)))))
        together, *apart = margin(mission, joint, 0.0, values)
        _GATHERS[joint] = bool(together > max(apart)) and not any(
            x.atom.is_about_a_region for x in plain_atoms(joint)
        )
    return _GATHERS[joint]
