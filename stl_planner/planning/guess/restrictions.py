"""Narrower terms to find routes for, when a condition that routes take for granted has defeated them.

A route says where the robot is, and leaves its heading, height or charge to the optimiser. Where the formula
offers a choice between such a condition and a place, the route can choose the place instead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples
from stl_planner.logic.term import (
    FALSE,
    Kind,
    Term,
    all_of,
    any_of,
    atoms_of,
    clauses_of,
    temporal,
    walk,
)
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.guess.route_options import GUESSES
from stl_planner.planning.guess.sampler import is_decided_by_position


def within_limits(problem: PlanningProblem) -> Term:
    """The problem's term, with the atoms that the robot's limits rule out made false, if anything is left."""
    robot, environment = problem.mission.robot, problem.mission.environment
    lower, upper = robot.bounds
    lower[: len(problem.start)], upper[: len(problem.start)] = problem.state_bounds
    ranges = dict(zip(robot.variables, zip(lower, upper, strict=True), strict=True))
    never = [
        leaf
        for leaf in atoms_of(problem.term)
        if not is_decided_by_position(leaf)
        and np.all(leaf.atom.upper_bound(problem.times, ranges, environment) < 0)
    ]
    term = _replaced(problem.term, dict.fromkeys(never, FALSE)) if never else FALSE
    return problem.term if term is FALSE else term


def restrictions(problem: PlanningProblem, guess: Floats, is_assumed: Callable[[Term], bool]) -> list[Term]:
    """Terms that imply the problem's, and rely less than `guess` on the atoms for which `is_assumed` holds.

    The likeliest come first: those that do without what fails on the guess, then those that visit a place
    where an assumed atom need not hold, such as a charger.
    """
    mission, root = problem.mission, problem.term
    samples = Samples(problem.times, dict(zip(mission.robot.variables, guess.T, strict=True)))
    failing: list[dict[Term, Term]] = []
    doubtful: list[dict[Term, Term]] = []
    places: list[Term] = []
    for choice, place, assumed in _choices(root, is_assumed):
        for part in clauses_of(place):
            outside = mission.robustness_at(part, samples) < 0
            if outside.any():
                fails = np.any(outside & (mission.robustness_at(assumed, samples) < 0))
                others = [operand for operand in choice.operands if not operand.is_instant]
                (failing if fails else doubtful).append({choice: any_of(part, *others)})
        if not all(leaf.atom.negated for leaf in atoms_of(place)):
            places.append(place)
    for leaf in filter(is_assumed, atoms_of(root)):
        if np.any(mission.robustness_at(leaf, samples) < 0):
            doubtful.append({leaf: FALSE})
    together: dict[Term, Term] = {}
    for change in failing:
        for choice, demand in change.items():
            together[choice] = all_of(together.get(choice, choice), demand)

    def narrowed(changes: list[dict[Term, Term]]) -> list[Term]:
        return [_replaced(root, {old: all_of(old, new) for old, new in each.items()}) for each in changes]

    visits = [all_of(root, visit) for visit in _visits(places, problem.steps)]
    terms = [*narrowed([together, *failing]), *visits, *narrowed(doubtful)]
    return [term for term in dict.fromkeys(terms) if term not in (root, FALSE)]


def _choices(root: Term, is_assumed: Callable[[Term], bool]) -> Iterator[tuple[Term, Term, Term]]:
    """Each `or` between a condition on the position and one with an assumed atom, with those two."""
    for term in walk(root):
        instants = [each for each in term.operands if each.is_instant] if term.kind is Kind.OR else []
        places = [each for each in instants if all(map(is_decided_by_position, atoms_of(each)))]
        assumed = [each for each in instants if any(map(is_assumed, atoms_of(each)))]
        if places and assumed:
            yield term, any_of(*places), any_of(*assumed)


def _visits(places: list[Term], steps: int) -> Iterator[Term]:
    """Stays at one of the places, at each of them, and at intervals. The optimiser can shorten a stay."""

    def stay(place: Term, share: float, within: int | None = None) -> Term:
        dwell = max(round(share * steps), 1)
        return temporal(Kind.EVENTUALLY, 0, within, (temporal(Kind.ALWAYS, 0, dwell, (place,)),), dwell)

    if places:
        anywhere = any_of(*places)
        each = anywhere.operands if anywhere.kind is Kind.OR else (anywhere,)
        for share in GUESSES.stay_shares:
            yield stay(anywhere, share)
            yield all_of(*[stay(place, share / len(each)) for place in each])
        period = steps // GUESSES.repeated_stays
        often = stay(anywhere, GUESSES.stay_shares[-1], period)
        yield temporal(Kind.ALWAYS, 0, steps - 2 * period + period // 2, (often,))


def _replaced(root: Term, changes: Mapping[Term, Term]) -> Term:
    done: dict[Term, Term] = {}
    for term in walk(root, changes.__contains__):
        done[term] = changes.get(term) or term.with_operands(done[operand] for operand in term.operands)
    return done[root]
