"""The robot's poses from the transforms of an export of /tf."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.io.tables.evidence import Vectors
from stl_planner.io.tables.pose import Poses, read_poses
from stl_planner.io.tables.source import Source
from stl_planner.io.trace_request import TraceRequest
from stl_planner.mission.wording import listed
from stl_planner.world.frames import frame_name

_BASE = re.compile(r"(?:(.*)/)?base_(?:link|footprint)")
_LONGEST_HOLD = 2.0
"""Seconds for which a changing transform may be missing. A localiser sends one at least every second."""
_NEVER_THE_ROBOT = re.compile(r"(?:.*[/_])?(?:odom|map)")


def base_frame(links: list[Source]) -> str:
    """The robot's frame among the children: its base by REP 105, or else the only one. Raises TraceError."""
    children = list(dict.fromkeys(link.child or "" for link in links))
    bases = {child: base[1] for child in children if (base := _BASE.fullmatch(child))}
    if len(set(bases.values())) == 1:
        return min(bases, key=lambda child: len(_ancestry(links, child)))
    if len(children) == 1 and not _NEVER_THE_ROBOT.fullmatch(children[0]):
        return children[0]
    raise links[0].table.error(
        f"the transforms place {listed(bases or children)}, and it is not clear that one is the robot; "
        "name its frame with --topic"
    )


def chained_poses(links: list[Source], child: str, request: TraceRequest) -> Poses:
    """The poses of the frame `child` in the mission's, or in the root of its tree if nothing relates them.

    They are on the stamps of the lowest transform that moves, and the others are interpolated as tf2 does.
    """
    frame = frame_name(request.frame)
    up, down = _ancestry(links, child), _ancestry(links, frame)
    root = up[-1].frame
    if root != (down[-1].frame if down else frame):
        frame, down = root or "", []
    shared = [link for link in up if link in down]
    forward, backward = ([read_poses(s, request) for s in side if s not in shared] for side in (up, down))
    if not forward:
        raise links[0].table.error(f"'{child}' is the mission's frame or carries it, so it is not the robot")
    moving = [poses for poses in forward if _moves(poses)]
    lead = moving[0] if moving else max(forward, key=lambda poses: len(poses.positions))
    if len(forward + backward) == 1:
        return lead
    (position, heading), (origin, turn) = (_composed(side, lead) for side in (forward, backward))
    # The lead's other columns, such as its z, hold for that one transform.
    source = replace(lead.source, columns=[], frame=frame, child=child)
    return Poses(source, lead.stamps, (position - origin) * np.exp(-1j * turn), _wrapped(heading - turn))


def _ancestry(links: list[Source], child: str | None) -> list[Source]:
    """The transforms from a frame up to its root. Raises TraceError unless they form a tree."""
    chain: list[Source] = []
    while parents := [link for link in links if link.child == child]:
        if len({link.frame for link in parents}) > 1:
            names = listed(f"'{link.frame}'" for link in parents)
            raise links[0].table.error(f"the transforms form no tree: '{child}' is placed in {names}")
        chain.append(max(parents, key=lambda link: len(link.rows)))
        child = chain[-1].frame
        if chain[-1] in chain[:-1]:
            raise links[0].table.error(f"the transforms form a loop through '{child}'")
    return chain


def _moves(poses: Poses) -> bool:
    return bool(
        np.diff(poses.positions).any() or (poses.headings is not None and np.diff(poses.headings).any())
    )


def _composed(chain: list[Poses], lead: Poses) -> tuple[Vectors, Floats]:
    """The product of a chain of transforms, lowest first, at the stamps of `lead`."""
    position, heading = np.zeros_like(lead.positions), np.zeros(len(lead.positions))
    for link in chain:
        if link.headings is None:
            raise link.source.table.error(f"the transform to '{link.source.child}' has no valid rotation")
        times = link.stamps.elapsed + (link.stamps.first - lead.stamps.first)
        uncovered = max(times[0], lead.stamps.elapsed[-1] - times[-1])
        if uncovered > _LONGEST_HOLD and _moves(link):
            link.source.table.warn(
                f"the transforms to '{link.source.child}' miss {uncovered:.1f} s at an end of the drive, "
                "where the nearest one is used"
            )
        turn = np.interp(lead.stamps.elapsed, times, np.unwrap(link.headings))
        position = np.interp(lead.stamps.elapsed, times, link.positions) + position * np.exp(1j * turn)
        heading = heading + turn
    return position, heading


def _wrapped(angles: Floats) -> Floats:
    return np.angle(np.exp(1j * angles))
