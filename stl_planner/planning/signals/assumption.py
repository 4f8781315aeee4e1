"""The problem without signals that a problem is under an assumption."""

from __future__ import annotations

from dataclasses import replace

from stl_planner.logic.progression import settle
from stl_planner.logic.signal_terms import signals_in, specialised
from stl_planner.logic.term import Kind, Term, all_of, any_of, clauses_of, leaves_of, near_horizon, substitute
from stl_planner.mission.problem import Assumption, PlanningProblem


def assuming(problem: PlanningProblem, assumption: Assumption, is_brisk: bool = False) -> PlanningProblem:
    """Its mission has the leaves of any other problem of that mission under the same assumption.

    It keeps its pace, unless it `is_brisk`.
    """
    mission = problem.mission

    def of_leaf(leaf: Term) -> Term:
        held, free = (specialised(leaf, mission.signals, names) for names in (frozenset(), assumption.free))
        if assumption.step == 0 or held is free:
            return free
        return any_of(held, all_of(near_horizon(problem.steps - assumption.step + 1), free))

    leaves = dict.fromkeys(part for leaf in mission.leaves for part in leaves_of(of_leaf(leaf)))
    seen = mission.without_signals(leaves, is_brisk or mission.is_brisk)
    return replace(problem, mission=seen, term=substitute(problem.term, of_leaf), assumption=None)


def from_first_values(problem: PlanningProblem, term: Term) -> Term:
    """`term`, for a mission whose signals still have their first values at its first sample."""

    def truth(leaf: Term) -> bool | None:
        is_known = leaf.kind is Kind.ATOM and leaf.atom.is_external
        return bool(leaf.atom.given(problem.mission.signals)) if is_known else None

    return all_of(
        *[settle(part, truth, problem.steps) if signals_in(part) else part for part in clauses_of(term)]
    )


def most_hopeful(problem: PlanningProblem) -> PlanningProblem:
    """The problem in which every signal does what suits. If it has no plan, no signals give one."""
    signals = problem.mission.signals
    return assuming(problem, Assumption(frozenset(signals))) if signals else problem
