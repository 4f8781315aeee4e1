"""Which of a team's robots a clause is about, and what it asks of each."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stl_planner.logic.atoms.count import CountAtom
from stl_planner.logic.expression import Comparison, Number
from stl_planner.logic.formula import Formula
from stl_planner.logic.team_formula import Count
from stl_planner.logic.term import TEMPORAL, Kind, Term, junction, variables_of
from stl_planner.mission.windows import Timed
from stl_planner.monitoring.breakdown import Breakdown
from stl_planner.monitoring.trace_signals import TraceSignals


class Part(NamedTuple):
    """One robot's share of a clause."""

    term: Term
    is_negation: bool = False
    """Whether `term` keeps the robot out of a count, as its whole disc must for `count(bridge) <= 1`."""


def innermost(term: Term) -> Term:
    """What a term's outer temporal operators are about: `dock` in `eventually always dock`."""
    while term.kind in TEMPORAL:
        term = term.operands[-1]
    return term


def robots_of(term: Term, team: Iterable[str]) -> list[str]:
    """Those of the `team` whose variables a term reads."""
    read = {name.partition(".")[0] for name in variables_of(term)}
    return [name for name in team if name in read]


def parts_of(clause: Formula, term: Term, team: Iterable[str]) -> dict[str, Part]:
    """Each robot's condition, if a clause's `innermost` term joins or counts conditions on single robots."""
    # `count(c) == k` is two bounds on one count.
    operands = term.operands or (term,)
    counts = [each.atom for each in operands if each.kind is Kind.ATOM and isinstance(each.atom, CountAtom)]
    if len(counts) == len(operands) and len({count.holds for count in counts}) == 1:
        conditions = zip(team, counts[-1].conditions, strict=True)
        return {name: Part(condition, counts[-1].negated) for name, condition in conditions}
    groups: dict[str, list[Term]] = {name: [] for name in team}
    for operand in term.operands if term.kind in (Kind.AND, Kind.OR) else ():
        if len(robots := robots_of(operand, groups)) != 1:
            return {}
        groups[robots[0]].append(operand)
    parts = {
        name: Part(innermost(junction(term.kind, group)), _bounds_a_count(clause))
        for name, group in groups.items()
        if group
    }
    return parts if len(parts) > 1 else {}


def _bounds_a_count(clause: Formula) -> bool:
    """Whether it is an upper bound on a count, whose term may be a plain `and` or `or` of negations."""
    while isinstance(clause, Timed):
        clause = clause.operands[-1]
    if not isinstance(clause, Comparison):
        return False
    if isinstance(clause.right, Count):
        return clause.relation in (">", ">=")
    is_none = clause.relation == "==" and clause.right == Number(0)
    return isinstance(clause.left, Count) and (is_none or clause.relation in ("<", "<="))


def violators(monitor: TraceSignals, breakdown: Breakdown) -> list[str]:
    """The robots by which a clause is first violated. Of several that could have met it, the nearest."""
    mission, time = monitor.mission, breakdown.first_violation
    times = [clause.violated_at for clause in breakdown.clauses]
    if time is None or not mission.robots:
        return [""] * (time is not None)
    if time not in times:
        return []
    clause = mission.clauses[times.index(time)].formula
    term = innermost(mission.resolver().resolve(clause))
    parts = parts_of(clause, term, mission.robots)
    if not parts or not all(part.term.is_instant for part in parts.values()):
        return robots_of(term, mission.robots)
    now = np.minimum(monitor.grid[:1] + time, monitor.motion.times[-1])
    values = {name: monitor.at_times(part.term, now)[0] for name, part in parts.items()}
    failing = [name for name, value in values.items() if value < 0]
    if term.kind is Kind.OR or not failing:
        return [(max if term.kind is Kind.OR else min)(values, key=values.__getitem__)]
    return failing
