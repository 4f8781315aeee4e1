"""Proofs for a team, from what each robot must do whatever the others do, and on the robots' sizes."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.samples import Samples
from stl_planner.geometry.sets import SLACK
from stl_planner.logic.atoms.comparison import ComparisonAtom
from stl_planner.logic.atoms.member import MemberAtom
from stl_planner.logic.expression import Expression, Number, Variable
from stl_planner.logic.semantics import signals
from stl_planner.logic.team_formula import distance_of
from stl_planner.logic.term import (
    FALSE,
    TRUE,
    Kind,
    Term,
    all_of,
    clauses_of,
    leaf_of,
    substitute,
)
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.wording import metres
from stl_planner.planning.team.conditions import robots_of

Reason = Callable[[PlanningProblem], "str | None"]
"""Why one robot's problem has no plan, if that can be proven."""


def overlap_at_start(problem: PlanningProblem) -> str | None:
    """Which two robots touch at the start, if any do."""
    team = problem.team
    discs = zip(team.members, team.positions(problem.start), team.radii, strict=True)
    for (first, here, radius), (second, there, other) in itertools.combinations(discs, 2):
        if abs(here - there) < radius + other:
            apart = f"{first} and {second} start {metres(abs(here - there))} apart"
            return f"{apart}, but their radii add up to {metres(radius + other)}"
    return None


def team_reason(problem: PlanningProblem, reason_for: Reason | None) -> str | None:
    """Why a team has no plan. Without `reason_for`, only the quick test of the joint conditions is made."""
    if (reason := _start_reason(problem) or _joint_reason(problem)) is not None or reason_for is None:
        return reason
    own = {name: _own_part(problem.term, name) for name in problem.team.members}

    @cache
    def refuted(name: str, term: Term) -> str | None:
        return None if term is TRUE else reason_for(problem.alone(name, term))

    for name, term in own.items():
        if reason := refuted(name, term):
            return f"for {name}, {reason}"
    for clause in clauses_of(problem.term):
        # `any(...)` gives an `or`, each of whose parts is about one robot.
        parts = [(_robot_of(part), part) for part in clause.operands] if clause.kind is Kind.OR else []
        if parts and all(
            name and refuted(name, all_of(own[name], _own_part(part, name))) for name, part in parts
        ):
            name, part = parts[0]
            reason = refuted(name, all_of(own[name], _own_part(part, name)))
            return f"no robot can do what is asked of any: for {name}, {reason}"
    return None


def _robot_of(term: Term) -> str:
    """The one robot that a term is about, or else an empty name."""
    names = robots_of(term)
    return names[0] if len(names) == 1 else ""


def _own_part(term: Term, robot: str) -> Term:
    """What a term asks of one robot, in that robot's names, if all that involves another does as suits."""

    def of_leaf(leaf: Term) -> Term:
        if leaf.kind is not Kind.ATOM:
            return leaf.with_operands([substitute(leaf.operands[0], of_leaf)])
        atom = leaf.atom
        if (
            isinstance(atom, MemberAtom)
            and atom.robot == robot
            and not any("." in v for v in atom.own.variables)
        ):
            return leaf_of(atom.own)
        if isinstance(atom, ComparisonAtom) and not atom.margin.is_opaque and _robot_of(leaf) == robot:
            return leaf_of(replace(atom, margin=_unqualified(atom.margin)))
        return TRUE if atom.variables else leaf

    return substitute(term, of_leaf)


def _unqualified(expression: Expression) -> Expression:
    if isinstance(expression, Variable):
        return Variable(expression.name.rpartition(".")[2])
    return expression.with_operands([_unqualified(operand) for operand in expression.operands])


def _joint_reason(problem: PlanningProblem) -> str | None:
    """A `distance` may be less than two discs allow, or other than the robots can reach in time."""
    team, elapsed, causes = problem.team, problem.times - problem.times[0], []
    starts = dict(zip(team.members, team.positions(problem.start), strict=True))

    def best(leaf: Term) -> Floats:
        """Infinite where the atom may hold, and minus infinity where it cannot."""
        atom, pair = leaf.atom, robots_of(leaf)
        possible = np.full(len(elapsed), True)
        if (
            isinstance(atom, ComparisonAtom)
            and len(pair) == 2
            and (bound := _bound_on_distance(atom)) is not None
        ):
            (first, second), (limit, is_upper) = pair, bound
            apart, reach = (
                abs(starts[first] - starts[second]),
                sum(team.members[name].radius for name in pair),
            )
            travel = sum(_most_travel(problem, name) for name in pair)
            possible = (
                np.maximum(apart - travel, reach) <= limit + SLACK
                if is_upper
                else apart + travel >= limit - SLACK
            )
            if is_upper and limit + SLACK < reach:
                causes.append(f"{first} and {second} touch before their centres are {metres(limit)} apart")
            elif not possible.all():
                start = f"{first} and {second} start {metres(apart)} apart"
                causes.append(
                    f"{start}, and cannot be {'within' if is_upper else 'beyond'} {metres(limit)} in time"
                )
        return np.where(possible, np.inf, -np.inf)

    for clause in clauses_of(problem.term):
        causes.clear()
        if _fails(clause, best, problem.steps):
            return causes[0]
    return None


def _start_reason(problem: PlanningProblem) -> str | None:
    """A clause may be false by where the robots start, whatever they then do."""
    start = Samples(
        problem.times[:1], dict(zip(problem.team.model.states, problem.start[:, None], strict=True))
    )

    def best(leaf: Term) -> Floats:
        values = np.full(problem.steps + 1, np.inf)
        if leaf.atom.variables <= start.values.keys():
            values[0] = problem.mission.robustness_at(leaf, start)[0]
        return values

    if problem.term is FALSE:
        return "the spec can never be true"
    return "the spec is false at the start" if _fails(problem.term, best, problem.steps) else None


def _fails(term: Term, best: Callable[[Term], Floats], steps: int) -> bool:
    """Whether a term fails though each atom has its `best` value at each sample."""
    anything = np.full(steps + 1, np.inf)
    return bool(
        signals(term, lambda leaf: best(leaf) if leaf.kind is Kind.ATOM else anything, steps)[term][0] < 0
    )


def _bound_on_distance(atom: ComparisonAtom) -> tuple[float, bool] | None:
    """For `distance(a, b)` against a number: that number, and whether it is the most that is allowed."""
    if atom.margin.operation != "-":
        return None
    for is_upper, (number, other) in ((True, atom.margin.operands), (False, atom.margin.operands[::-1])):
        names = sorted({name.partition(".")[0] for name in other.variables})
        if (
            isinstance(number, Number)
            and len(names) == 2
            and other in (distance_of(*names), distance_of(*names[::-1]))
        ):
            return number.value, is_upper != atom.negated
    return None


def _most_travel(problem: PlanningProblem, name: str) -> Floats:
    """The most metres that a robot can have moved by each sample."""
    robot, alone = problem.team.members[name], problem.alone(name, TRUE)
    lower, upper = (np.tile(bound, (len(problem.times), 1)).T for bound in robot.bounds)
    lower[: len(alone.start)], upper[: len(alone.start)] = (bound[:, None] for bound in alone.state_bounds)
    ranges = {each: (low, high) for each, low, high in zip(robot.variables, lower, upper, strict=True)}
    durations = problem.durations[:-1]
    return np.append(0.0, np.cumsum(robot.motion_bounds(ranges, durations)[0] * durations))
