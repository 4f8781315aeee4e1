"""Saves a running mission, and takes it up again in another process after an outage.

Nothing was measured meanwhile. The controller followed the last plan until it expired, so a robot that is
found on that plan is taken to have driven it that far. For the rest of the outage, a condition counts only
if it holds at both ends.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import JournalError
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.plan import Plan
from stl_planner.execution.progress import MissionProgress, SavedProgress
from stl_planner.execution.state_filter import parts_of
from stl_planner.execution.watchdog import Observation
from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import Motion
from stl_planner.robots.robot import Robot

_SAMPLE_PERIOD = 0.1
"""Seconds between the saved samples of a plan."""
_LONGEST_LIFETIME, _OVERRUN = 10.0, 3.0
"""A plan is saved for its lifetime, up to so many seconds, and so many more for replans and braking."""
_ON_PLAN, _AS_NEAR = 0.2, 0.03
"""Metres within which a robot is on the plan, and within which two of the plan's points fit it equally."""
_METRES_PER_RADIAN = 0.2
_BRAKING_SLOWDOWN = 2.0
"""A robot that brakes to rest takes so many times as long for the way."""
_LEAP = 3600.0
"""Seconds by which the stamps must outrun the wall clock for their clock to count as set anew."""


@dataclass(frozen=True)
class Checkpoint:
    """A mission's progress at the state with this `stamp`, in plain values."""

    stamp: float
    progress: SavedProgress
    ahead: tuple[tuple[float, ...], ...]
    """The robot's variables on the plan in force, every tenth of a second from then on. Empty without one."""


class Resumption(NamedTuple):
    """A checkpoint, and when it was taken, in seconds on the executive's clock."""

    checkpoint: Checkpoint
    taken_at: float


def checkpoint_of(progress: MissionProgress, plan: Plan | None, stamp: float, lifetime: float) -> Checkpoint:
    """`plan` is the one in force, which a controller follows for `lifetime` seconds."""
    ahead: list[list[float]] = []
    if plan is not None:
        seconds, mission = min(lifetime, _LONGEST_LIFETIME) + _OVERRUN, progress.mission
        times = progress.monitor.time + np.arange(0.0, seconds, _SAMPLE_PERIOD)
        trace = plan.trace(math.ceil((times[-1] - plan.start_time) / mission.dt) + 1)
        times = times.clip(trace.times[0], trace.times[-1])
        ahead = Motion(mission.robot, trace).table_at(times).round(4).tolist()
    return Checkpoint(stamp, progress.saved(), tuple(map(tuple, ahead)))


def resumed(
    mission: Mission, options: ExecutionOptions, resumption: Resumption, first: Observation, now: float
) -> MissionProgress:
    """The progress at `first`, the first state after the outage. Raises JournalError.

    The outage is timed by the stamps, and by the executive's clock `now` if those have jumped.
    """
    checkpoint, robot = resumption.checkpoint, mission.robot
    waited, outage = max(now - resumption.taken_at, 0.0), first.stamp - checkpoint.stamp
    is_same_clock = 0 <= outage <= waited + _LEAP
    outage, variables = outage if is_same_clock else waited, first.variables(robot)
    try:
        progress = MissionProgress.restored(mission, options, checkpoint.progress, first.time - outage)
        ahead = np.reshape(checkpoint.ahead, (len(checkpoint.ahead), len(variables)))
    except (LookupError, ValueError):
        raise JournalError(
            "the mission is not resumed, since its clauses, its robot or its speed mask are not those in the "
            "journal; send it again to start it anew"
        ) from None
    for index in range(1, _samples_driven(robot, ahead, variables) + 1 if is_same_clock else 0):
        planned = index * _SAMPLE_PERIOD
        seconds = planned + (_BRAKING_SLOWDOWN - 1) * max(planned - options.plan_lifetime, 0.0)
        if seconds < outage:
            # A state comes with the inputs that led to it.
            row = np.append(ahead[index, : len(progress.state)], ahead[index - 1, len(progress.state) :])
            progress.observe(first.time - outage + seconds, row, jumped=False)
    progress.observe(first.time, variables, jumped=True, ends_outage=True)
    progress.unmeasured += outage
    return progress


def _samples_driven(robot: Robot, ahead: Floats, variables: Floats) -> int:
    """The sample of a plan at which the robot is found: the first that fits, and 0 if none does."""
    if len(ahead) < 2:
        return 0
    parts = parts_of(robot)
    poses = np.array([[member.pose_at(row[own]) for member, own in parts] for row in (variables, *ahead)])
    offsets = poses[1:] - poses[0]
    offsets[..., 2] = _METRES_PER_RADIAN * np.unwrap((offsets[..., 2] + np.pi) % math.tau - np.pi, axis=0)
    offsets = offsets.reshape(len(ahead), -1)
    starts, steps = offsets[:-1], np.diff(offsets, axis=0)
    shares = (-(starts * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-12)).clip(0, 1)
    distances = np.linalg.norm(starts + shares[:, None] * steps, axis=1)
    if distances.min() > _ON_PLAN:
        return 0
    return int(np.argmax(distances <= distances.min() + _AS_NEAR))
