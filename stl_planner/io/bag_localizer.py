"""Tests whether a topic of a bag holds the robot's pose, by comparing its motion with the odometry's."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose, wrapped
from stl_planner.geometry.transform import spatial_measurement_of
from stl_planner.io.bag import BagMessage
from stl_planner.io.bag_topics import TRANSFORM_ROLES
from stl_planner.world.frames import FrameError, FrameTracker
from stl_planner.world.localization import Fix

_STEP = 0.5
"""The motion over which the two are compared, in metres plus radians: well above a localiser's noise."""
_NOISE = 0.12
"""Metres plus radians by which they may differ over any step."""
_DRIFT = 0.3
"""The share of a step by which they may differ besides, as wheels slip."""
_AGREEMENT = 0.7
"""The share of steps that must agree. In the others, the localiser may have jumped."""
_ENOUGH_STEPS = 200
"""After so many steps the rest of the bag is not read."""


def feed(frames: FrameTracker, entry: BagMessage) -> Measurement | None:
    """Gives a transform, a localisation or a state to `frames`, and returns a state. Raises TraceError."""
    if entry.role in TRANSFORM_ROLES:
        frames.add_transforms(entry.message.transforms, entry.role == "tf_static")
        return None
    measurement = spatial_measurement_of(entry.message)
    if entry.role == "localization":
        frames.add_localization(measurement)
        return None
    frames.add_odometry(measurement)
    return measurement


@dataclass
class LocalizerSurvey:
    """What a topic gives if it is taken for the localiser."""

    topic: str
    fixes: list[Fix] = field(default_factory=list)
    """Its current poses: the first, one after each step, and the last."""
    first_logged: float = math.inf
    """The log time at which the first of them could be used."""
    old: Fix | None = None
    """A latched pose from before the odometry."""
    excursion: float = 0.0
    """How far the odometry got from its start, in metres plus radians."""
    error: str = "none of its poses has odometry at its stamp"
    """Why there may be no fixes."""

    def objection(self) -> str:
        """Why its poses cannot be shown to be the robot's, or "" if they move as the odometry does."""
        if not self.fixes and self.old is None:
            return self.error
        steps = [_compared(before, after) for before, after in pairwise(self.fixes)]
        agreeing = sum(miss <= _NOISE + _DRIFT * motion for motion, miss in steps)
        if agreeing < _AGREEMENT * len(steps):
            return "it does not move as the odometry does"
        if not steps or sum(motion for motion, _ in steps) < min(_STEP, self.excursion / 2 - _NOISE):
            return "it has too few poses to compare with the odometry"
        return ""


def survey_localizer(
    topic: str, entries: Iterable[BagMessage], mission_frame: str, first_only: bool
) -> LocalizerSurvey:
    """Reads `entries`, in which `topic` is the localiser, as far as is needed."""
    survey = LocalizerSurvey(topic)
    last = None
    for log_time, fix in _fixes(entries, FrameTracker(mission_frame), survey):
        if fix.age:
            survey.old = fix
            continue
        last, survey.first_logged = fix, min(survey.first_logged, log_time)
        if not survey.fixes or max(_compared(survey.fixes[-1], fix)) >= _STEP:
            survey.fixes.append(fix)
        if first_only or len(survey.fixes) > _ENOUGH_STEPS:
            break
    if last is not None and last is not survey.fixes[-1]:
        survey.fixes.append(last)
    return survey


def _fixes(
    entries: Iterable[BagMessage], frames: FrameTracker, survey: LocalizerSurvey
) -> Iterator[tuple[float, Fix]]:
    """Each new fix with its log time. Notes the excursion and any error in `survey`."""
    start = last = None
    for entry in entries:
        try:
            state = feed(frames, entry)
        except TraceError as error:
            if entry.role == "localization":
                survey.error = str(error) if isinstance(error, FrameError) else "its poses are not valid"
            continue
        if state is not None:
            start = start or state.pose
            survey.excursion = max(survey.excursion, _separation(start, state.pose))
        if (fix := frames.fix) is not None and fix.stamp != last:
            last = fix.stamp
            yield entry.log_time, fix


def _compared(before: Fix, after: Fix) -> tuple[float, float]:
    """The odometry's motion between two fixes, and how far the second is from where that leads."""
    start, expected = (before.origin.compose(fix.odometry).pose for fix in (before, after))
    return _separation(start, expected), _separation(expected, after.origin.compose(after.odometry).pose)


def _separation(first: Pose, second: Pose) -> float:
    return math.dist(first[:2], second[:2]) + abs(wrapped(first.yaw - second.yaw))
