"""Shortest paths on the labelled roadmap, to the sites at which conditions hold."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.sets import SLACK
from stl_planner.logic.term import Term, all_of
from stl_planner.planning.guess.boolean_monitor import indices
from stl_planner.planning.guess.labelled_roadmap import LabelledRoadmap, Site
from stl_planner.planning.guess.leg import Leg
from stl_planner.planning.guess.roadmap import START
from stl_planner.planning.guess.route_options import STEERING
from stl_planner.planning.guess.steering import Curve, Steering, reversing

PROXIMITY_COST = 0.3
"""The fraction by which a path along an obstacle costs more than one in the open."""
_WIDE_CLEARANCE, _WIDE_CLEARANCE_GAIN = 0.5, 8
"""From this wanted clearance, in metres, that extra cost is quadratic and has this gain, to force detours."""
_AVOIDED_SPACINGS, _MIN_AVOIDED_RADIUS = 2.5, 0.6
"""The radius round a point to keep away from: in spacings, more than one link spans, and in metres."""
_AVOIDED_PENALTY = 3.0
"""The cost factor within that radius, and so the longest detour that is preferred."""
_PRESENT_PATH_COST = 0.85
"""The cost factor of the way that the robot is taking, so that it never dithers between equal ones."""
_COLLISION_PENALTY = 30.0
"""The cost factor of a blocked link, where one may be used. Nearly any detour is cheaper."""
_SUFFICIENT_DEPTH = 1.0
"""Robustness past which a path gains nothing by ending deeper in a large site."""
_MIN_SPEED_FRACTION = 1e-3
"""The fraction of the top speed that stands for a limit of zero, which keeps weights finite."""


class PathTree(NamedTuple):
    """Shortest paths to a site: each point's `cost`, and its successor `towards` it (negative at the end)."""

    cost: Floats
    towards: Ints


@dataclass(frozen=True)
class PathOptions:
    """How paths on the roadmap are weighted, and where they end."""

    goal_depth: float = 0.6
    """How deep into a site a leg goes, from 0 at its edge to 1 at its middle."""
    clearance: float = 0.3
    """The clearance, in metres, that is worth a detour."""
    narrow_cost: float = 0.0
    """A metre with no clearance costs so many metres more. That falls with the cube of what is lacking."""
    may_collide: bool = False
    """Whether a path may cross a permanent obstacle, at a penalty. It is the last resort."""
    avoided_points: tuple[tuple[float, float], ...] = ()
    """Points (x, y) to keep away from, to find paths round the other side of an obstacle."""
    is_directed: bool = False
    """Whether a link is taken only in a direction in which the conditions on the heading can hold."""
    is_steered: bool = False
    """Whether legs are bent to the robot's turning circle."""
    reversing_cost: float = 1.0
    """What a second backwards costs on a steered leg, in seconds forwards. If infinite, it never reverses."""
    graze: float = 0.1
    """Metres by which a steered leg may cut into an obstacle, at a price, for the optimiser to mend."""


class ShortestPaths:
    """Cached shortest paths to sites. `kept` is a bit mask of the conditions that must hold on the way.

    A link costs its length in metres, scaled up where it is near an obstacle or has a speed limit.
    """

    def __init__(self, labelled_roadmap: LabelledRoadmap, options: PathOptions) -> None:
        self.labelled_roadmap, self.options = labelled_roadmap, options
        self._trees: dict[tuple[int, int, int], PathTree | None] = {}
        self._legs: dict[tuple[object, ...], Leg | None] = {}
        self._graph, self._curve = cache(self._build_graph), cache(self._build_curve)

    @cached_property
    def _cost_factors(self) -> Floats:
        roadmap, options = self.labelled_roadmap.roadmap, self.options
        tightness = np.clip(1 - self.labelled_roadmap.invariant.depth / options.clearance, 0, 1)
        steepness = 1 if options.clearance < _WIDE_CLEARANCE else _WIDE_CLEARANCE_GAIN * tightness
        factor = 1 + PROXIMITY_COST * tightness * steepness + options.narrow_cost * tightness**3
        factor = np.where(roadmap.is_on_present_path, _PRESENT_PATH_COST, 1.0) * factor
        if options.avoided_points:
            radius = max(_AVOIDED_SPACINGS * roadmap.spacing, _MIN_AVOIDED_RADIUS)
            distances = cKDTree(options.avoided_points).query(roadmap.points, distance_upper_bound=radius)[0]
            factor = factor * np.where(distances < radius, _AVOIDED_PENALTY, 1.0)
        return (factor[roadmap.tails] + factor[roadmap.heads]) / 2

    @cached_property
    def _weighted_lengths(self) -> Floats:
        """Each link's cost at top speed. It is infinite where the permanent condition bars the link."""
        roadmap = self.labelled_roadmap.roadmap
        barred = self.labelled_roadmap.invariant.link_limits < 0
        # If every link from the start is blocked, they are penalised instead, so that it can be left.
        from_start = roadmap.tails == START
        is_passable = self.options.may_collide | (from_start & barred[from_start].all())
        penalty = np.where(barred, np.where(is_passable, _COLLISION_PENALTY, math.inf), 1.0)
        # A link of zero length gets a positive weight, since infinity times zero is undefined.
        return (roadmap.lengths + 1e-9) * self._cost_factors * penalty

    @cached_property
    def _weights(self) -> Floats:
        """The same, within the permanent speed limits."""
        return self._weighted_lengths * self._slowdown(self.labelled_roadmap.invariant.link_limits)

    def _slowdown(self, link_limits: Floats) -> Floats:
        """How many times as long each link takes as at top speed. One that is blocked has no limit."""
        top_speed = self.labelled_roadmap.kinematics.top_speed
        speeds = link_limits.clip(_MIN_SPEED_FRACTION * top_speed, top_speed)
        return np.where(link_limits < 0, 1.0, top_speed / speeds)

    def _build_graph(self, kept: int) -> tuple[object, Floats]:
        """The weighted adjacency matrix, and each point's speed limit in m/s."""
        labelled_roadmap, roadmap = self.labelled_roadmap, self.labelled_roadmap.roadmap
        limits, weights = labelled_roadmap.invariant.limits, self._weights
        for index in indices(kept):
            labelling = labelled_roadmap.labellings[index]
            limits = np.minimum(limits, labelling.limits)
            if index in labelled_roadmap.speed_limited:
                weights = np.maximum(weights, self._weighted_lengths * self._slowdown(labelling.link_limits))
            weights = np.where(labelling.link_limits < 0, math.inf, weights)
        if self.options.is_directed:
            # The search runs from the goal, and so against the direction of travel.
            weights = np.where(labelled_roadmap.wrong_ways(self._condition(kept))[::-1], math.inf, weights)
        return roadmap.weighted(weights), np.where(limits < 0, math.inf, limits)

    def _condition(self, kept: int) -> Term:
        """What must hold on the way: the permanent condition, and those in `kept`."""
        monitor = self.labelled_roadmap.monitor
        return all_of(monitor.invariant, *[monitor.conditions[index].term for index in indices(kept)])

    def _targets(self, site: Site, kept: int) -> Ints:
        """The points of a site that are deep enough to end a path."""
        labelled_roadmap, points = self.labelled_roadmap, site.points
        goal = labelled_roadmap.labellings[site.condition]
        depth = np.minimum(goal.depth[points], labelled_roadmap.invariant.depth[points])
        for index, labelling in enumerate(labelled_roadmap.labellings):
            if kept >> index & 1:
                depth = np.minimum(depth, labelling.depth[points])
        deep: Bools = depth >= max(self.options.goal_depth * min(depth.max(), _SUFFICIENT_DEPTH), 0.0)
        return points[deep]

    def tree_to(self, site: Site, kept: int = 0) -> PathTree | None:
        """The shortest paths from all points to `site`, or None if `kept` holds nowhere in it."""
        key = (site.condition, int(site.points[0]), kept)
        if key not in self._trees:
            targets = self._targets(site, kept)
            self._trees[key] = self.tree_of(targets, kept) if len(targets) else None
        return self._trees[key]

    def tree_of(self, targets: Ints, kept: int) -> PathTree:
        """The shortest paths from all points to the nearest of some."""
        graph, _ = self._graph(kept)
        return PathTree(*dijkstra(graph, indices=targets, min_only=True, return_predecessors=True)[:2])

    def leg(self, origin: int, site: Site, kept: int, heading: float, goes_on: bool) -> Leg | None:
        """The shortest path from the point `origin` to `site`, with its timing, or None if there is none.

        A steered leg sets off at `heading`, and leaves room at its end if the robot `goes_on` from there.
        """
        pose = (heading, goes_on) if self.options.is_steered else ()
        key = (origin, site.condition, int(site.points[0]), kept, *pose)
        if key not in self._legs:
            tree = self.tree_to(site, kept)
            self._legs[key] = None
            if tree is not None and tree.cost[origin] < math.inf:
                path = [origin]
                while (point := tree.towards.item(path[-1])) >= 0:
                    path.append(point)
                is_steered = self.options.is_steered and len(path) > 1
                leg = (
                    self._steered(path, kept, heading, site.condition, goes_on)
                    if is_steered
                    else self._leg_along(path, kept)
                )
                self._legs[key], leg.goal = leg, site.condition
        return self._legs[key]

    def steering(self, kept: int = 0) -> Steering:
        """Curves that keep to the turning circle, and if they can, to the permanent condition and `kept`."""
        labelled_roadmap, kinematics = self.labelled_roadmap, self.labelled_roadmap.kinematics
        clearance = partial(labelled_roadmap.roadmap.clearance_between, self._condition(kept))
        slowness = kinematics.forward / kinematics.backward if kinematics.backward else math.inf
        radius, options = STEERING.allowance * kinematics.turning_radius, self.options
        return Steering(radius, clearance, options.graze, options.reversing_cost * slowness)

    def _build_curve(
        self, path: tuple[int, ...], kept: int, heading: float, finals: tuple[float, ...], goes_on: bool
    ) -> Curve:
        roadmap, kinematics = self.labelled_roadmap.roadmap, self.labelled_roadmap.kinematics
        return self.steering(kept).along(
            roadmap.points[list(path)],
            roadmap.in_gap[list(path)],
            roadmap.spacing,
            heading,
            np.array(finals),
            partial(self._open_places, path[0], heading),
            goes_on or kinematics.least_speed > 0,
        )

    def _steered(self, path: list[int], kept: int, heading: float, goal: int, goes_on: bool) -> Leg:
        roadmap, finals = self.labelled_roadmap.roadmap, self._final_headings(goal, path[-1], heading)
        curve = self._curve(tuple(path), kept, heading, tuple(finals), goes_on)
        distinct = curve.points[np.abs(np.diff(curve.points, prepend=math.inf)) > SLACK]
        points = as_rows(distinct) if len(distinct) > 1 else roadmap.points[path]
        points = shapely.get_coordinates(shapely.segmentize(shapely.LineString(points), roadmap.spacing))
        # Each point takes the labels of the roadmap's nearest.
        nearest = [path[0], *roadmap.index.query(points[1:-1])[1].tolist(), path[-1]]
        leg = self._leg_along(nearest, kept, points, reversing(points @ [1, 1j], heading))
        leg.follow_curve(heading, curve.heading)
        return leg

    def _final_headings(self, goal: int, point: int, near: float) -> Floats:
        """The unwrapped headings that best meet a goal at a point. Empty if it asks for none."""
        headings = math.pi * (round(near / math.pi) + np.linspace(-2, 2, STEERING.finals))
        scores = self.labelled_roadmap.robustness_facing(goal, point, headings)
        good = headings[scores >= scores.max() - (1 - STEERING.final_share) * abs(scores.max())]
        runs = np.split(good, np.flatnonzero(np.diff(good) > 1.5 * (headings[1] - headings[0])) + 1)
        middles = np.array([(run[0] + run[-1]) / 2 for run in runs])
        return middles[: STEERING.most_finals * (len(good) < len(headings))]

    def _open_places(self, origin: int, heading: float) -> Floats:
        """Ahead of a point, behind it and to each side: a near one in sight, with room to turn round."""
        labelled_roadmap, roadmap = self.labelled_roadmap, self.labelled_roadmap.roadmap
        sampled = slice(None, None, 1 + len(roadmap.points) // STEERING.most_places)
        points, depth = roadmap.points[sampled], labelled_roadmap.invariant.depth[sampled]
        here = np.broadcast_to(roadmap.points[origin], points.shape)
        ways, radius = (points - here) @ [1, 1j], labelled_roadmap.kinematics.turning_radius
        is_hidden = roadmap.clearance_between(labelled_roadmap.monitor.invariant, here, points) < 0
        lack = np.clip(1 - depth / (STEERING.run_up * radius), is_hidden, 1)
        scores = np.abs(np.abs(ways) / radius - STEERING.run_up) + STEERING.collision_cost * lack
        quarters = np.round((np.angle(ways) - heading) / (math.pi / 2)) % 4
        return points[[np.where(quarters == each, scores, math.inf).argmin() for each in np.unique(quarters)]]

    def _leg_along(
        self, path: list[int], kept: int, curve: Floats | None = None, backwards: Bools | bool = False
    ) -> Leg:
        """A leg through the roadmap's points `path`, or through those of a `curve`, for which they stand."""
        labelled_roadmap = self.labelled_roadmap
        places = np.array(path)
        points = labelled_roadmap.roadmap.points.take(places, axis=0) if curve is None else curve
        limits = self._graph(kept)[1][places]
        caps, kinematics = np.minimum(limits[:-1], limits[1:]), labelled_roadmap.kinematics
        in_gear = caps if curve is None else np.where(backwards, np.minimum(caps, kinematics.backward), caps)
        seconds = kinematics.seconds(points[1:] - points[:-1], in_gear)
        labels = [labelled_roadmap.labels[point] for point in path]
        violations = labelled_roadmap.link_violations
        breaks = [violations.get(link, 0) for link in pairwise(path)]
        if curve is not None:
            turns = np.abs(np.diff(np.unwrap(np.angle(np.diff(curve @ [1, 1j]))), prepend=math.nan))
            is_cusp = turns > math.pi / 2
            seconds = np.fmax(seconds, np.where(is_cusp, 0.0, turns) / kinematics.turn_rate)
            # To stop and set off again loses half the time that each takes.
            seconds += is_cusp * (kinematics.forward + kinematics.backward) / (2 * kinematics.acceleration)
            labels, breaks = [label | kept for label in labels], [0] * len(breaks)
        for index in labelled_roadmap.speed_limited:
            speeds = np.minimum(limits, labelled_roadmap.kinematics.top_speed)
            too_fast = labelled_roadmap.labellings[index].limits[places] < speeds
            for place in too_fast[1:-1].nonzero()[0].tolist():
                labels[place + 1] &= ~(1 << index)
        zones = len((caps[1:] != caps[:-1]).nonzero()[0])
        room = labelled_roadmap.room[places] if curve is None else np.full(len(path), math.inf)
        return Leg(path[-1], points, seconds, labels, breaks, zones, labelled_roadmap.roadmap.spacing, room)
