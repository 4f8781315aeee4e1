"""The beam search's heuristic: the seconds at top speed that the remaining goals still take."""

from __future__ import annotations

import math
from functools import cache

from stl_planner.arrays import Floats
from stl_planner.planning.guess.boolean_monitor import indices
from stl_planner.planning.guess.labelled_roadmap import Site
from stl_planner.planning.guess.route_options import BEAM
from stl_planner.planning.guess.shortest_paths import PROXIMITY_COST, ShortestPaths


class CostToGo:
    """Travel times to the sites, which it numbers. Each is worked out on first use.

    A set of goals is an integer with a bit for each condition.
    """

    def __init__(self, paths: ShortestPaths) -> None:
        self._paths = paths
        self.sites: list[Site] = []
        self._seconds: list[Floats] = []
        self._depths: list[float] = []
        self.sites_of = cache(self._number_sites)
        self.soonest = cache(self._soonest)
        self.travel_left = cache(self._travel_left)
        self._distance, self._tree = cache(self._site_distance), cache(self._spanning_tree)

    def seconds(self, point: int, site: int) -> float:
        """From a point of the roadmap to a site."""
        return self._seconds[site].item(point)

    def _number_sites(self, condition: int) -> range:
        labelled_roadmap, first = self._paths.labelled_roadmap, len(self.sites)
        for site in labelled_roadmap.sites_of(condition):
            ways = self._paths.tree_to(site)
            if ways is not None:
                self.sites.append(site)
                self._seconds.append(ways.cost / labelled_roadmap.kinematics.top_speed)
                self._depths.append(min(float(self._seconds[-1][site.points].max()), BEAM.unreachable_depth))
        return range(first, len(self.sites))

    def _soonest(self, point: int, condition: int) -> float:
        """About the least time until a condition can hold: ways end deep in a site, so that is taken off."""
        if not self._paths.labelled_roadmap.monitor.conditions[condition].dwells:
            return 0.0
        times = [self.seconds(point, site) - self._depths[site] for site in self.sites_of(condition)]
        return max(min(times, default=math.inf), 0.0) / (1 + PROXIMITY_COST + self._paths.options.narrow_cost)

    def _site_distance(self, site: int, condition: int) -> float:
        points = self.sites[site].points
        times = [self._seconds[other][points].sum() / len(points) for other in self.sites_of(condition)]
        return min(float(min(times, default=0.0)), BEAM.unreachable_site)

    def _spanning_tree(self, goals: int) -> float:
        """The seconds along a minimum spanning tree of the goals, by Prim's algorithm."""
        reach = dict.fromkeys([goal for goal in indices(goals) if self.sites_of(goal)], math.inf)
        total = 0.0
        while reach:
            nearest = min(reach, key=reach.__getitem__)
            gap = reach.pop(nearest)
            total += gap if gap < math.inf else 0.0
            for other, before in reach.items():
                reach[other] = min(before, *[self._distance(site, other) for site in self.sites_of(nearest)])
        return total

    def _travel_left(self, site: int, goals: int) -> float:
        """From a site through all the goals."""
        return min([self._distance(site, goal) for goal in indices(goals)], default=0.0) + self._tree(goals)
