"""The sentences in which a proof says why a condition cannot hold. Each method takes the sample last."""

from __future__ import annotations

import math
from collections.abc import Collection

import shapely

from stl_planner.arrays import Bools, Floats
from stl_planner.logic.term import Term, leaf_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.wording import described, listed, metres
from stl_planner.planning.infeasibility.predicate_sets import PredicateSets
from stl_planner.planning.infeasibility.propagation import ends
from stl_planner.planning.infeasibility.reachability import Reachability
from stl_planner.world.occupancy import KEEPOUT, STATIC, OccupancyMap

_OBSTACLES = {STATIC: "a wall of the map", KEEPOUT: "a keep-out zone"}
_TITLES = {STATIC: "the map", KEEPOUT: "the keep-out mask"}


def _title_of(layer: str) -> str:
    return _TITLES.get(layer, f"the layer '{layer}'")


def obstacle_of(layer: str) -> str:
    """What a blocked cell of a map's layer is, as in `a keep-out zone`."""
    return _OBSTACLES.get(layer, f"an obstacle of {_title_of(layer)}")


def blocked_place(world: OccupancyMap, point: Floats) -> str:
    """Where a (2,) `point` that the map blocks lies, as in `inside a keep-out zone`."""
    layer = world.nearest_layer(point)
    cell, grid = world.layers[layer].cell_at(point), _title_of(layer)
    if cell is None:
        return f"off {grid}"
    return f"in an unexplored part of {grid}" if cell < 0 else f"inside {obstacle_of(layer)}"


class Explanations:
    """Puts the causes for one problem into words, with the mission's own names."""

    def __init__(self, problem: PlanningProblem, sets: PredicateSets) -> None:
        self._problem, self._mission, self._sets = problem, problem.mission, sets

    def _name(self, condition: Term) -> str:
        return described(condition, self._mission)

    def time(self, step: int) -> str:
        """A sample's time, as in `2.5 s`."""
        return f"{self._problem.times[step]:g} s"

    def span(self, when: Bools) -> str:
        """The times from the first to the last sample of the mask `when`."""
        first, last = ends(when)
        return f"at {self.time(first)}" if first == last else f"from {self.time(first)} to {self.time(last)}"

    def false_at_start(self, condition: Term, robustness: float, _: int) -> str:
        """An atom fails in the start state, where it has this `robustness`."""
        if condition.atom.region(self._mission.environment) is None:
            return f"{self._name(condition)} is false at the start"
        region = self._name(leaf_of(condition.atom.positive))
        if not condition.atom.negated:
            return f"the robot starts outside {region}"
        if robustness > -self._mission.robot.radius:
            return f"the robot starts with its disc {metres(-robustness)} into {region}"
        return f"the robot starts inside {region}"

    def outside_limits(self, goal: Term, _: int) -> str:
        """A goal is empty, or lies outside the limits of x and y."""
        if self._sets.shape(goal).is_empty:
            return f"there is no place where {self._name(goal)} holds"
        limits = self._mission.robot.limits
        bounds = [f"{axis} in [{limits[axis][0]:g}, {limits[axis][1]:g}]" for axis in "xy" if axis in limits]
        return f"{self._name(goal)} lies outside the robot's limits, {listed(bounds)}"

    def walled_in(self, goal: Term, _: int) -> str:
        """The map leaves no path to a goal."""
        radius, world = self._mission.robot.radius, self._mission.map
        point = shapely.get_coordinates(shapely.point_on_surface(self._sets.shape(goal)))
        layers = [] if world is None else list(world.layers)
        if world is not None and len(point) and world.blocks(point)[0]:
            state = f"lies {blocked_place(world, point[0])}"
        else:
            state = "is walled in" if layers == [STATIC] else "is cut off"
        names = listed(map(_title_of, layers))
        robot = f"a robot of radius {radius:g} m" if radius else "the robot"
        return f"{self._name(goal)} {state}: {names} leave{'s' * (len(layers) == 1)} {robot} no way there"

    def too_far(self, goal: Term, gap: float, reachability: Reachability, too_far: Bools, step: int) -> str:
        """A goal, `gap` metres from the start, is out of reach at the samples of the mask `too_far`."""
        where = f"{self._name(goal)} is {metres(gap)} away"
        when = f"by {self.time(step)}"
        if not too_far[step:].all():
            when = f"before {self.time(step + int(too_far[step:].argmin()))}"
        speed, rates = reachability.top_speed, self._rate_limits(reachability, ("x", "y"), step)
        if gap > speed * (self._problem.times[step] - self._problem.times[0]):
            return f"{where} at {speed:.3g} m/s at most{rates}, so it cannot be reached {when}"
        return f"{where}, and{rates or ' within its limits'} the robot cannot reach it {when}"

    def out_of_range(self, condition: Term, reachability: Reachability, step: int) -> str:
        """An atom fails for all values that its variables can have at `step`."""

        def bounds(name: str) -> str:
            return ", ".join(f"{round(end[step], 3) + 0.0:g}" for end in reachability.ranges[name])

        ranges = [f"{name} is within [{bounds(name)}]" for name in sorted(condition.atom.variables)]
        cause = f"{self._name(condition)} cannot hold at {self.time(step)}"
        rates = self._rate_limits(reachability, condition.atom.variables, step)
        return f"{cause}, when {listed(ranges)}{rates}" if ranges else cause

    def too_far_apart(
        self,
        goal: Term,
        anchor: Term,
        when: Bools,
        is_held: bool,
        reachability: Reachability | None,
        step: int,
    ) -> str:
        """A goal is too far from `anchor`, which holds at all samples of `when` if `is_held`, else at one."""
        requirement = f"which must hold {'' if is_held else 'at some time '}{self.span(when)}"
        if reachability is None or (is_held and when[step]) or not math.isfinite(reachability.top_speed):
            return f"{self._name(goal)} cannot hold together with {self._name(anchor)}, {requirement}"
        gap = metres(self._sets.gap(goal, anchor))
        return (
            f"{self._name(goal)} is {gap} from {self._name(anchor)}, {requirement}: "
            f"too far to be there at {self.time(step)}, at {reachability.top_speed:.3g} m/s at most"
            + self._rate_limits(reachability, ("x", "y"), max(step, ends(when)[1]))
        )

    def _rate_limits(self, reachability: Reachability, variables: Collection[str], step: int) -> str:
        """Words to append for the rate limits that hold `variables` back at a sample. Empty if none does."""
        rates = self._mission.robot.rate_limits
        named = [
            f"{name} ({rates[name]:g} a second)" for name in reachability.rate_limits_behind(variables, step)
        ]
        return f" with the rate limit{'s' * (len(named) > 1)} of {listed(named)}" if named else ""
