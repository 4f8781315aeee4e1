"""The roadmap labelled with a term's conditions: where each holds, and its connected components."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.logic.term import Term, atoms_of, clauses_of, variables_of
from stl_planner.minmax import fold, minimum
from stl_planner.planning.guess.boolean_monitor import BooleanMonitor
from stl_planner.planning.guess.roadmap import START, Roadmap
from stl_planner.planning.guess.sampler import BLOCKED, PredicateSampler, depends_on_position
from stl_planner.robots.kinematics import KinematicLimits

_MAX_SITES = 8
"""Sites of one condition that are kept, the nearest first, since each is a branch of the route search."""
_BITS_PER_WORD = 60
"""Conditions whose truths are packed at once, so that they fit NumPy's 64-bit integers."""


class Labelling(NamedTuple):
    """A condition on the roadmap: its (points,) `depth` and speed `limits`, and (links,) `link_limits`.

    The depth is the robustness at rest. A limit is in m/s: infinite where the condition holds at any speed,
    and BARRED where it fails.
    """

    depth: Floats
    limits: Floats
    link_limits: Floats


class Site(NamedTuple):
    """A connected set of roadmap points at which the condition of this index holds."""

    condition: int
    points: Ints


class LabelledRoadmap:
    """A roadmap with a labelling for each of the monitor's conditions. All searches on it share it.

    `invariant` labels what must always hold, the map included. `sites_of(index)` gives a condition's sites,
    the nearest first, and `speed_limited` lists the conditions that limit the speed somewhere.
    """

    def __init__(
        self,
        roadmap: Roadmap,
        monitor: BooleanMonitor,
        sampler: PredicateSampler,
        kinematics: KinematicLimits,
    ) -> None:
        self.roadmap, self.monitor, self.kinematics, self._sampler = roadmap, monitor, kinematics, sampler
        self._atom = cache(self._label_atom)
        self.labellings = [self._label(condition.term) for condition in monitor.conditions]
        depth, limits, link_limits = self._label(monitor.invariant)
        depth = np.minimum(depth, roadmap.map_depth)
        self.invariant = Labelling(depth, limits, np.where(roadmap.clear_of_map(), link_limits, BLOCKED))
        self.room = np.where(roadmap.in_gap, self.invariant.depth, math.inf)
        """The clearance of each point that is in a gap or at a corner. It is infinite at the others."""
        holds = np.array([labelling.limits >= 0 for labelling in self.labellings])
        self.labels: list[int] = [0] * len(depth)
        """For each point, a bit for each condition that holds there at rest."""
        for first in range(0, len(holds), _BITS_PER_WORD):
            rows = holds[first : first + _BITS_PER_WORD]
            words = ((1 << np.arange(len(rows))) @ rows).tolist()
            self.labels = [low | high << first for low, high in zip(self.labels, words, strict=True)]
        self.link_violations: dict[tuple[int, int], int] = {}
        """For each link, the conditions that hold at both its ends but not between them."""
        for index, labelling in enumerate(self.labellings):
            if monitor.conditions[index].is_held:
                at_both_ends = holds[index, roadmap.tails] & holds[index, roadmap.heads]
                broken = at_both_ends & (labelling.link_limits < 0)
                for link in zip(roadmap.tails[broken].tolist(), roadmap.heads[broken].tolist(), strict=True):
                    self.link_violations[link] = self.link_violations[link[::-1]] = (
                        self.link_violations.get(link, 0) | 1 << index
                    )
        self.speed_limited = [
            index
            for index, labelling in enumerate(self.labellings)
            if np.any((labelling.limits >= 0) & (labelling.limits < math.inf))
        ]
        self.sites_of = cache(self._sites)

    def robustness_facing(self, goal: int, point: int, headings: Floats) -> Floats:
        """A goal's robustness for a robot that stands at a point, with each of `headings`.

        A stay in `a and b` makes a goal of `a` alone too. If that asks for no heading, the whole counts.
        """
        term, heading = self.monitor.conditions[goal].term, self._sampler.mission.robot.heading
        wholes = [
            each.term
            for index, each in enumerate(self.monitor.conditions)
            if each.dwells and self.labels[point] >> index & 1 and term in clauses_of(each.term)
        ]
        term = next((each for each in (term, *wholes) if heading in variables_of(each)), term)
        return self._sampler.robustness_facing(term, self.roadmap.points[point], headings)

    def known_at_start(self) -> list[int]:
        """Each condition's signal when only the first sample is known: 1 if it holds there, else 0."""
        return [self.labels[START] >> index & 1 for index in range(len(self.labellings))]

    def wrong_ways(self, condition: Term) -> Bools:
        """The links that break a condition by their direction, as (2, links): to the head, and back."""
        roadmap, sampler = self.roadmap, self._sampler
        middles = np.tile(roadmap.points[roadmap.tails] + roadmap.offsets / 2, (2, 1))
        directions = np.angle(np.vstack([roadmap.offsets, -roadmap.offsets]) @ [1, 1j])

        def holds(leaf: Term) -> Bools:
            if sampler.is_directional(leaf):
                return sampler.holds_towards(leaf, middles, directions).reshape(2, -1)
            return self._atom(leaf).link_limits >= 0

        wrong = np.zeros((2, len(roadmap.lengths)), dtype=bool)
        for clause in clauses_of(condition):
            if any(map(sampler.is_directional, atoms_of(clause))):
                wrong |= ~fold(clause, holds)
        return wrong

    def _label_atom(self, leaf: Term) -> Labelling:
        roadmap, size = self.roadmap, len(self.roadmap.points)
        depth = np.broadcast_to(self._sampler.atom_depth(leaf, roadmap.points), size)
        limits = np.where(depth >= 0, self._sampler.speed_limit(leaf, roadmap.points), BLOCKED)
        link_limits = np.minimum(limits[roadmap.tails], limits[roadmap.heads])
        if depends_on_position(leaf):
            links = self._in_doubt(leaf, depth, (link_limits >= 0).nonzero()[0])
            if len(links):
                link_limits[links[self._sampler.least_between(leaf, *roadmap.ends_of(links)) < 0]] = BLOCKED
        return Labelling(depth, limits, link_limits)

    def _in_doubt(self, leaf: Term, depth: Floats, links: Ints) -> Ints:
        """Those of some links, at whose ends an atom holds, that are not plainly clear of its edge."""
        roadmap = self.roadmap
        if leaf.atom.is_distance:
            return links[depth[roadmap.tails[links]] + depth[roadmap.heads[links]] < roadmap.lengths[links]]
        # One box round each point holds the nearer half of all its links.
        reach = roadmap.lengths.max(initial=0.0) / 2
        is_clear = self._sampler.surely_holds_in(leaf, roadmap.points - reach, roadmap.points + reach)
        return links[~(is_clear[roadmap.tails[links]] & is_clear[roadmap.heads[links]])]

    def _label(self, condition: Term) -> Labelling:
        parts = [self._label_clause(clause) for clause in clauses_of(condition)]
        sizes = len(self.roadmap.points), len(self.roadmap.points), len(self.roadmap.lengths)
        return Labelling(*[np.full(n, minimum([part[k] for part in parts])) for k, n in enumerate(sizes)])

    def _label_clause(self, clause: Term) -> Labelling:
        roadmap, atoms = self.roadmap, {leaf: self._atom(leaf) for leaf in atoms_of(clause)}
        if not atoms:
            return Labelling(*[np.array(fold(clause, float))] * 3)
        depth, limits, link_limits = (
            np.array(fold(clause, {leaf: each[k] for leaf, each in atoms.items()}.__getitem__))
            for k in range(3)
        )
        # A link may pass from one operand of an `or` to another, and a comparison's bound may be too low.
        at_ends = np.minimum(limits[roadmap.tails], limits[roadmap.heads])
        links = np.flatnonzero((at_ends >= 0) & (link_limits < 0))
        if clause in atoms and clause.atom.is_distance:
            # A region's bound is exact or nearly so, and the difference matters only in a gap.
            links = links[roadmap.in_gap[roadmap.heads[links]]]
        links = links[self._sampler.holds_between(clause, *roadmap.ends_of(links))]
        link_limits[links] = at_ends[links]
        return Labelling(depth, limits, link_limits)

    def _sites(self, condition: int) -> list[Site]:
        holds = (self.labellings[condition].limits >= 0) & (self.invariant.depth >= 0)
        points = np.flatnonzero(holds)
        if len(points) == 0:
            return []
        if holds.all() or self._is_one_region(condition):
            return [Site(condition, points)]
        labels = self.roadmap.components(holds, self.invariant.link_limits >= 0)[points]
        sites = [Site(condition, points[labels == label]) for label in dict.fromkeys(labels.tolist())]
        distances = np.hypot(*(self.roadmap.points - self.roadmap.points[START]).T)
        return sorted(sites, key=lambda site: distances[site.points].min())[:_MAX_SITES]

    def _is_one_region(self, condition: int) -> bool:
        atoms = [leaf.atom for leaf in atoms_of(self.monitor.conditions[condition].term)]
        return len(atoms) == 1 and atoms[0].is_distance and not atoms[0].negated
