"""A depth-first search over the order of a formula's goals, with each leg found in space and time."""

from __future__ import annotations

from collections.abc import Iterator
from operator import or_
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.logic.term import atoms_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.boolean_monitor import indices, lowest, run_end, span
from stl_planner.planning.guess.shortest_paths import ShortestPaths
from stl_planner.planning.guess.timed.conditions import TimedConditions, bits_of, is_about_position
from stl_planner.planning.guess.timed.demands import Demands
from stl_planner.planning.guess.timed.guide import Guide
from stl_planner.planning.guess.timed.leg_search import Layer, LegSearch, Target, indices_from
from stl_planner.planning.guess.timed.options import TIMED, TimedRound
from stl_planner.planning.guess.timed.primitives import Primitives, States
from stl_planner.robots.kinematics import KinematicLimits


class _Node(NamedTuple):
    """The end of a route. `known` and `wanted` are as in `BooleanMonitor.obligations`."""

    layer: Layer
    known: list[int]
    wanted: list[int]
    legs: int


class TimedRouteSearch:
    """Tries the most promising goal first, and backtracks within a budget of legs."""

    def __init__(
        self,
        problem: PlanningProblem,
        paths: ShortestPaths,
        kinematics: KinematicLimits,
        settings: TimedRound,
        deadline: Deadline,
    ) -> None:
        self._times, self._settings, self._deadline = problem.times, settings, deadline
        self._monitor = monitor = paths.labelled_roadmap.monitor
        size = float(np.ptp(paths.labelled_roadmap.roadmap.points, axis=0).max())
        self.primitives = primitives = Primitives(problem, kinematics, settings.effort, size)
        self._conditions = conditions = TimedConditions(problem.mission, settings.reads_motion)
        self._guide = Guide(paths, conditions, primitives, problem.times)
        self.legs = LegSearch(problem, monitor, conditions, primitives, self._guide, settings, deadline)
        self._goals = sum(
            1 << index
            for index, each in enumerate(monitor.conditions)
            if each.dwells or any(is_about_position(a) and not a.atom.negated for a in atoms_of(each.term))
        )
        """A bit for each condition that the robot may have to go to. It keeps the others by keeping away."""

    def route(self) -> States | None:
        """The state at each sample of a route that meets the formula, or None if none was found."""
        start = Layer(0, self.primitives.start(), np.zeros(1), np.zeros(1, dtype=np.intp), None)
        root = self._node(start, 0)
        stack = [] if root is None else [(root, self._options(root))]
        searched = longest = 0
        while stack and searched <= longest + self._settings.spare_legs and not self._deadline.has_passed:
            node, options = stack[-1]
            target, demands = next(options, (None, None))
            if demands is None:
                stack.pop()
                continue
            searched += 1
            if target is None:
                layer = self.legs.to_horizon(node.layer, demands)
                states = None if layer is None else self._at_samples(layer)
                if states is not None and self._monitor.holds(self._signals(states)):
                    return states
                continue
            layer = self.legs.to_goal(node.layer, target, demands)
            if layer is not None and (child := self._node(layer, node.legs + 1)) is not None:
                stack.append((child, self._options(child)))
                longest = max(longest, child.legs)
        return None

    def _at_samples(self, layer: Layer) -> States:
        """The best state's motion, after which the robot stands."""
        samples, states = layer.history()
        times, clock = self._times, self._times[samples]
        speeds = np.append(states.speed, 0.0)[clock.searchsorted(times)]
        if self.primitives.steers:
            headings = np.interp(times, clock, states.heading)
        else:
            headings = states.heading[np.minimum(clock.searchsorted(times), len(clock) - 1)]
        return States(np.interp(times, clock, states.position), headings, speeds)

    def _signals(self, states: States) -> list[int]:
        margins: Iterator[Floats] = (
            self._conditions.margin(each.term, states, self._times) for each in self._monitor.conditions
        )
        return [bits_of(margin >= -self._settings.graze) for margin in margins]

    def _node(self, layer: Layer, legs: int) -> _Node | None:
        """None if the formula can no longer hold."""
        now = layer.sample
        known = [bits & span(0, now) for bits in self._signals(self._at_samples(layer))]
        possible = [bits | span(now + 1, self._monitor.steps) for bits in known]
        obligations = self._monitor.obligations(known, possible, now)
        if obligations is None:
            return None
        # Obligations count on an attempt that is under way, which for a far goal is no attempt at all.
        soon = span(now + 1, now + 2)
        later = [
            bits & ~soon if each.dwells else bits
            for bits, each in zip(possible, self._monitor.conditions, strict=True)
        ]
        afresh = self._monitor.obligations(known, later, now) or obligations
        return _Node(layer, known, list(map(or_, obligations.wanted, afresh.wanted)), legs)

    def _options(self, node: _Node) -> Iterator[tuple[Target | None, Demands]]:
        """The legs that may follow: to the horizon if no goal is left, and then to each goal."""
        monitor, now = self._monitor, node.layer.sample
        here = sum((bits >> now & 1) << index for index, bits in enumerate(node.known))
        free = sum(bool(each.dwells) << index for index, each in enumerate(monitor.conditions))
        held = sum(each.is_held << index for index, each in enumerate(monitor.conditions))

        def demands(awaited: int, goal: int | None) -> Demands:
            return Demands(monitor, node.known, node.wanted, awaited, ~self._goals, now, goal)

        ending = demands(self._goals & (free | ~here), None)
        goals = [index for index in indices(self._goals) if node.wanted[index]]
        endings = [(None, ending)] if ending.is_met_without_goals else []
        # Only a leg to it heads for an appointment in good time.
        has_appointment = any(monitor.conditions[goal].is_scheduled for goal in goals)
        yield from () if has_appointment else endings
        options: list[tuple[float, int, Target, Demands]] = []
        for goal in goals:
            asked = demands(free & ~(here & held) | free & 1 << goal, goal)
            for target in self._targets(node, goal, asked, is_last=len(goals) == 1):
                if self._helps(node, target):
                    options.append((self._estimate(node, target, goals), len(options), target, asked))
        yield from [option[2:] for option in sorted(options)]
        yield from endings if has_appointment else ()

    def _targets(self, node: _Node, goal: int, demands: Demands, is_last: bool) -> Iterator[Target]:
        condition, wanted, now = self._monitor.conditions[goal], node.wanted[goal], node.layer.sample
        deadline, first = demands.deadline, lowest(wanted)
        stays = {dwell: _starts_of(wanted, dwell, self._monitor.steps) for dwell in sorted(condition.dwells)}
        later = span(now + int(TIMED.revisit * (deadline - now)), deadline)
        for dwell, starts in stays.items():
            just_met = span(max(now - dwell, 0), now)
            if now >= dwell and node.known[goal] & just_met == just_met and starts >> now + 1 & 1:
                stays[dwell] = starts & later or starts
        if condition.is_scheduled:
            appointment = {run_end(wanted, first) - first: 1 << first}
            stays = appointment if deadline == first else appointment | stays
        here = self._guide.nearest(node.layer.states.position[:1]).item()
        for dwell, usable in stays.items():
            if not (starts := usable & span(now + 1, deadline)):
                continue
            ends = (now + 1, max(starts.bit_length() - 2, now + 1))
            kept = demands.kept(ends[0], False).needed & demands.kept(ends[1], False).needed & ~(1 << goal)
            for hope in (1.0, TIMED.hope):
                if meeting := self._guide.meeting(goal, here, now, indices_from(starts, now), kept, hope):
                    yield Target(goal, starts, dwell, meeting, kept, is_last)
                    break

    def _helps(self, node: _Node, target: Target) -> bool:
        """False for a goal that would meet or begin nothing yet, such as the second of a sequence."""
        if self._monitor.conditions[target.goal].is_held:
            return True
        sample, future = target.meeting.sample, span(target.meeting.sample + 1, self._monitor.steps)
        # What is no goal is taken to hold on the way.
        way = span(node.layer.sample + 1, sample)
        conditions = zip(node.known, self._monitor.conditions, strict=True)
        without = [bits | way * each.is_held for bits, each in conditions]
        met = [bits | (index == target.goal) << sample for index, bits in enumerate(without)]
        after = [
            self._monitor.obligations(each, [bits | future for bits in each], sample)
            for each in (without, met)
        ]
        return after[0] is None or after[0] != after[1]

    def _estimate(self, node: _Node, target: Target, goals: list[int]) -> float:
        """A rank in samples: when the leg ends and the others can be met."""
        meeting, steps = target.meeting, self._monitor.steps
        now, end = node.layer.sample, min(meeting.sample + target.dwell, steps)
        # The leg may be quicker than the roadmap says.
        sooner = max(now + int((meeting.sample - now) / TIMED.hope), lowest(target.starts))
        leaves = min(sooner + target.dwell, steps)
        point = meeting.point
        if self._guide.is_timed[target.goal] and target.dwell:
            point = self._guide.point_in(target.goal, end, point)
        hopeful = [bits | span(now + 1, steps) for bits in node.known]
        likely, latest = list(hopeful), end
        for other in goals:
            if other != target.goal and self._monitor.conditions[other].dwells:
                met = []
                for signals, start, hope in ((hopeful, leaves, TIMED.hope), (likely, end, 1.0)):
                    found = self._guide.meeting(other, point, start, range(start, steps + 1), hope=hope)
                    met.append(steps + 1 if found is None else found.sample)
                    signals[other] = node.known[other] | span(met[-1], steps)
                latest = max(latest, min(met[-1], steps))
        # Another goal may still be met in passing, so a leg that seems to be late for it only comes last.
        lateness = (not self._monitor.holds(hopeful)) + (not self._monitor.holds(likely))
        # Of two goals of a patrol, the one that was met longer ago comes first.
        last_met = node.known[target.goal].bit_length()
        return end + (latest - end + last_met) / 2 + 2 * steps * lateness


def _starts_of(wanted: int, dwell: int, steps: int) -> int:
    """The samples from which `wanted` is true for so many more steps, or up to the horizon."""
    starts, covered = wanted | -1 << steps + 1, 0
    while covered < dwell:
        shift = min(covered + 1, dwell - covered)
        starts &= starts >> shift
        covered += shift
    return starts & span(0, steps)
