"""Turns an action's goal, or a pose to go to, into a mission. It can run on any thread."""

from __future__ import annotations

import math
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from stl_planner import limits
from stl_planner.errors import LimitError, MissionError
from stl_planner.geometry.pose import Pose
from stl_planner.io.spec_request import NAME_CHARACTERS, SpecRequest, request_of_spec, request_of_text
from stl_planner.logic.formula import Always, Formula, Name
from stl_planner.logic.parser import parse
from stl_planner.mission.mission import Mission
from stl_planner.world.regions import Circle

POSE_GOAL = "goal_pose"
"""The id of a mission to a pose, and the name of its region."""
_STAY = 1.0
"""Seconds for which the robot must be at the pose, so that it stops there."""


class GoalLimits(NamedTuple):
    """How near to a pose counts as there, in metres and radians, and the seconds allowed to get there."""

    distance: float = 0.25
    yaw: float = 0.25
    timeout: float = 300.0


def request_of_goal(goal: Any, base: Mission | None, directory: Path | None = None) -> SpecRequest:
    """From the `spec` or the `text` of a goal, as from the topics. Raises StlPlannerError."""
    spec, has_text = goal.spec, bool(goal.text.strip())
    if has_text and (spec.formula.strip() or spec.regions or spec.predicates or spec.horizon):
        raise MissionError("the goal has both a spec and a text; beside a text, give only spec.id")
    if len(spec.id) > NAME_CHARACTERS:
        raise LimitError(f"the goal's id has {len(spec.id):,} characters; the limit is {NAME_CHARACTERS}")
    request = request_of_text(goal.text, base, directory) if has_text else request_of_spec(spec, base)
    if request.mission is None:
        raise MissionError("the goal is empty; give spec.formula or text")
    return SpecRequest(spec.id, request.mission) if spec.id else request


def request_of_pose(pose: Pose, base: Mission, allowed: GoalLimits) -> SpecRequest:
    """Go to `pose`, in the frame of `base`, and keep the invariants of its spec. Raises StlPlannerError.

    A robot without a heading only goes there.
    """
    if max(abs(pose.x), abs(pose.y)) > limits.COORDINATE:
        raise LimitError(f"the pose lies more than {limits.COORDINATE:g} m from the origin")
    name = POSE_GOAL
    while name in base.regions or name in base.predicates or name in base.signals:
        name += "_"
    there: Formula = Name(name)
    if (heading := base.robot.heading) is not None and allowed.yaw < math.pi:
        there &= parse(f"abs(wrap({heading} - ({pose.yaw!r}))) <= {allowed.yaw!r}")
    stay, timeout = (base.dt * math.ceil(seconds / base.dt - 1e-9) for seconds in (_STAY, allowed.timeout))
    there, invariants = there.always(0, stay), _invariants(base)
    # With `always`, the mission would last until its horizon.
    spec = (
        reduce(Formula.__and__, invariants).until(there, 0, timeout)
        if invariants
        else there.eventually(0, timeout)
    )
    regions = {**base.regions, name: Circle((pose.x, pose.y), allowed.distance)}
    mission = base.replace(
        spec=spec, regions=regions, horizon=None, lookahead=None, cost=None, pace="brisk", preferences=()
    )
    return SpecRequest(POSE_GOAL, mission, is_anonymous=True)


def _invariants(mission: Mission) -> list[Formula]:
    """The conditions that the spec asks for at all times."""
    seconds = math.inf if mission.steps is None else (mission.steps - 0.5) * mission.dt
    resolver, formulas = mission.resolver(), [clause.formula for clause in mission.spec_clauses]
    return [
        formula.operand
        for formula in formulas
        if isinstance(formula, Always)
        and formula.interval.start == 0
        and formula.interval.end >= seconds
        and resolver.resolve(formula.operand).is_instant
    ]
