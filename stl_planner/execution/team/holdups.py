"""Tells which robots are held up or silent, and what a plan should then assume of them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import TIME_TOLERANCE
from stl_planner.execution.team.tuning import TEAM
from stl_planner.mission.problem import Commitment, PlanningProblem
from stl_planner.mission.wording import listed
from stl_planner.robots.team import Team

_CRAWL = 0.01
"""The m/s below which a plan does not tell a robot to move."""


@dataclass
class _HoldUp:
    place: complex
    began: float
    last_seen: float


class HoldUps:
    """Times are mission times. A robot stays `held` until it has driven on, or is long left alone."""

    def __init__(self, team: Team, state: Floats) -> None:
        self._team, self._names = team, np.array(list(team.members))
        self.held: dict[str, _HoldUp] = {}
        self._time, self._anchors = 0.0, self._poses(state)
        """Where each robot was when it last moved."""
        self._moved_at, self._idle_at, self._owed = np.zeros((3, len(self._names)))
        """When that was, when it last was not told to move, and the metres that it was told since either."""

    @property
    def stuck(self) -> set[str]:
        """Those that fail to follow the plan just now."""
        is_stuck = (
            (self._owed > TEAM.held_lag)
            & (self._time - self._moved_at > TEAM.held_time - TIME_TOLERANCE)
            & (self._time - self._idle_at > TEAM.starting_time - TIME_TOLERANCE)
        )
        return set(self._names[is_stuck].tolist())

    def restart(self) -> None:
        """Gives the robots that are stuck the time to act on a new plan."""
        self._owed[np.isin(self._names, list(self.stuck))] = 0.0

    def update(self, time: float, state: Floats, plan: Plan | None, excused: Set[str]) -> bool:
        """Takes the team's (states,). True if a robot is newly held, or free again.

        The robots are told to follow `plan`, but for those that are `excused`.
        """
        poses, before, told = self._poses(state), set(self.held), np.zeros(len(self._names))
        if plan is not None:
            rows = plan.motion.table_at(np.clip([self._time, time], *plan.motion.times[[0, -1]]))
            told = _metres(self._poses(rows[0]), self._poses(rows[1])) * ~np.isin(self._names, list(excused))
        self._idle_at[told < _CRAWL * (time - self._time)] = time
        has_moved = _metres(poses, self._anchors) > TEAM.held_travel
        self._anchors[has_moved], self._moved_at[has_moved] = poses[has_moved], time
        self._time, self._owed = time, (self._owed + told) * ~has_moved
        stuck = self.stuck
        for name, (x, y, _) in zip(self._names.tolist(), poses, strict=True):
            if (known := self.held.get(name)) is not None and (
                abs(complex(x, y) - known.place) > TEAM.released_travel
                or time > known.last_seen + TEAM.memory
            ):
                del self.held[name]
            if name in stuck:
                self.held.setdefault(name, _HoldUp(complex(x, y), time, time)).last_seen = time
        return before != self.held.keys()

    def message(self, time: float) -> str:
        """Names those that have lately failed to move. It is empty if none has."""
        names = [name for name in self._team.members if name in self.held]
        names = [name for name in names if time - self.held[name].last_seen < TEAM.held_mention]
        return f"{listed(names)} {'is' if len(names) == 1 else 'are'} held up" if names else ""

    def commitments(
        self, problem: PlanningProblem, inputs: Floats, lead: int, rooms: Mapping[str, float]
    ) -> list[dict[str, Commitment]]:
        """What to assume for `problem`, from the most careful to the least.

        The first `lead` of the team's (samples, inputs) `inputs` are fixed. `rooms` has the metres by which
        each silent robot's place may be wrong.
        """

        def steps(seconds: float) -> int:
            return min(lead + math.ceil(seconds / problem.mission.dt), problem.steps)

        careful, bold = {}, {}
        for name, own in self._team.columns.items():
            fixed = inputs[:, own.inputs]
            careful[name] = bold[name] = given = Commitment(fixed[:lead] if lead else None)
            if name in rooms:
                stand = fixed[np.minimum(np.arange(steps(TEAM.silent_stand)), len(fixed) - 1)]
                careful[name] = Commitment(stand, problem.steps, rooms[name], is_unreliable=True)
                bold[name] = Commitment(stand[: steps(TEAM.check_period)], is_unreliable=True)
            elif (hold_up := self.held.get(name)) is not None:
                stay = TEAM.least_stay + TEAM.stay_growth * (hold_up.last_seen - hold_up.began)
                bold[name] = given._replace(is_unreliable=True)
                careful[name] = bold[name]._replace(may_stay=steps(stay))
        if not rooms:
            return [careful, bold] if self.held else [careful]
        close = {name: each._replace(room=0.0) for name, each in careful.items()}
        return [careful, *[close] * any(rooms.values()), bold]

    def _poses(self, row: Floats) -> Floats:
        """The (robots, 3) poses in the team's states or variables."""
        members = self._team.members
        return np.array([members[name].pose_at(row[own.states]) for name, own in self._team.columns.items()])


def _metres(poses: Floats, others: Floats) -> Floats:
    """For each robot, the distance between two poses, or the turn as metres if that is more."""
    dx, dy, turns = (poses - others).T
    return np.maximum(np.hypot(dx, dy), TEAM.metres_a_radian * np.abs(np.angle(np.exp(1j * turns))))
