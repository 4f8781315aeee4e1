"""A beam search over place, time and what is left of the formula."""

from __future__ import annotations

import math
from collections import defaultdict

from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.guess.boolean_monitor import indices, lowest
from stl_planner.planning.guess.cost_to_go import CostToGo
from stl_planner.planning.guess.moves import Moves, Route, SearchNode, SpeedAssumption
from stl_planner.planning.guess.route_options import BEAM
from stl_planner.planning.guess.shortest_paths import ShortestPaths


class RouteSearch:
    """Grows routes a move at a time, and keeps the most promising few at each depth."""

    def __init__(self, problem: PlanningProblem, paths: ShortestPaths, deadline: Deadline) -> None:
        self._problem, self._paths, self._deadline = problem, paths, deadline
        self._cost_to_go = CostToGo(paths)
        self._per_step = problem.mission.dt
        self.was_crowded = False
        """Whether the last search dropped a promising move for want of width."""

    def routes(self, pace: SpeedAssumption, width: int) -> list[Route]:
        """Routes that meet the formula on the roadmap, the easiest first; or else the closest miss."""
        moves = Moves(self._problem, self._paths, self._cost_to_go, pace)
        self._per_step, self.was_crowded = self._problem.mission.dt * pace.speed, False
        closest = moves.root()
        if closest.route.is_complete:
            return [closest.route]
        beam, complete, spare_depths = [closest], list[Route](), 1
        seen = defaultdict[object, list[int]](list)
        for _ in range(min(BEAM.moves_per_step * self._problem.steps, BEAM.most_moves)):
            children = self._expand(beam, moves, width, seen)
            complete += [child.route for child in children if child.route.is_complete]
            bound = BEAM.most_detour * min([route.effort for route in complete], default=math.inf)
            open_ended = [c for c in children if not c.route.is_complete and c.route.effort <= bound]
            beam = sorted(open_ended, key=self._rank)[:width]
            closest = min([closest, *beam], key=lambda state: (state.goals.bit_count(), -state.now))
            spare_depths -= bool(complete)
            if not beam or spare_depths < 0:
                break
        return sorted(complete, key=lambda route: route.effort) or [closest.route]

    def _expand(
        self, beam: list[SearchNode], moves: Moves, width: int, seen: dict[object, list[int]]
    ) -> list[SearchNode]:
        """Moves are ranked by a cheap estimate, and only the best are worked out."""
        ranked = sorted([move for state in beam for move in self._options(state)], key=lambda move: move[0])
        taken: dict[tuple[int, int], int] = defaultdict(int)
        children, rivals = [], 1 + width // BEAM.width_per_rival
        for rank, state, site in ranked[: BEAM.tried_per_width * width + BEAM.least_tried]:
            if self._deadline.has_passed:
                break
            if sum(taken.values()) > width:
                self.was_crowded |= rank < BEAM.most_detour * ranked[0][0]
                break
            if taken[site, state.goals] < rivals:
                self._deadline.spend(BEAM.work_per_move)
                found = [child for child in moves.children(state, site) if _is_fresh(child, seen, rivals)]
                taken[site, state.goals] += bool(found)
                children += found
        return children

    def _options(self, state: SearchNode) -> list[tuple[float, SearchNode, int]]:
        cost_to_go, options, opening = self._cost_to_go, [], _last_opening(state)
        for goal in indices(state.goals):
            for site in cost_to_go.sites_of(goal):
                travel = cost_to_go.seconds(state.point, site)
                if travel < math.inf:
                    then = max(state.now + travel / self._per_step, lowest(state.obligations.wanted[goal]))
                    left = cost_to_go.travel_left(site, state.goals & ~(1 << goal))
                    options.append((self._estimate(state, travel, then, left, opening), state, site))
        return options

    def _rank(self, state: SearchNode) -> float:
        left = self._cost_to_go.travel_left(state.route.sites[-1], state.goals)
        return self._estimate(state, 0.0, state.now, left, _last_opening(state))

    def _estimate(self, state: SearchNode, travel: float, now: float, left: float, opening: int) -> float:
        """Half the whole route's driving and half its duration. An unavoidable wait costs nothing."""
        per_step = self._per_step
        finish = max(now * per_step + left, opening * per_step) + state.obligations.staleness * per_step
        return (state.route.effort + travel + left + finish) / 2 + BEAM.lateness_weight * now * per_step


def _last_opening(state: SearchNode) -> int:
    """The sample before which the last of the goals cannot be met."""
    return max([lowest(state.obligations.wanted[goal]) for goal in indices(state.goals)], default=0)


def _is_fresh(state: SearchNode, seen: dict[object, list[int]], rivals: int) -> bool:
    """False if enough other routes have got as far as this one, and no later."""
    times = seen[state.route.sites[-1], state.obligations.progress]
    is_staying = state.route.visits[-1].arrive == state.route.visits[-1].depart
    if not (state.route.is_complete or is_staying) and sum([time < state.now for time in times]) >= rivals:
        return False
    times.append(state.now)
    return True
