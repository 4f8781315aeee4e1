"""The top speeds at which a team's robots are routed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stl_planner.geometry.samples import qualified
from stl_planner.logic.term import Term, all_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.team.conditions import is_gathering, margin, robots_of
from stl_planner.planning.team.schedule import is_lasting
from stl_planner.planning.team.tasks import Hold
from stl_planner.robots.kinematics import UNLIMITED, cruising

_SPEEDS_PROBED = 50
_LEADER_SHARE = 0.75
"""Of its slowest companion's speed, for a robot that others must stay near to while it drives."""
_LONG_HOLD = 10.0
"""Seconds. Robots that must be together for longer may have to travel together."""


def top_speeds(
    problem: PlanningProblem, holds: Sequence[Hold], unlimited: float, leaders: set[str]
) -> dict[str, float]:
    """In m/s: each robot's own or else `unlimited`, and less where the `holds` ask for that.

    The `leaders` leave their companions a reserve.
    """
    lasting = [hold.term for hold in holds if is_lasting(hold, problem.steps)]
    own = {
        name: _allowed_speed(
            problem, name, all_of(*[t for t in lasting if robots_of(t) == (name,)]), unlimited
        )
        for name in problem.team.members
    }
    speeds = dict(own)
    for hold in holds:
        robots, is_open = robots_of(hold.term), hold.start.event is not hold.end.event
        is_long = is_open or (hold.end.offset - hold.start.offset) * problem.mission.dt > _LONG_HOLD
        if len(robots) > 1 and is_long and is_gathering(problem.mission, hold.term):
            for name in leaders.intersection(robots):
                speeds[name] = min(
                    speeds[name], *[_LEADER_SHARE * own[other] for other in robots if other != name]
                )
    return speeds


def _allowed_speed(problem: PlanningProblem, name: str, lasting: Term, unlimited: float) -> float:
    limits = problem.team.members[name].kinematic_limits
    top = min(limits.top_speed, *limits.along_axes)
    speeds = (unlimited if top >= UNLIMITED else top) * np.linspace(1, 0, _SPEEDS_PROBED, endpoint=False)
    known = cruising(problem.team.members[name], speeds, np.zeros(len(speeds)))
    values = {
        qualified(name, key): row for key, row in known.items() if qualified(name, key) in problem.team.speeds
    }
    return float(speeds[np.argmax(margin(problem.mission, lasting, 0.0, values) >= 0)])
