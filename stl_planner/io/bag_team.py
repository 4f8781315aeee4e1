"""Splits a team's bag by namespace, so that each robot is read as if it were alone."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from stl_planner.errors import TraceError, suggestion
from stl_planner.io.bag import Bag, named_errors
from stl_planner.io.bag_topics import (
    POSE_ROLES,
    POSE_TYPES,
    SIGNALS,
    STATE_ROLES,
    TYPES,
    encloses,
    may_be_the_robot,
    namespace_of,
    present_topic,
)
from stl_planner.io.trace_request import mismatch, origin_of


class RobotBag(NamedTuple):
    """A bag with one robot's topics and the shared ones, and the topics that were `named` for it by role."""

    bag: Bag
    named: dict[str, str]


def robot_bags(bag: Bag, robots: Collection[str], named: Mapping[str, str]) -> dict[str, RobotBag]:
    """Each robot's part of a bag. Raises TraceError if one has no state there.

    A key of `named` is `ROBOT/ROLE`, or a role whose topic is sought in each robot's namespace.
    """
    with named_errors(bag.path):
        own, common = _by_robot(bag.topics, robots, named)
        owners = _owners(bag.topics, own)
        for role, name in common.items():
            for robot, topic in _for_each(role, name, bag.topics, owners, robots).items():
                own[robot].setdefault(role, topic)
        _check_states(bag.topics, owners, robots)
    return {
        robot: RobotBag(
            bag.part(_visible(robot, bag.topics, owners, roles), origin_of(bag.path, robot)), roles
        )
        for robot, roles in own.items()
    }


def _by_robot(
    present: Mapping[str, str], robots: Collection[str], named: Mapping[str, str]
) -> tuple[dict[str, dict[str, str]], dict[str, str]]:
    """The topics that are named for each robot by role, and those that are named for all."""
    own: dict[str, dict[str, str]] = {robot: {} for robot in robots}
    common = {}
    for key, name in named.items():
        robot, _, role = key.rpartition("/")
        if not robot or key.startswith(SIGNALS):
            common[key] = name
        elif robot in own:
            own[robot][role] = name and present_topic(name, present)
        else:
            raise TraceError(f"{key}: the mission has no robot '{robot}'{suggestion(robot, robots)}")
    return own, common


def _owners(present: Mapping[str, str], own: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """The robot of each topic that is not shared. A named state brings its namespace with it."""
    states: dict[str, str] = {}
    for robot, roles in own.items():
        for topic in filter(None, map(roles.get, STATE_ROLES)):
            if states.setdefault(topic, robot) != robot:
                raise TraceError(f"{topic} is named as the state of both {states[topic]} and {robot}")
    owners: dict[str, str] = {}
    for topic, kind in present.items():
        # A motion capture system names a pose after its body, as in /mocap/a.
        is_body = kind in POSE_TYPES and topic.rpartition("/")[2] not in TYPES
        for level in topic.strip("/").split("/")[: None if is_body else -1]:
            if level in own and level not in states.values():
                owners.setdefault(topic, level)
    known = {**owners, **states}
    for state, robot in states.items():
        spaces = [namespace_of(state)[: depth + 1] for depth in range(len(namespace_of(state)))]
        others = [topic for topic, owner in known.items() if owner != robot]
        for home in [space for space in spaces if not any(encloses(space, other) for other in others)][:1]:
            owners.update({topic: robot for topic in present if encloses(home, topic)})
    return {**owners, **states}


def _for_each(
    role: str, name: str, present: Mapping[str, str], owners: Mapping[str, str], robots: Collection[str]
) -> dict[str, str]:
    """By robot, the topic that `name` means. The whole name of a robot's topic is for that robot alone."""
    if not name or role.startswith(SIGNALS):
        return dict.fromkeys(robots, name and present_topic(name, present))
    whole = next((topic for topic in present if topic.strip("/") == name.strip("/")), None)
    if whole is not None and whole in owners:
        return {owners[whole]: whole}
    shared = {} if whole is None or role in POSE_ROLES else dict.fromkeys(robots, whole)
    nested = sorted(
        (topic for topic in owners if topic.endswith(f"/{name.strip('/')}")), key=len, reverse=True
    )
    if found := shared | {owners[topic]: topic for topic in nested}:
        return found
    raise TraceError(f"no robot has the topic '{name}' in its namespace; write ROBOT/{role}=NAME for each")


def _check_states(present: Mapping[str, str], owners: Mapping[str, str], robots: Collection[str]) -> None:
    found = [owners[topic] for topic in owners if present[topic] in POSE_TYPES]
    kinds = [TYPES[role] for role in STATE_ROLES]
    others = [
        t for t, kind in present.items() if kind in kinds and t not in owners and may_be_the_robot(t, "")
    ]
    if not found and others:
        found = ["/".join(namespace_of(topic)) for topic in others]
    for missing in [robot for robot in robots if robot not in found][:1]:
        advice = f"record {missing}/odom, or name its topic with --topic {missing}/odom=NAME"
        raise TraceError(f"{mismatch(robots, found)}; {advice}")


def _visible(
    robot: str, present: Mapping[str, str], owners: Mapping[str, str], named: Mapping[str, str]
) -> list[str]:
    """A robot's own topics and the team's. No pose is shared, nor the transforms of another namespace."""
    own = [topic for topic, owner in owners.items() if owner == robot and f"/{SIGNALS}" not in topic]
    shared = [
        topic
        for topic, kind in present.items()
        if topic not in owners and kind not in POSE_TYPES
        if kind != TYPES["tf"] or any(encloses(namespace_of(topic), each) for each in own)
    ]
    return [*own, *shared, *filter(None, named.values())]
