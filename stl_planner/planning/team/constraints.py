"""The inequalities of a team's trajectory, measured at several instants of each step and linearised there."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.complex_points import as_rows, nearest_share
from stl_planner.geometry.samples import Samples
from stl_planner.logic.atoms.comparison import ComparisonAtom
from stl_planner.logic.atoms.count import CountAtom
from stl_planner.logic.expression import Variable
from stl_planner.logic.semantics import signals
from stl_planner.logic.term import Kind, Term, leaf_of, variables_of
from stl_planner.logic.witness import witness_of
from stl_planner.minmax import fold
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.corridor import Corridor
from stl_planner.planning.team.conditions import is_position, only_forbids, robots_of
from stl_planner.planning.team.options import OPTIMISER

_DIFFERENCE = 1e-5
_ASSUMED_MARGIN = 0.05
"""That of an atom on speeds or headings, when the witness is chosen. The optimiser arranges for those."""
_KEPT = 0.9
"""The share of its margin in the route that a constraint seeks."""
_LARGEST = 1e3


class Rows(NamedTuple):
    """n inequalities `value >= 0`, each at the `share` of a `step`."""

    step: Ints
    share: Floats
    value: Floats
    gradients: dict[int, Floats]
    """By the place of a variable among the team's: the (n,) derivatives by its value at that instant."""
    sought: Floats
    """The margin that each seeks."""
    is_spec: bool = False


class Motion:
    """A (samples, variables) trajectory at `looks` + 1 instants of each step, from its start to its end."""

    def __init__(self, problem: PlanningProblem, table: Floats, looks: int) -> None:
        team, self.shares = problem.team, np.linspace(0, 1, looks + 1)
        seconds = np.append(problem.durations[:-1], 0.0)[:, None] * self.shares
        rows, size = np.repeat(table, looks + 1, axis=0), len(problem.start)
        rows[:, :size] = team.dynamics.step(rows[:, :size].copy(), rows[:, size:].copy(), seconds.ravel())
        self.times = problem.times[:, None] + seconds
        self.values = dict(zip(team.variables, rows.T.reshape(-1, *seconds.shape).copy(), strict=True))
        self.positions = team.positions(rows).T.reshape(-1, *seconds.shape)
        """Complex, as (robots, samples, looks + 1)."""

    def samples(self, term: Term, where: Any) -> Samples:
        """What a term reads, at the instants that an index selects."""
        times = self.times[where]
        names = variables_of(term) or list(self.values)[:1]
        return Samples(times, {name: self.values[name][where] for name in names})


class Constraints:
    """Those of a problem. Each seeks the margin that it has in `route`, within bounds.

    `is_still` tells, as (robots, samples), in which steps a robot is bound to rest.
    """

    def __init__(self, problem: PlanningProblem, route: Motion, is_still: Bools) -> None:
        self._problem, self._route, self._is_still = problem, route, is_still
        self._mission, self._team = problem.mission, problem.team
        self._columns = {name: index for index, name in enumerate(self._team.variables)}
        self._rows = {name: row for row, name in enumerate(self._team.members)}
        self._limits = [
            leaf_of(ComparisonAtom(sign * (Variable(name) - float(bound)), holds_at_zero=True))
            for sign, bounds in zip((1.0, -1.0), problem.state_bounds, strict=True)
            for name, bound in zip(self._team.model.states, bounds, strict=True)
            if math.isfinite(bound)
        ]

    def rows(self, motion: Motion, small_margin: float, near: float) -> list[Rows]:
        """Those that are within `near` of their margin. One that the route lacks seeks `small_margin`."""
        everywhere = np.ones(motion.times.shape, dtype=bool)
        needed = [(atom, mask, True) for atom, mask in self._witness(motion).items() if atom.atom.variables]
        found = [
            self._of_atom(motion, atom, mask, small_margin, near)._replace(is_spec=is_spec)
            for atom, mask, is_spec in needed + [(limit, everywhere, False) for limit in self._limits]
        ]
        found += [*self._between_robots(motion, small_margin), *self._of_map(motion, small_margin)]
        return [rows for rows in found if len(rows.step)]

    def _value(self, atom: Term, samples: Samples) -> Floats:
        return np.clip(atom.atom.value(samples, self._mission.environment), -_LARGEST, _LARGEST)

    def _hopeful(self, motion: Motion, where: Any, atom: Term) -> Floats:
        if isinstance(atom.atom, CountAtom):
            return atom.atom.ranked(partial(self._hopeful, motion, where), motion.samples(atom, where).shape)
        value = self._value(atom, motion.samples(atom, where))
        if not atom.atom.variables or any(map(is_position, atom.atom.variables)):
            return value
        return np.maximum(value, _ASSUMED_MARGIN * (1 + np.tanh(value)))

    def _witness(self, motion: Motion) -> dict[Term, Bools]:
        """For each atom that the most robust way to meet the term needs, the instants at which it does."""
        known: dict[Term, Floats] = {}

        def at_samples(atom: Term) -> Floats:
            if atom not in known:
                known[atom] = self._hopeful(motion, np.s_[:, 0], atom)
            return known[atom]

        def signal(leaf: Term) -> Floats:
            if leaf.kind is Kind.ATOM:
                return at_samples(leaf)
            values = np.full(
                len(motion.times), np.inf if leaf.kind is Kind.NO_JUMP else fold(leaf.operands[0], at_samples)
            )
            return np.minimum(values, np.append(values[1:], np.inf))

        needed: dict[Term, Bools] = defaultdict(lambda: np.zeros(motion.times.shape, dtype=bool))
        term, steps = self._problem.term, self._problem.steps
        for leaf, samples in witness_of(term, signals(term, signal, steps)).items():
            mask = np.zeros(motion.times.shape, dtype=bool)
            if leaf.kind is Kind.ATOM:
                mask[:, 0] = samples
            elif leaf.kind is Kind.ALONG:
                mask[:-1] = samples[:-1, None]
            self._descend(motion, leaf if leaf.kind is Kind.ATOM else leaf.operands[0], mask, needed)
        return needed

    def _descend(self, motion: Motion, condition: Term, mask: Bools, needed: dict[Term, Bools]) -> None:
        """Adds what a condition needs at some instants: all of an `and`, and else its most robust parts."""
        if not mask.any():
            return
        parts, count = condition.operands, len(condition.operands) if condition.kind is Kind.AND else 1
        if condition.kind is Kind.ATOM and isinstance(condition.atom, CountAtom):
            parts, count = condition.atom.conditions, condition.atom.needed
        elif condition.kind is Kind.ATOM:
            needed[condition] |= mask
        masks = np.repeat(mask[None], len(parts), axis=0)
        if count < len(parts):
            values = np.full(masks.shape, np.inf)
            values[:, mask] = [
                np.full(mask.sum(), fold(x, partial(self._hopeful, motion, mask))) for x in parts
            ]
            # What changes within a step may leave a gap between two looks, so that is the last resort.
            by_step = values.min(axis=2, keepdims=True)
            is_firm = (np.sort(by_step, axis=0)[-count] >= 0) | (len(robots_of(condition)) > 1)
            masks &= np.argsort(np.argsort(-np.where(is_firm, by_step, values), axis=0), axis=0) < count
        for part, own in zip(parts, masks, strict=True):
            self._descend(motion, part, own, needed)

    def _of_atom(self, motion: Motion, atom: Term, mask: Bools, small_margin: float, near: float) -> Rows:
        if not atom.atom.is_time_varying:
            # A robot at rest needs the row once.
            repeats = self._is_still[[self._rows[name] for name in robots_of(atom)]].all(axis=0) & mask[:, 0]
            mask = mask & ~(repeats & np.append(False, repeats[:-1]))[:, None]
        values = np.full(mask.shape, np.inf)
        values[mask] = self._value(atom, motion.samples(atom, mask))
        where = _tightest(values, OPTIMISER.usual_margin + near)
        if len(where[0]) == 0:
            return Rows(where[0], np.zeros(0), np.zeros(0), {}, np.zeros(0))
        samples, gradients = motion.samples(atom, where), {}
        for name, series in samples.values.items():
            nudged = series + _DIFFERENCE * np.array([[1.0], [-1.0]])
            others = {key: np.broadcast_to(row, nudged.shape) for key, row in samples.values.items()}
            above, below = self._value(
                atom, Samples(np.broadcast_to(samples.time, nudged.shape), {**others, name: nudged})
            )
            gradients[self._columns[name]] = np.clip((above - below) / (2 * _DIFFERENCE), -_LARGEST, _LARGEST)
        in_route = _KEPT * self._value(atom, self._route.samples(atom, where))
        if not any(map(is_position, atom.atom.variables)):
            in_route = np.minimum(_KEPT * in_route, 2 * small_margin)
        sought = np.where(
            in_route > 2 * OPTIMISER.least_margin, np.minimum(in_route, OPTIMISER.usual_margin), small_margin
        )
        if only_forbids(atom):
            sought = np.maximum(
                sought, _least_gap(small_margin, self._team.members[robots_of(atom)[0]].radius)
            )
        elif len(robots_of(atom)) > 1:
            sought = np.maximum(sought, 2 * small_margin)
        return Rows(where[0], motion.shares[where[1]], values[where], gradients, sought)

    def _between_robots(self, motion: Motion, small_margin: float) -> Iterator[Rows]:
        """Each pair keeps to its side of the line across their closest approach in a step."""
        radii, columns = self._team.radii, [own.position for own in self._team.columns.values()]
        starts, sight = motion.positions[:, :, 0], OPTIMISER.usual_margin + OPTIMISER.near
        strides = np.abs(motion.positions - starts[:, :, None]).max(axis=2) + radii[:, None]
        is_near = np.abs(starts[:, None] - starts) < strides[:, None] + strides + sight
        is_near &= ~(self._is_still[:, None] & self._is_still)
        for first, second in np.argwhere(np.triu(is_near[:, :, :-1].any(axis=2), 1)):
            reach, steps = radii[first] + radii[second], np.flatnonzero(is_near[first, second, :-1])
            if reach == 0:
                continue
            offsets, in_route = (
                each.positions[first, steps] - each.positions[second, steps] for each in (motion, self._route)
            )
            changes = np.diff(offsets, axis=1)
            along = nearest_share(-offsets[:, :-1], changes)
            closest = np.column_stack([offsets[:, 0], offsets[:, :-1] + along * changes])
            shares = np.column_stack(
                [np.zeros(len(steps)), (np.arange(along.shape[1]) + along) / along.shape[1]]
            )
            where = _tightest(np.abs(closest) - reach, sight)
            # Robots that meet head-on pass on the right.
            ways = closest[where] - 1e-6j * changes[where[0], 0] + 1e-12
            normals = ways / np.abs(ways)
            gradients = dict(
                zip(
                    [*columns[first], *columns[second]],
                    [*as_rows(normals).T, *as_rows(-normals).T],
                    strict=True,
                )
            )
            sought = np.clip(
                _KEPT * (np.abs(in_route).min(axis=1) - reach),
                min(_least_gap(small_margin, reach / 2), reach),
                OPTIMISER.usual_margin,
            )
            yield Rows(
                steps[where[0]], shares[where], np.abs(closest[where]) - reach, gradients, sought[where[0]]
            )

    def _of_map(self, motion: Motion, small_margin: float) -> Iterator[Rows]:
        world = self._mission.map
        for row, (name, robot) in enumerate(self._team.members.items() if world else ()):
            steps = np.flatnonzero(~self._is_still[row, :-1])
            if len(steps) == 0 or world is None:
                continue
            points = motion.positions[row, steps]
            planes = Corridor(world, robot.radius).planes(as_rows(points[:, [0, -1]]))
            normals = planes[:, :, 0] + 1j * planes[:, :, 1]
            values = (normals.conj()[:, :, None] * points[:, None]).real + planes[:, :, 2:]
            pair, look = _tightest(
                values.reshape(-1, points.shape[1]), OPTIMISER.usual_margin + OPTIMISER.near
            )
            step, plane = np.divmod(pair, planes.shape[1])
            in_route = (
                world.approximate_distance(as_rows(self._route.positions[row, steps[step], look]))
                - robot.radius
            )
            gradients = dict(zip(self._team.columns[name].position, planes[step, plane, :2].T, strict=True))
            sought = np.clip(_KEPT * in_route, _least_gap(small_margin, robot.radius), OPTIMISER.usual_margin)
            yield Rows(steps[step], motion.shares[look], values[step, plane, look], gradients, sought)


def _least_gap(small_margin: float, radius: float) -> float:
    return max(min(OPTIMISER.clearance_factor * small_margin, radius), small_margin)


def _tightest(values: Floats, below: float) -> tuple[Ints, Ints]:
    """In each row of a table, the first entry and the least of the others, if they are `below` a value."""
    steps, least = np.arange(len(values)), 1 + values[:, 1:].argmin(axis=1)
    first, later = (
        steps[values[:, 0] < below],
        steps[values[steps, least] < np.minimum(below, values[:, 0] - 1e-9)],
    )
    return np.append(first, later), np.append(np.zeros_like(first), least[later])
