"""A sketch's conditions laid over the roadmap: the sites at which they hold, and the quickest ways there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import cKDTree

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.logic.term import Term, atoms_of
from stl_planner.minmax import fold
from stl_planner.planning.guess.boolean_monitor import BooleanMonitor
from stl_planner.planning.guess.leg import Leg
from stl_planner.planning.guess.roadmap import START, Roadmap
from stl_planner.planning.guess.sampler import BARRED, PredicateSampler, is_about_place
from stl_planner.robots.kinematics import KinematicLimits

CROWDING = 0.3
"""How much longer a way along an obstacle counts than one in the open."""
_MOST_SITES = 8
_DEEP_ENOUGH = 1.0
_TRESPASS = 30.0


class Labelling(NamedTuple):
    """A condition on the roadmap. Limits are speeds: infinite where it holds, and BARRED where it fails."""

    depth: Floats
    limits: Floats
    link_limits: Floats


class Site(NamedTuple):
    """One connected place in which a condition holds."""

    condition: int
    points: Ints


class PathTree(NamedTuple):
    """From every point to a site."""

    cost: Floats
    towards: Ints


class LabelledRoadmap:
    """What does not depend on how boldly a search runs."""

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
        depth, limits, link_limits = self._label(monitor.permanent)
        depth = np.minimum(depth, roadmap.map_clearance(roadmap.points))
        self.permanent = Labelling(depth, limits, np.where(roadmap.clear_of_map(), link_limits, BARRED))
        holds = np.array([labelling.limits >= 0 for labelling in self.labellings])
        self.truths: list[int] = [0] * len(depth)
        """For each point, a bit for each condition that holds there at rest."""
        for first in range(0, len(holds), 60):
            packed = (1 << np.arange(len(holds[first : first + 60]))) @ holds[first : first + 60]
            self.truths = [
                low | high << first for low, high in zip(self.truths, packed.tolist(), strict=True)
            ]
        self.breaks: dict[tuple[int, int], int] = {}
        """For each link, the conditions that hold at both its ends but not between them."""
        for index, labelling in enumerate(self.labellings):
            if monitor.conditions[index].is_held:
                broken = (
                    holds[index, roadmap.tails] & holds[index, roadmap.heads] & (labelling.link_limits < 0)
                )
                for link in zip(roadmap.tails[broken].tolist(), roadmap.heads[broken].tolist(), strict=True):
                    self.breaks[link] = self.breaks[link[::-1]] = self.breaks.get(link, 0) | 1 << index
        self.speed_bound = [
            index
            for index, g in enumerate(self.labellings)
            if np.any((g.limits >= 0) & (g.limits < math.inf))
        ]
        self.sites_of = cache(self._sites)

    def known_at_start(self) -> list[int]:
        return [self.truths[START] >> index & 1 for index in range(len(self.labellings))]

    def _label_atom(self, leaf: Term) -> Labelling:
        roadmap, size = self.roadmap, len(self.roadmap.points)
        depth = np.broadcast_to(self._sampler.atom_depth(leaf, roadmap.points), size)
        limits = np.where(depth >= 0, self._sampler.speed_limit(leaf, roadmap.points), BARRED)
        link_limits = np.minimum(limits[roadmap.tails], limits[roadmap.heads])
        if is_about_place(leaf):
            doubtful = link_limits >= 0
            if leaf.atom.is_distance:
                doubtful &= depth[roadmap.tails] + depth[roadmap.heads] < roadmap.lengths
            links = np.flatnonzero(doubtful)
            ends = roadmap.points[roadmap.tails[links]], roadmap.points[roadmap.heads[links]]
            link_limits[links[~self._sampler.holds_between(leaf, *ends)]] = BARRED
        return Labelling(depth, limits, link_limits)

    def _label(self, condition: Term) -> Labelling:
        sizes = len(self.roadmap.points), len(self.roadmap.points), len(self.roadmap.lengths)
        atoms = {leaf: self._atom(leaf) for leaf in atoms_of(condition)}
        return Labelling(
            *[
                np.full(n, fold(condition, {a: g[k] for a, g in atoms.items()}.__getitem__))
                for k, n in enumerate(sizes)
            ]
        )

    def _sites(self, condition: int) -> list[Site]:
        holds = (self.labellings[condition].limits >= 0) & (self.permanent.depth >= 0)
        points = np.flatnonzero(holds)
        if len(points) == 0:
            return []
        if holds.all() or (
            len(atoms_of(self.monitor.conditions[condition].term)) == 1 and self._is_one_region(condition)
        ):
            return [Site(condition, points)]
        graph = self.roadmap.weighted((self.permanent.link_limits >= 0).astype(float))[points][:, points]
        graph.eliminate_zeros()
        count, labels = connected_components(graph, directed=False)
        sites = [Site(condition, points[labels == label]) for label in range(count)]
        away = np.hypot(*(self.roadmap.points - self.roadmap.points[START]).T)
        return sorted(sites, key=lambda site: away[site.points].min())[:_MOST_SITES]

    def _is_one_region(self, condition: int) -> bool:
        (leaf,) = atoms_of(self.monitor.conditions[condition].term)
        return leaf.atom.is_distance and not leaf.atom.negated


@dataclass(frozen=True)
class PathOptions:
    """How a navigator picks its ways."""

    centring: float = 0.6
    """How deep into a site a leg goes, from 0 at its edge to 1 at its middle."""
    berth: float = 0.3
    """The clearance, in metres, that is worth a detour."""
    may_trespass: bool = False
    """Whether a way may cross a permanent obstacle, at a price. It is the last resort."""
    shunned: tuple[tuple[float, float], ...] = ()
    """Points to keep away from, to find ways round the other side of an obstacle."""


class ShortestPaths:
    """Shortest ways, computed once for each site and each set of conditions to keep (a bit for each)."""

    def __init__(self, labelled: LabelledRoadmap, style: PathOptions) -> None:
        self.labelled, self.style = labelled, style
        self._ways: dict[tuple[int, int, int], PathTree | None] = {}
        self._legs: dict[tuple[int, int, int, int], Leg | None] = {}
        self._graph = cache(self._build_graph)

    @cached_property
    def _prices(self) -> Floats:
        roadmap, style = self.labelled.roadmap, self.style
        tightness = np.clip(1 - self.labelled.permanent.depth / style.berth, 0, 1)
        price = 1 + CROWDING * tightness * (1 if style.berth < 0.5 else 8 * tightness)
        if style.shunned:
            away = cKDTree(style.shunned).query(roadmap.points)[0]
            price = price * np.where(away < max(2.5 * roadmap.spacing, 0.6), 3.0, 1.0)
        return (price[roadmap.tails] + price[roadmap.heads]) / 2

    def _build_graph(self, kept: int) -> tuple[object, Floats]:
        labelled, roadmap = self.labelled, self.labelled.roadmap
        limits, barred = labelled.permanent.limits, labelled.permanent.link_limits < 0
        link_limits = np.where(barred, math.inf, labelled.permanent.link_limits)
        shut = np.zeros_like(barred)
        for index, labelling in enumerate(labelled.labellings):
            if kept >> index & 1:
                limits, link_limits = (
                    np.minimum(limits, labelling.limits),
                    np.minimum(link_limits, labelling.link_limits),
                )
                shut |= labelling.link_limits < 0
        # A start in a tight spot must still be left, so its own links are only dear.
        from_start = roadmap.tails == START
        is_stuck = np.all(barred[from_start])
        penalty = np.where(self.style.may_trespass | (from_start & is_stuck), _TRESPASS, math.inf)
        top = labelled.kinematics.top_speed
        weights = (roadmap.lengths + 1e-9) * self._prices * top / np.clip(link_limits, 1e-3 * top, top)
        weights = np.where(shut, math.inf, np.where(barred, weights * penalty, weights))
        return roadmap.weighted(weights), np.where(limits < 0, math.inf, limits)

    def _targets(self, site: Site, kept: int) -> Ints:
        labelled, points = self.labelled, site.points
        depth = np.minimum(
            labelled.labellings[site.condition].depth[points], labelled.permanent.depth[points]
        )
        for index, labelling in enumerate(labelled.labellings):
            if kept >> index & 1:
                depth = np.minimum(depth, labelling.depth[points])
        deep: Bools = depth >= max(self.style.centring * min(depth.max(), _DEEP_ENOUGH), 0.0)
        return points[deep]

    def ways(self, site: Site, kept: int = 0) -> PathTree | None:
        key = (site.condition, int(site.points[0]), kept)
        if key not in self._ways:
            targets = self._targets(site, kept)
            self._ways[key] = None
            if len(targets):
                found = dijkstra(
                    self._graph(kept)[0], indices=targets, min_only=True, return_predecessors=True
                )
                self._ways[key] = PathTree(*found[:2])
        return self._ways[key]

    def leg(self, origin: int, site: Site, kept: int = 0) -> Leg | None:
        key = (origin, site.condition, int(site.points[0]), kept)
        if key not in self._legs:
            ways = self.ways(site, kept)
            self._legs[key] = None
            if ways is not None and ways.cost[origin] < math.inf:
                path = [origin]
                while (point := ways.towards.item(path[-1])) >= 0:
                    path.append(point)
                self._legs[key] = self._measured(path, self._graph(kept)[1])
        return self._legs[key]

    def _measured(self, path: list[int], limits: Floats) -> Leg:
        labelled = self.labelled
        points, limits = labelled.roadmap.points[path], limits[path]
        caps = np.minimum(limits[:-1], limits[1:])
        seconds = labelled.kinematics.seconds(points[1:] - points[:-1], caps)
        truths = [labelled.truths[point] for point in path]
        for index in labelled.speed_bound:
            too_fast = labelled.labellings[index].limits[path] < np.minimum(
                limits, labelled.kinematics.top_speed
            )
            for place in np.flatnonzero(too_fast[1:-1]):
                truths[place + 1] &= ~(1 << index)
        breaks = [labelled.breaks.get(link, 0) for link in pairwise(path)]
        zones = int(np.count_nonzero(caps[1:] != caps[:-1]))
        return Leg(path[-1], points, seconds, truths, breaks, zones, labelled.roadmap.spacing)
