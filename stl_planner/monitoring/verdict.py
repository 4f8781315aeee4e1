"""The one rule by which robustness becomes a verdict. Nothing else may call anything satisfied."""

from __future__ import annotations

from functools import lru_cache

from stl_planner.logic.term import TRUE, Kind, Term, atoms_of, clauses_of
from stl_planner.logic.zero import plain
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Status


def status_of(least: float, most: float, clearance: float = 0.0, is_endless: bool = False) -> Status:
    """The verdict on a trace whose robustness will lie from `least` to `most`, however the trace goes on.

    `clearance` is its least gap to the map, in metres. A rule that `is_endless` can never be known to hold.
    """
    if most < 0 or clearance < 0:
        return Status.VIOLATED
    return Status.UNDECIDED if least < 0 or is_endless else Status.SATISFIED


def reported(robustness: float, clearance: float = 0.0) -> float:
    """The robustness to report: the map counts only once the robot has touched it."""
    return plain(min(robustness, clearance) if clearance < 0 else robustness)


def endless_clauses(term: Term, mission: Mission) -> list[Term]:
    """The clauses of `term` that must hold for ever."""
    clauses = clauses_of(term) if mission.steps is None else ()
    return [clause for clause in clauses if clause.kind is Kind.ALWAYS and clause.last is None]


def never_ends(term: Term, mission: Mission) -> bool:
    """Whether the spec has put a clause in `term` that must hold for ever."""
    return not all(map(is_imposed, endless_clauses(term, mission)))


@lru_cache(maxsize=1024)
def is_imposed(term: Term) -> bool:
    """Whether `term` is about the world's rules alone, such as a speed mask, which end with the drive."""
    atoms = atoms_of(term)
    return bool(atoms) and all(leaf.atom.is_imposed for leaf in atoms)


def is_met(left: Term) -> bool:
    """Whether nothing is `left` to do, but to keep the world's rules."""
    return left is TRUE or all(map(is_imposed, clauses_of(left)))
