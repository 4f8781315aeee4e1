"""A recorded drive: the robot's state, and whatever in the bag relates its frame to the mission's.

The first of these that the bag has is used:

1. a localiser that the user names;
2. a chain of transforms;
3. the current poses of a topic with a localiser's usual name;
4. those of the one other topic that moves as the odometry does;
5. an old, latched pose of 3.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import measurement_of
from stl_planner.geometry.transform import Transform
from stl_planner.io import bag_topics
from stl_planner.io.bag import Bag, BagMessage, named_errors
from stl_planner.io.bag_localizer import LocalizerSurvey, feed, survey_localizer
from stl_planner.io.bag_topics import SIGNALS, STATE_ROLES, TRANSFORM_ROLES
from stl_planner.world.frames import FrameTracker, frame_name

_TRANSFORM_DELAY = 2.0
"""Seconds by which the first transform may trail the state or a localiser, and still place the start."""


class Placement(NamedTuple):
    """Where the state's frame is first known to lie in the mission's, and the log time of that."""

    origin: Transform
    log_time: float


class Drive:
    """Chooses the topics of `roles` and of the frames, and reads them. Raises TraceError.

    `named` gives a role's topic, or switches the role off with an empty name.
    """

    def __init__(
        self, bag: Bag, mission_frame: str, named: Mapping[str, str], roles: Collection[str]
    ) -> None:
        self._bag, self._mission_frame, self._named = bag, frame_name(mission_frame), named
        wanted = {*roles, *STATE_ROLES, *TRANSFORM_ROLES} - {"localization"}
        if "localization" in named:
            wanted.add("localization")
        signals = {role: topic for role, topic in named.items() if role.startswith(SIGNALS)}
        with named_errors(bag.path):
            found = bag_topics.assign_topics(
                bag.topics, {r: named[r] for r in named if r not in signals}, wanted
            )
            self._state = bag_topics.state_topic(found)
            signals = bag_topics.signal_topics(bag.topics, signals, self._state)
        self.signals = {topic: role for role, topic in signals.items()}
        """The role of each topic that holds a signal. None of them is read until it is among `roles`."""
        if not self._state:
            raise TraceError(
                f"{bag.path}: the bag has no Odometry or PoseStamped topic with the robot's state"
            )
        self.roles = {topic: role for role, topic in found.items()}
        """The role of each topic that is read."""
        self.frame, self._started = self._first_state()
        """That of the robot's state."""
        self.first: Placement | None = None
        """None if the state is in the mission's frame, or if nothing relates the two."""
        self.was_localized_before = False
        """Whether `first` stands in for an earlier pose of the localiser, which is not used."""
        self.advice = ""
        """The end of an error about the frames: the topics that were passed over, and how to name one."""
        self._localized_from = -math.inf
        self._relate_frames(found.get("localization"))

    @property
    def has_state(self) -> bool:
        """Whether any state in the bag is valid."""
        return self._started < math.inf

    def topics(self, *roles: str) -> dict[str, str]:
        """The chosen topics of `roles`, each with its role."""
        return {topic: role for topic, role in self.roles.items() if role in roles}

    def messages(self) -> Iterator[BagMessage]:
        """Those of all chosen topics, in log order."""
        for entry in self._read(self.roles):
            if entry.role != "localization" or entry.log_time >= self._localized_from:
                yield entry

    def _read(self, roles: Mapping[str, str]) -> Iterator[BagMessage]:
        for entry in self._bag.messages(roles):
            if entry.role in TRANSFORM_ROLES and self._named.get("localization"):
                # The other links may still lead from the localiser's frame to the mission's.
                entry.message.transforms = [
                    link
                    for link in entry.message.transforms
                    if self.frame not in (frame_name(link.header.frame_id), frame_name(link.child_frame_id))
                ]
            yield entry

    def _first_state(self) -> tuple[str, float]:
        """The frame and the log time of the first valid state."""
        for entry in self._bag.messages(self.topics(*STATE_ROLES)):
            with suppress(TraceError):
                return frame_name(measurement_of(entry.message).frame), entry.log_time
        return "", math.inf

    def _relate_frames(self, named: str | None) -> None:
        is_off = "localization" in self._named and not named
        usual = [named] if named else bag_topics.usual_topics("localization", self._bag.topics, self._state)
        if len(usual) == 1 and not is_off:
            self.roles[usual[0]] = "localization"
        if self.frame in ("", self._mission_frame):
            return
        chained = None if named else self._by_transforms()
        localizer = None
        if not is_off and (chained is None or chained.log_time > self._started + _TRANSFORM_DELAY):
            localizer = self._find_localizer(usual, tries_others=not named)
        if chained and not (localizer and localizer.first_logged < chained.log_time - _TRANSFORM_DELAY):
            self.first, self._localized_from = chained, chained.log_time + _TRANSFORM_DELAY
            earliest = next(self._bag.messages(self.topics("localization")), None)
            self.was_localized_before = earliest is not None and earliest.log_time <= chained.log_time
        elif localizer is not None:
            self._use(localizer, is_usual=localizer.topic in usual)

    def _by_transforms(self) -> Placement | None:
        """Tries the robot's own transform topics, and then adds those of the enclosing namespaces."""
        own = self.topics(*TRANSFORM_ROLES)
        enclosing = bag_topics.enclosing_transform_topics(self._bag.topics, self._state)
        wider = own | {topic: role for topic, role in enclosing.items() if role not in self._named}
        for roles in [own] if wider == own else [own, wider]:
            frames = FrameTracker(self._mission_frame)
            for entry in self._bag.messages(roles):
                with suppress(TraceError):
                    feed(frames, entry)
                if chain := frames.tree.lookup(self._mission_frame, self.frame):
                    self.roles.update(roles)
                    return Placement(chain.transform, entry.log_time)
        return None

    def _find_localizer(self, usual: list[str], tries_others: bool) -> LocalizerSurvey | None:
        """Sets `advice` about the topics that it passes over."""
        trusted = self._survey(usual[0], first_only=True) if len(usual) == 1 else None
        if trusted and trusted.fixes:
            return trusted
        objections = {trusted.topic: trusted.error} if trusted else {}
        fitting = []
        for topic in bag_topics.pose_topics(self._bag.topics, self._state) if tries_others else ():
            if topic in objections:
                continue
            if topic not in usual and not bag_topics.may_be_the_robot(topic, self._state):
                objections[topic] = "its name suggests something other than the robot's pose"
                continue
            survey = self._survey(topic, first_only=False)
            objections[topic] = survey.objection() or "it is one of several that fit"
            if not survey.objection():
                fitting.append(survey)
        if objections:
            self.advice = "".join(f"; {topic} is passed over, as {why}" for topic, why in objections.items())
        if objections.keys() - self.roles.keys():
            example = next(iter(objections)) if len(objections) == 1 else "NAME"
            self.advice += f"; to name the localiser, use --topic localization={example}"
        if len(fitting) == 1:
            return fitting[0]
        return trusted if trusted and trusted.old else None

    def _survey(self, topic: str, first_only: bool) -> LocalizerSurvey:
        roles = self.topics(*STATE_ROLES, *TRANSFORM_ROLES) | {topic: "localization"}
        return survey_localizer(topic, self._read(roles), self._mission_frame, first_only)

    def _use(self, localizer: LocalizerSurvey, is_usual: bool) -> None:
        topic, old = localizer.topic, localizer.old
        self.roles = {name: role for name, role in self.roles.items() if role != "localization"}
        self.roles[topic] = "localization"
        self.was_localized_before, self.advice = old is not None, ""
        if not is_usual:
            self._bag.warn(
                f"{topic} is taken for the localiser, as it moves with the odometry; confirm that with "
                f"--topic localization={topic}"
            )
        if localizer.fixes:
            self.first = Placement(localizer.fixes[0].origin, localizer.first_logged)
            if old is not None:
                self._bag.warn(
                    f"the latched pose on {topic} is {old.age:.1f} s old, so the next one places the start"
                )
        elif old is not None:
            self.first = Placement(old.origin, self._started)
            self._bag.warn(f"{topic}: {old.warning}")
