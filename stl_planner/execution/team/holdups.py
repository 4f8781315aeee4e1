"""Tells which robots are held up or silent, and what a plan should then assume of them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Set
from dataclasses import dataclass

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.progress import TIME_TOLERANCE
from stl_planner.execution.team.tuning import TEAM
from stl_planner.mission.problem import Commitment, PlanningProblem
from stl_planner.mission.wording import listed
from stl_planner.robots.team import Team


@dataclass
class _HoldUp:
    place: complex
    began: float
    last_seen: float


class HoldUps:
    """Times are mission times. A robot stays `held` until it has driven on."""

    def __init__(self, team: Team) -> None:
        self._team, self._names = team, list(team.members)
        self.held: dict[str, _HoldUp] = {}
        self.stuck: set[str] = set()
        """Those that fail to follow the plan just now."""
        self._recent: deque[tuple[float, Floats]] = deque()

    def restart(self) -> None:
        """Notes that the robots have been told something new, which they need time to act on."""
        self._recent.clear()
        self.stuck = set()

    def update(self, time: float, state: Floats, planned: Floats | None, excused: Set[str]) -> bool:
        """Takes the team's (states,), and where it should be. True if a robot is newly held or free.

        The `excused` robots are not told to move.
        """
        places, before = self._team.positions(state), set(self.held)
        for name, place in zip(self._names, places.tolist(), strict=True):
            if name in self.held and abs(place - self.held[name].place) > TEAM.released_travel:
                del self.held[name]
        recent, self.stuck = self._recent, set()
        recent.append((time, state))
        while len(recent) > 1 and recent[1][0] <= time - TEAM.held_time + TIME_TOLERANCE:
            recent.popleft()
        if planned is not None and recent[0][0] <= time - TEAM.held_time + TIME_TOLERANCE:
            (lag, turn), (travel, turned) = self._moves(state, planned), self._moves(state, recent[0][1])
            # A robot that turns towards its plan is not stuck, however far behind it is.
            is_stuck = (np.maximum(lag, turn) > TEAM.held_lag) & (
                np.maximum(travel, turned) < TEAM.held_travel
            )
            self.stuck = {name for name, stuck in zip(self._names, is_stuck, strict=True) if stuck} - excused
        for name in self.stuck:
            place = places[self._names.index(name)]
            self.held.setdefault(name, _HoldUp(place, recent[0][0], time)).last_seen = time
        return before != self.held.keys()

    def message(self, time: float) -> str:
        """Names those that have lately failed to move. It is empty if none has."""
        names = [name for name in self._names if name in self.held]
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

    def _moves(self, state: Floats, other: Floats) -> tuple[Floats, Floats]:
        """For each robot, the metres between two states, and the turn between them as metres."""
        members, columns = self._team.members, self._team.columns
        before, after = (
            np.array([members[name].pose_at(row[own.states]) for name, own in columns.items()])
            for row in (state, other)
        )
        dx, dy, turns = (after - before).T
        return np.hypot(dx, dy), TEAM.metres_a_radian * np.abs(np.angle(np.exp(1j * turns)))
