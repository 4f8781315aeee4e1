"""Decides which of a bag's topics plays which role."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from itertools import takewhile

from stl_planner.errors import TraceError, suggestion

TYPES = {
    "odom": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseStamped",
    "localization": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "spec": "stl_planner/msg/Spec",
    "spec_text": "std_msgs/msg/String",
    "map": "nav_msgs/msg/OccupancyGrid",
    "speed_filter_mask": "nav_msgs/msg/OccupancyGrid",
    "clock": "rosgraph_msgs/msg/Clock",
    "scan": "sensor_msgs/msg/LaserScan",
    "obstacles": "stl_planner/msg/ObstacleArray",
    "tf": "tf2_msgs/msg/TFMessage",
    "tf_static": "tf2_msgs/msg/TFMessage",
}
SIGNALS = "signals/"
"""Before a signal's name, in its topic and in its role."""
SIGNAL_TYPES = {True: "std_msgs/msg/Bool", False: "std_msgs/msg/Float64"}
"""By whether the signal is Boolean."""
STATE_ROLES = ("odom", "pose")
POSE_ROLES = (*STATE_ROLES, "localization")
TRANSFORM_ROLES = ("tf", "tf_static")
POSE_TYPES = tuple(TYPES[role] for role in POSE_ROLES)
_BY_NAME_ONLY = ("spec_text", "speed_filter_mask", "localization", *TRANSFORM_ROLES)
_FRAME_TOPICS = ("localization", "amcl_pose", *TRANSFORM_ROLES)
"""The usual names of the topics that relate frames."""
# These have the right type and another meaning: where the robot should go, or a layer made from the map.
_LOOKALIKES = re.compile("goal|target|setpoint|initialpose|costmap|mask|teammates|blockage", re.IGNORECASE)
# These poses are commands to a localiser, or belong to a sensor or to something that it sees.
_NOT_THE_ROBOT = re.compile(
    "goal|target|setpoint|initial|camera|visual|marker|aruco|apriltag|fiducial|landmark|object|person|detect"
    r"|(?<![a-z])((re)?set_?pose|init|cam|vo|zed|tags?|dock)(?![a-z])",
    re.IGNORECASE,
)


def assign_topics(
    present: Mapping[str, str], named: Mapping[str, str], roles: Collection[str]
) -> dict[str, str]:
    """The topic of each role that has one. `present` maps topics to types, and `named` roles to topics.

    An empty name switches a role off. Other roles are found by their usual name, also in the robot's
    namespace, or else by type. Only one of `odom` and `pose` is found, unless both are named.
    Raises TraceError for a wrong name or an ambiguous choice.
    """
    for role in {*named, *roles} - TYPES.keys():
        raise TraceError(f"unknown role '{role}'{suggestion(role, TYPES)}")
    found = {role: _checked(role, name, present) for role, name in named.items() if name and role in roles}
    wanted = [role for role in TYPES if role in roles and role not in named]
    sources = dict(present)
    if _candidates("odom", present, False) and "odom" in wanted:
        # A marker's `pose` has a usual name, and must not displace odometry that has none.
        sources = {t: kind for t, kind in present.items() if kind != TYPES["pose"] or may_be_the_robot(t, "")}
    # One source of the robot's state is enough, and two might disagree.
    for by_name in (True, False):
        for role in STATE_ROLES:
            if role in wanted and found.keys().isdisjoint(STATE_ROLES):
                found.update(_choose(role, _candidates(role, sources, by_name)))
    state = state_topic(found)
    own = _own_topics(present, state)
    for role in wanted:
        if role in ("localization", *TRANSFORM_ROLES):
            found.update(_choose(role, usual_topics(role, present, state)))
        elif role not in STATE_ROLES:
            found.update(_choose(role, _candidates(role, own, True) or _candidates(role, own, False)))
    return found


def signal_topics(present: Mapping[str, str], named: Mapping[str, str], state: str) -> dict[str, str]:
    """The topic of each signal, by its role: the `named` one, or else the robot's own. Raises TraceError."""
    found: dict[str, list[str]] = {}
    for topic in _own_topics(present, state):
        if usual := re.search(rf"(?:^|/)({SIGNALS}[^/]+)$", topic):
            found.setdefault(usual[1], []).append(topic)
    found.update({role: [present_topic(name, present)] if name else [] for role, name in named.items()})
    chosen = {}
    for role, topics in found.items():
        nearest = max([_shared_depth(topic, state) for topic in topics], default=0)
        chosen.update(_choose(role, [topic for topic in topics if _shared_depth(topic, state) == nearest]))
    return chosen


def state_topic(found: Mapping[str, str]) -> str:
    """The topic with the robot's state among those that `assign_topics` gave, or ""."""
    return next((found[role] for role in STATE_ROLES if role in found), "")


def usual_topics(role: str, present: Mapping[str, str], state: str) -> list[str]:
    """Those with a usual name of a role that relates frames, nearest to the namespace of `state`."""
    own = _own_frame_topics(present, state)
    for depth in range(len(namespace_of(state)), 0, -1):
        beside = {
            topic: kind for topic, kind in own.items() if namespace_of(topic) == namespace_of(state)[:depth]
        }
        if found := _candidates(role, beside, True):
            return found
    return _candidates(role, own, True)


def enclosing_transform_topics(present: Mapping[str, str], state: str) -> dict[str, str]:
    """The role of each transform topic in the namespace of `state`, and in those that enclose it."""
    return {
        topic: name
        for topic, kind in _own_frame_topics(present, state).items()
        if (name := topic.rpartition("/")[2]) in TRANSFORM_ROLES and kind == TYPES[name]
        if encloses(namespace_of(topic), state)
    }


def pose_topics(present: Mapping[str, str], state: str) -> list[str]:
    """The robot's topics that have a localiser's type."""
    own = _own_frame_topics(present, state)
    return sorted(topic for topic, kind in own.items() if kind == TYPES["localization"])


def may_be_the_robot(topic: str, state: str) -> bool:
    """False if the name, apart from the robot's namespace, suggests something other than the robot's pose."""
    return not _NOT_THE_ROBOT.search("/".join(topic.strip("/").split("/")[_shared_depth(topic, state) :]))


def present_topic(name: str, present: Mapping[str, str]) -> str:
    """The topic as the bag spells it. Raises TraceError if there is none."""
    topic = next((topic for topic in present if topic.strip("/") == name.strip("/")), None)
    if topic is None:
        raise TraceError(f"there is no message on the topic '{name}'{suggestion(name, present)}")
    return topic


def _checked(role: str, name: str, present: Mapping[str, str]) -> str:
    topic = present_topic(name, present)
    allowed = POSE_TYPES if role in POSE_ROLES else (TYPES[role],)
    if present[topic] not in allowed:
        raise TraceError(f"the topic {topic} holds {present[topic]}, not {' or '.join(allowed)}")
    return topic


def _candidates(role: str, present: Mapping[str, str], by_name: bool) -> list[str]:
    typed = sorted(topic for topic, kind in present.items() if kind == TYPES[role])
    if not by_name:
        return [] if role in _BY_NAME_ONLY else [topic for topic in typed if not _LOOKALIKES.search(topic)]
    names = (role, "amcl_pose") if role == "localization" else (role,)
    for name in names:
        exact = [topic for topic in typed if topic.strip("/") == name]
        nested = [
            topic
            for topic in typed
            if topic.endswith(f"/{name}") and not _LOOKALIKES.search(topic.removesuffix(name))
        ]
        if exact or nested:
            return exact or nested
    return []


def _choose(role: str, candidates: list[str]) -> dict[str, str]:
    if len(candidates) > 1:
        raise TraceError(f"several topics could be the {role}: {', '.join(candidates)}; name the one to use")
    return {role: candidates[0]} if candidates else {}


def _own_topics(present: Mapping[str, str], state: str) -> dict[str, str]:
    """All but `state` itself, and those that lie nearer to the state of another robot."""
    others = [topic for topic, kind in present.items() if kind == present.get(state)]
    return {
        topic: kind
        for topic, kind in present.items()
        if topic != state
        and not any(_shared_depth(topic, o) > _shared_depth(topic, state) for o in others if o != topic)
    }


def _own_frame_topics(present: Mapping[str, str], state: str) -> dict[str, str]:
    """The `_own_topics` that can be about this robot's frames, which other robots may name alike.

    A namespace with transforms or a localiser is a robot's. That robot shares only the enclosing namespaces
    in which no other robot has its state.
    """
    own = _own_topics(present, state)
    spaces = [namespace_of(topic) for topic in own if topic.rpartition("/")[2] in _FRAME_TOPICS]
    home = max((space for space in spaces if encloses(space, state)), key=len, default=[])
    taken = [namespace_of(topic) for topic, kind in present.items() if kind == present.get(state)]
    return {
        topic: kind
        for topic, kind in own.items()
        if encloses(home, topic)
        or (encloses(namespace_of(topic), state) and namespace_of(topic) not in taken)
    }


def namespace_of(topic: str) -> list[str]:
    """The levels of a topic's name before the last."""
    return topic.strip("/").split("/")[:-1]


def encloses(namespace: list[str], topic: str) -> bool:
    """Whether a topic lies in a namespace, at any depth."""
    return namespace_of(topic)[: len(namespace)] == namespace


def _shared_depth(first: str, second: str) -> int:
    """How many levels of namespace two topics have in common."""
    levels = zip(namespace_of(first), namespace_of(second), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], levels)))
