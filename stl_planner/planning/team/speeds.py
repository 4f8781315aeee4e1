"""The top speeds at which a team's robots are routed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stl_planner.geometry.samples import qualified
from stl_planner.logic.term import Term, all_of, variables_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.team.conditions import margin, plain_atoms, robots_of
from stl_planner.planning.team.primitives import Speeds
from stl_planner.planning.team.schedule import is_escort, is_lasting
from stl_planner.planning.team.tasks import Hold
from stl_planner.robots.kinematics import UNLIMITED, cruising

_SPEEDS_PROBED = 50
_LEADER_SHARE = 0.75
"""Of its slowest companion's speed, for a robot that others must stay near to while it drives."""


def speeds_of(
    problem: PlanningProblem, holds: Sequence[Hold], unlimited: float, leaders: set[str]
) -> dict[str, Speeds]:
    """Each robot's top speed is its own or else `unlimited`, and less where the `holds` ask for that.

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
        if is_escort(hold, problem.mission):
            robots = robots_of(hold.term)
            for name in leaders.intersection(robots):
                speeds[name] = min(
                    speeds[name], *[_LEADER_SHARE * own[other] for other in robots if other != name]
                )
    atoms = [atom for atom in plain_atoms(problem.term) if variables_of(atom) <= set(problem.team.speeds)]
    limits = {
        (name, _allowed_speed(problem, name, atom, unlimited)) for atom in atoms for name in robots_of(atom)
    }
    return {
        name: Speeds(top, tuple(sorted(limit for robot, limit in limits if robot == name and limit < top)))
        for name, top in speeds.items()
    }


def _allowed_speed(problem: PlanningProblem, name: str, lasting: Term, unlimited: float) -> float:
    limits = problem.team.members[name].kinematic_limits
    top = min(limits.top_speed, *limits.along_axes)
    speeds = (unlimited if top >= UNLIMITED else top) * np.linspace(1, 0, _SPEEDS_PROBED, endpoint=False)
    known = cruising(problem.team.members[name], speeds, np.zeros(len(speeds)))
    values = {
        qualified(name, key): row for key, row in known.items() if qualified(name, key) in problem.team.speeds
    }
    return float(speeds[np.argmax(margin(problem.mission, lasting, 0.0, values) >= 0)])
