"""Keeps the reference line clear of what stands in the way, by local detours."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from stl_planner.arrays import Bools
from stl_planner.execution.avoidance.blockage import Blockage
from stl_planner.execution.avoidance.detour import Gaps, cost_of, find_detour, relaxed
from stl_planner.execution.avoidance.line import ReferenceLine
from stl_planner.execution.avoidance.rollouts import Motion
from stl_planner.execution.avoidance.route import Conditions
from stl_planner.execution.avoidance.situation import ObstacleMemory, Situation
from stl_planner.execution.avoidance.tuning import LINE, PATIENCE
from stl_planner.execution.status import ExecutionStatus
from stl_planner.perception.obstacle import Tracks
from stl_planner.robots.kinematics import KinematicLimits

_SAME_PLACE, _SAME_TIME = 2.0, 2.0
"""Metres and seconds within which two blockages are one."""
_BESIDE_TRACK = 0.3
"""Metres from a track's edge within which an obstacle is that track."""
_CRAWL = 0.25
"""The share of the top speed below which the robot counts as waiting."""
_LEAD = 0.4
"""The share of the braking distance for which a detour first goes straight on."""


class LinePlanner:
    """One `line` in use, which is `blocked_at` so many metres, or at infinity.

    `has_time` tells whether the mission can bear a further delay of so many seconds.
    """

    def __init__(
        self,
        line: ReferenceLine,
        conditions: Conditions,
        limits: KinematicLimits,
        has_time: Callable[[float], bool],
        memory: ObstacleMemory,
    ) -> None:
        self.line, self.conditions, self.limits, self._memory = line, conditions, limits, memory
        self.blocked_at = math.inf
        self.notice: ExecutionStatus | None = None
        """Tells of the detour that the line has."""
        self._has_time, self._searched_at = has_time, -math.inf

    def update(self, situation: Situation, start: Motion, time: float) -> None:
        """Adapts the line to what is sensed at the mission's `time`, for a robot in the state `start`."""
        clearance, tracks = situation.clearance, situation.tracks
        line, was_blocked = self.line, self.blocked_at < math.inf
        if 0 < (count := line.detour_points) < len(line.points) and self.blocked_at > line.along[count]:
            band = relaxed(line.points[: count + 1], self._gaps(situation, count), LINE.band_iterations[1])
            self.line = line = line.with_detour(0, count, band)
        if not count or self._has_passed():
            self.notice = None
        gaps, count = clearance.sensed.gaps(line.points), line.detour_points
        gaps[:count] = clearance(line.points[:count])
        # The robot may leave a place that is too tight, but not go deeper.
        is_blocked = gaps < np.where(
            line.along < LINE.shortest, min(gaps[0] - 0.01, LINE.least_gap), LINE.least_gap
        )
        is_near = is_blocked | ((gaps < LINE.detour_gap) & (line.rows > line.rejoins_at))
        self.blocked_at = float(line.along[is_blocked].min(initial=math.inf))
        if is_blocked.any():
            is_standing = abs(start.speeds[0]) < _CRAWL * self.limits.forward
            self._note(clearance.sensed.nearest(line.points[is_blocked.argmax()]), tracks, time, is_standing)
        period = LINE.search_period * (1 if is_near.any() else 2)
        is_due = time >= self._searched_at + period or (is_blocked.any() and not was_blocked)
        if not is_due:
            return
        is_crowded = situation.crowding.gaps(line.points) < LINE.detour_gap
        chord = abs(line.points[min(count, len(gaps) - 1)] - line.points[0])
        if is_near.any() or is_crowded.any() or line.along[:count].max(initial=0.0) > chord + LINE.shorter_by:
            self._searched_at = time
            self._search(situation, start, is_near | is_crowded, must_change=bool(is_near.any()))

    def _has_passed(self) -> bool:
        """Whether the robot has left the last blockage behind."""
        blockage = self._memory.blockage
        return blockage is None or not np.abs(self.line.points - blockage.place).argmin()

    def _gaps(self, situation: Situation, last: int) -> Gaps:
        depth = self.conditions.depth_between(self.line.rows[0], self.line.rows[last])
        parts: list[Gaps] = [situation.clearance, depth, situation.crowding.gaps]
        return lambda points: reduce(np.minimum, [part(points) for part in parts])

    def _note(self, place: complex, tracks: Tracks, time: float, is_standing: bool) -> None:
        blockage, world = self._memory.blockage, self.line.legs.path.mission.map
        if (
            blockage is None
            or abs(blockage.place - place) > _SAME_PLACE
            or time > blockage.until + _SAME_TIME
        ):
            is_mapped = world is not None and world.static is not None
            blockage = Blockage(place, PATIENCE.unmapped if is_mapped else PATIENCE.unexplored, time, time)
        if np.any(np.abs(tracks.positions - place) < tracks.radii + _BESIDE_TRACK):
            blockage.patience = PATIENCE.tracked
        blockage.waited += (time - blockage.until) * is_standing
        blockage.until, self._memory.blockage = time, blockage

    def _search(self, situation: Situation, start: Motion, is_near: Bools, must_change: bool) -> None:
        """Seeks a detour that rejoins the line past the obstacles, but not past the next goal on it.

        It has to be cheaper than an open line, or if that `must_change`, not much dearer.
        """
        line, here = self.line, complex(start.points[0])
        is_goal = self.conditions.goals_at(line.rows) & (line.along > LINE.shortest)
        most = int(is_goal.argmax()) if is_goal.any() else len(line.points) - 1
        if not (is_near[:most].any() or line.detour_points):
            return
        past = int(np.searchsorted(line.along, line.along[is_near].max(initial=-math.inf) + LINE.rejoining))
        last = min(max(past, line.detour_points), most)
        gaps = self._gaps(situation, last)
        is_free = gaps(line.points[: last + 1]) > LINE.least_gap
        last = int(np.flatnonzero(is_free).max(initial=0))
        is_blocked = self.blocked_at < math.inf
        if line.along[last] <= (self.blocked_at if is_blocked else LINE.shortest):
            return
        lead = _LEAD * max(start.speeds[0], 0.0) ** 2 / (2 * self.limits.acceleration)
        straight = here + np.linspace(0, lead, 5) * np.exp(1j * start.directions[0])
        ahead = complex(straight[np.logical_and.accumulate(gaps(straight) > LINE.detour_gap)[1:].sum()])
        detour = find_detour(line.points[: last + 1], ahead, gaps)
        if detour is None:
            return
        if abs(ahead - here) > LINE.spacing:
            detour = relaxed(np.append(here, detour), gaps, 2)
        extra = float(np.abs(np.diff(detour)).sum() - line.along[last])
        if is_blocked and (blockage := self._memory.blockage) is not None:
            seconds = extra / self.limits.forward
            cause = blockage.why_not_wait(seconds, lambda: self._has_time(seconds + PATIENCE.reserve))
            if cause is None:
                return
            self.notice = self.notice or blockage.going_round(cause)
        else:
            saving = cost_of(line.points[: last + 1], gaps) - cost_of(detour, gaps)
            if saving < (-LINE.shorter_by if must_change else LINE.shorter_by):
                return
        self.line = line.with_detour(0, last, detour)
        beyond = situation.sensed.gaps(self.line.points) < LINE.least_gap
        beyond[: self.line.detour_points] = False
        self.blocked_at = float(self.line.along[beyond].min(initial=math.inf))
