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
    "clock": "rosgraph_msgs/msg/Clock",
    "tf": "tf2_msgs/msg/TFMessage",
    "tf_static": "tf2_msgs/msg/TFMessage",
}
STATE_ROLES = ("odom", "pose")
TRANSFORM_ROLES = ("tf", "tf_static")
_POSE_TYPES = (TYPES["odom"], TYPES["pose"], TYPES["localization"])
_BY_NAME_ONLY = ("spec_text", *TRANSFORM_ROLES)
# These have the right type and another meaning: where the robot should go, or a layer made from the map.
_LOOKALIKES = re.compile("goal|target|setpoint|initialpose|costmap|mask", re.IGNORECASE)


def assign_topics(
    present: Mapping[str, str], named: Mapping[str, str], roles: Collection[str]
) -> dict[str, str]:
    """The topic of each role that has one. `present` maps topics to types, and `named` roles to topics.

    An empty name switches a role off. Raises TraceError for a wrong name or an ambiguous choice.
    """
    for role in {*named, *roles} - TYPES.keys():
        raise TraceError(f"unknown role '{role}'{suggestion(role, TYPES)}")
    found = {role: _checked(role, name, present) for role, name in named.items() if name and role in roles}
    wanted = [role for role in TYPES if role in roles and role not in named]
    # One source of the robot's state is enough, and two might disagree.
    for by_name in (True, False):
        for role in STATE_ROLES:
            if role in wanted and found.keys().isdisjoint(STATE_ROLES):
                found.update(_choose(role, _candidates(role, present, by_name)))
    state = next((found[role] for role in STATE_ROLES if role in found), "")
    own = {
        topic: kind
        for topic, kind in present.items()
        if topic != state and not _is_foreign(topic, state, present)
    }
    for role in wanted:
        if role not in STATE_ROLES:
            found.update(_choose(role, _candidates(role, own, True) or _candidates(role, own, False)))
    return found


def _checked(role: str, name: str, present: Mapping[str, str]) -> str:
    topic = next((topic for topic in present if topic.strip("/") == name.strip("/")), None)
    if topic is None:
        raise TraceError(f"there is no message on the topic '{name}'{suggestion(name, present)}")
    allowed = _POSE_TYPES if role in (*STATE_ROLES, "localization") else (TYPES[role],)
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
        nested = [topic for topic in typed if topic.endswith(f"/{name}") and not _LOOKALIKES.search(topic)]
        if exact or nested:
            return exact or nested
    return []


def _choose(role: str, candidates: list[str]) -> dict[str, str]:
    if len(candidates) > 1:
        raise TraceError(f"several topics could be the {role}: {', '.join(candidates)}; name the one to use")
    return {role: candidates[0]} if candidates else {}


def _is_foreign(topic: str, state: str, present: Mapping[str, str]) -> bool:
    """Whether `topic` lies in the namespace of another robot than the one whose state is on `state`."""

    def shared(other: str) -> int:
        levels = zip(topic.strip("/").split("/")[:-1], other.strip("/").split("/")[:-1], strict=False)
        return len(list(takewhile(lambda pair: pair[0] == pair[1], levels)))

    others = [other for other, kind in present.items() if kind == present.get(state) and other != topic]
    return any(shared(other) > shared(state) for other in others)
