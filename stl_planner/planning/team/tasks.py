"""A team's term as tasks: events with time windows, what holds at and between them, and choices.

The events form a simple temporal network. Meeting a task, with an option for each of its choices, is enough
to meet the term, apart from the rules, which are checked once there are routes. Times are in samples.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stl_planner.logic.atoms.count import CountAtom
from stl_planner.logic.term import (
    FALSE,
    Kind,
    Term,
    all_of,
    any_of,
    clauses_of,
    leaf_of,
    substitute,
    temporal,
)
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.team.conditions import margin, only_forbids, plain_atoms, robots_of
from stl_planner.planning.team.options import MARGINS

_RESPONSES = Kind.EVENTUALLY, Kind.UNTIL
_MOST_TURNS, _MOST_ROTAS = 6, 130
"""The most handovers in a row, and about the most rotas that they may give."""


@dataclass(eq=False)
class Event:
    """A sample that the planner chooses, from `first` to `last` steps after its `parent`."""

    parent: Event | None
    first: int
    last: int


ORIGIN = Event(None, 0, 0)
"""The problem's first sample."""


class Moment(NamedTuple):
    """So many steps after an event."""

    event: Event
    offset: int

    def later(self, steps: int) -> Moment:
        return Moment(self.event, self.offset + steps)


class Hold(NamedTuple):
    """`term` holds at each sample from `start` to `end`, but at none after the sample `last`."""

    term: Term
    start: Moment
    end: Moment
    last: int

    def samples(self, times: Mapping[Event, int]) -> tuple[int, int]:
        """The first and the last, given those of the events."""
        first, last = (times[moment.event] + moment.offset for moment in (self.start, self.end))
        return first, min(last, self.last)


class Choice(NamedTuple):
    """So many of the options are `needed`."""

    options: list[Task]
    needed: int = 1


@dataclass(eq=False)
class Task:
    """What one clause asks, or one option of a choice."""

    decisions: list[Event | Choice] = field(default_factory=list)
    """Each event comes after its parent."""
    goals: list[tuple[Event, Term]] = field(default_factory=list)
    """Conditions that robots must go and meet at an event."""
    holds: list[Hold] = field(default_factory=list)
    rules: list[Hold] = field(default_factory=list)
    """Holds of terms that look ahead, such as `trigger -> eventually response`."""
    windows: list[tuple[Event, int, int]] = field(default_factory=list)
    """The first and the last sample for an event, wherever its parent is."""
    is_impossible: bool = False

    @property
    def is_empty(self) -> bool:
        return not (self.decisions or self.goals or self.holds or self.rules or self.windows)


class TaskBuilder:
    """Reads terms that have no leaves about the motion, for one problem.

    A goal that triggers one of the `rules` gets its response at once.
    """

    def __init__(self, problem: PlanningProblem, rules: Iterable[Hold] = ()) -> None:
        self._problem, self._steps = problem, problem.steps
        self._rules = [rule.term for rule in rules if rule.term.kind is Kind.OR]
        self._early = math.ceil(MARGINS.time / problem.mission.dt)
        self._fixed: dict[Moment, Event] = {}
        self._start = dict(zip(problem.mission.robot.model.states, np.array(problem.start), strict=True))

    def task(self, term: Term, at: Moment) -> Task:
        """What makes `term` true at a moment."""
        task = Task()
        self._require(term, at, task)
        return task

    def holding(self, hold: Hold) -> Task:
        """What keeps a hold."""
        task = Task()
        self._throughout(hold, task)
        return task

    def in_turns(self, hold: Hold) -> Task:
        """What keeps a condition that several robots can meet: each meets it until another takes over."""
        (parts, needed), task = _alternatives(hold.term, by_robot=False), Task()
        turns = max(int(math.log(_MOST_ROTAS, max(len(parts), 2))), 1)
        self._choose(
            [self._turn(hold._replace(term=part), parts, min(turns, _MOST_TURNS)) for part in parts],
            needed,
            task,
        )
        return task

    def _turn(self, hold: Hold, parts: tuple[Term, ...], handovers: int) -> Task:
        """One of the `parts` is kept to the hold's end, or else until another is."""
        kept, task = self.holding(hold), Task()
        if handovers == 0 or kept.is_impossible:
            return kept
        options, (event, offset) = [kept], hold.start
        for part in [part for part in parts if part is not hold.term]:
            handover = Event(event, offset + 1, self._steps)
            option = Task([handover])
            following = self._turn(hold._replace(term=part, start=Moment(handover, 0)), parts, handovers - 1)
            # The two overlap, so that the motion between samples keeps the condition too.
            self._throughout(hold._replace(end=Moment(handover, self._early)), option)
            self._choose([following], 1, option)
            options.append(option)
        self._choose(options, 1, task)
        return task

    def _require(self, term: Term, at: Moment, task: Task) -> None:
        if at.event is ORIGIN and at.offset > self._steps:
            return
        if term.is_instant:
            self._throughout(Hold(term, at, at, self._steps), task)
        elif term.kind is Kind.NEAR_HORIZON:
            self._confine(at, self._steps - term.reserve + 1, self._steps + at.offset, task)
        elif term.kind is Kind.AND:
            for part in sorted(
                term.operands, key=lambda part: part.kind is not Kind.ALWAYS and not part.is_instant
            ):
                self._require(part, at, task)
        elif term.kind is Kind.OR:
            instant = any_of(*[part for part in term.operands if part.is_instant])
            parts = [instant, *[part for part in term.operands if not part.is_instant]]
            self._choose([self.task(part, at) for part in parts], 1, task)
        elif term.kind is Kind.ALWAYS and term.first == term.last:
            self._require(term.operands[0], at.later(term.first), task)
        elif term.kind is Kind.ALWAYS:
            self._throughout(self._within(term, Hold(term, at, at, self._steps)), task)
        elif term.kind is Kind.RELEASE:
            (left, right), window = term.operands, (term.first, term.last)
            kept = temporal(Kind.ALWAYS, *window, (right,), term.reserve)
            released = temporal(Kind.UNTIL, 0, term.last, (right, all_of(left, right)), term.reserve)
            early = temporal(Kind.EVENTUALLY, 0, term.first - 1, (left,))
            self._require(any_of(kept, released, early), at, task)
        else:
            self._await(term, at, task)

    def _await(self, term: Term, at: Moment, task: Task) -> None:
        """For `eventually` and `until`. The event is the first sample of which the goal asks anything."""
        *left, right = term.operands
        shift = min(part.first if part.kind is Kind.ALWAYS else 0 for part in clauses_of(right) or [right])
        first = at.offset + shift
        event = Event(at.event, first + term.first, self._steps if term.last is None else first + term.last)
        task.decisions.append(event)
        if term.last is None:
            task.windows.append((event, 0, self._steps - term.reserve + shift))
        self._require(right, Moment(event, -shift), task)
        for held in left:
            self._throughout(Hold(held, at, Moment(event, -shift - 1), self._steps), task)

    def _within(self, always: Term, outer: Hold) -> Hold:
        """The hold of an `always` term's operand, if that term holds as `outer` says."""
        is_open = always.last is None
        end = Moment(ORIGIN, self._steps - always.reserve) if is_open else outer.end.later(always.last or 0)
        return Hold(always.operands[0], outer.start.later(always.first), end, self._steps)

    def _throughout(self, hold: Hold, task: Task) -> None:
        for part in clauses_of(hold.term):
            ending = [
                each for each in part.operands if part.kind is Kind.OR and each.kind is Kind.NEAR_HORIZON
            ]
            if part.is_instant:
                self._hold(hold._replace(term=part), task)
            elif part.kind is Kind.ALWAYS:
                self._throughout(self._within(part, hold), task)
            elif ending:
                rest = any_of(*[each for each in part.operands if each not in ending])
                last = min(hold.last, self._steps - max(each.reserve for each in ending))
                self._throughout(hold._replace(term=rest, last=last), task)
            else:
                task.rules.append(hold._replace(term=part))

    def _hold(self, hold: Hold, task: Task) -> None:
        """For a condition that is no `and`."""
        condition, (event, offset) = hold.term, hold.start
        may_be_empty = (
            hold.end.event not in (event, ORIGIN) and hold.end.event.first + hold.end.offset < offset
        )
        if condition is FALSE or not robots_of(condition):
            self._on_time(hold, task)
            return
        fails_now = margin(self._problem.mission, condition, self._problem.times[0], self._start) < 0
        if event is ORIGIN and offset == 0:
            task.is_impossible |= bool(fails_now) and not may_be_empty
            task.holds += [hold] * (hold.start != hold.end)
            return
        if offset != 0:
            is_wanted = any(x.atom.is_about_a_region and not x.atom.negated for x in plain_atoms(condition))
            is_next = event is ORIGIN and offset == 1
            # A robot need not go anywhere for what holds already, or for what it can keep by keeping away.
            needs_visit = fails_now if is_next else (fails_now or is_wanted) and not only_forbids(condition)
            if not needs_visit:
                task.holds.append(hold)
                return
            event = self._fixed.setdefault(hold.start, Event(event, offset, offset))
            task.decisions += [event] * (event not in task.decisions)
            end = Moment(event, hold.end.offset - offset) if hold.end.event is hold.start.event else hold.end
            hold = hold._replace(start=Moment(event, 0), end=end)
        alternatives, needed = _alternatives(condition)
        if not alternatives:
            self._add_goal(event, hold, task)
        if not alternatives or only_forbids(condition):
            task.holds.append(hold)
            return
        options = [Task() for _ in alternatives]
        for option, alternative in zip(options, alternatives, strict=True):
            self._throughout(hold._replace(term=alternative), option)
        self._choose(options, needed, task)

    def _add_goal(self, event: Event, hold: Hold, task: Task) -> None:
        if (event, hold.term) in task.goals:
            return
        task.goals.append((event, hold.term))
        opposite = leaf_of(~hold.term.atom) if hold.term.kind is Kind.ATOM else None
        rules = self._rules
        for rule in rules:
            calm = any_of(*[part for part in rule.operands if part.is_instant])
            responses = [_sooner(part, self._early) for part in rule.operands if part.kind in _RESPONSES]
            if (
                responses
                and calm is not FALSE
                and substitute(calm, lambda x: FALSE if x is opposite else x) is FALSE
            ):
                self._rules = []
                self._require(any_of(*responses), Moment(event, 0), task)
        self._rules = rules

    def _on_time(self, hold: Hold, task: Task) -> None:
        """For a condition on the time alone. It confines the hold to the first stretch that is true."""
        is_true = margin(self._problem.mission, hold.term, self._problem.times, {}) >= 0
        is_true[hold.last + 1 :] = True
        first = int(np.append(is_true, True).argmax())
        last = first + int(np.append(is_true[first:], False).argmin()) - 1
        if is_true.sum() > last - first + 1 and hold.start.event is ORIGIN:
            task.is_impossible |= not is_true[min(hold.start.offset, self._steps)]
            return
        self._confine(hold.start, first, self._steps, task)
        if last < self._steps:
            self._confine(hold.end, 0, last, task)

    def _confine(self, moment: Moment, first: int, last: int, task: Task) -> None:
        if moment.event is ORIGIN or first > last:
            task.is_impossible |= not first <= moment.offset <= last
        else:
            task.windows.append((moment.event, first - moment.offset, last - moment.offset))

    def _choose(self, options: Iterable[Task], needed: int, task: Task) -> None:
        possible = [option for option in options if not option.is_impossible]
        needed -= sum(option.is_empty for option in possible)
        possible = [option for option in possible if not option.is_empty]
        task.is_impossible |= len(possible) < needed
        if 0 < needed == len(possible):
            for option in possible:
                for name in ("decisions", "goals", "holds", "rules", "windows"):
                    getattr(task, name).extend(getattr(option, name))
        elif 0 < needed < len(possible):
            task.decisions.append(Choice(possible, needed))


def _sooner(response: Term, steps: int) -> Term:
    """With an earlier deadline, since a robot enters its goal before it has arrived."""
    last = response.last and max(response.last - min(steps, response.last // 4), response.first)
    return temporal(response.kind, response.first, last, response.operands, response.reserve)


def _alternatives(condition: Term, by_robot: bool = True) -> tuple[tuple[Term, ...], int]:
    """Where a condition leaves open which robots meet it: its parts, and how many of them are needed."""
    if condition.kind is Kind.ATOM and isinstance(condition.atom, CountAtom):
        return condition.atom.conditions, condition.atom.needed
    if condition.kind is not Kind.OR or len(robots_of(condition)) < 2:
        return (), 0
    if not by_robot:
        return condition.operands, 1
    groups: dict[tuple[str, ...], list[Term]] = {}
    for part in condition.operands:
        groups.setdefault(robots_of(part), []).append(part)
    parts = [any_of(*group) for robots, group in groups.items() if len(robots) == 1]
    return (*parts, *[part for robots, group in groups.items() if len(robots) != 1 for part in group]), 1
