"""The tree of frames that `/tf` and `/tf_static` describe."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

from stl_planner.geometry.transform import Transform

_HISTORY = 2000
"""Samples kept of each link: 20 s at 100 Hz."""
_MOST_LATE_IN_A_ROW = 5
"""More out-of-order stamps than this mean that a link's clock has gone back."""
_CONSTANT_LAG = 2.0
"""Seconds by which a link that has never changed may trail the others before it counts as static."""


class StampedTransform(NamedTuple):
    """A transform as it was at `stamp` seconds. The stamp is infinite if it holds at all times."""

    stamp: float
    transform: Transform


def interpolated(history: deque[StampedTransform], stamp: float) -> Transform:
    """The transform at `stamp`, from samples in order of time. Outside them, it is the nearest."""
    index = bisect_left(history, stamp, key=lambda sample: sample.stamp)
    if index in (0, len(history)) or history[index].stamp == stamp:
        return history[min(index, len(history) - 1)].transform
    before, after = history[index - 1], history[index]
    return before.transform.towards(after.transform, (stamp - before.stamp) / (after.stamp - before.stamp))


class _Link:
    """Where a frame has lain in `parent`."""

    def __init__(self, parent: str, sample: StampedTransform) -> None:
        self.parent = parent
        self.history = deque([sample], maxlen=_HISTORY)
        self.has_changed = False
        self.late_in_a_row = 0

    @property
    def stamp(self) -> float:
        return self.history[-1].stamp

    def add(self, sample: StampedTransform) -> None:
        self.has_changed |= sample.transform != self.history[-1].transform
        self.late_in_a_row = 0
        if sample.stamp == self.stamp:
            self.history.pop()
        self.history.append(sample)


class TransformTree:
    """Frames and their parents. As in tf2, a frame has one parent: the one that it was given last."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, parent: str, child: str, sample: StampedTransform) -> None:
        """Notes where `child` lies in `parent`. A sample that is out of order is ignored."""
        if not parent or not child or parent == child:
            return
        link = self._links.get(child)
        is_late = link is not None and sample.stamp < link.stamp
        if link is not None and is_late and link.stamp < math.inf:
            link.late_in_a_row += 1
            if link.late_in_a_row <= _MOST_LATE_IN_A_ROW:
                return
        if link is None or is_late or link.parent != parent or sample.stamp == math.inf:
            self._links[child] = _Link(parent, sample)
        else:
            link.add(sample)

    def lineage(self, frame: str) -> list[str]:
        """`frame`, its parent, and so on to the root, or until a cycle closes."""
        frames = {frame: None}
        while frame in self._links and (frame := self._links[frame].parent) not in frames:
            frames[frame] = None
        return list(frames)

    def lookup(self, target: str, source: str, at: float | None = None) -> StampedTransform | None:
        """Where `source` lies in `target`, or None if no chain joins them.

        As in tf2, that is at the latest time that all links have reached. So a lone correction applies at
        once, even if it is dated ahead as AMCL's is, and links that move with the robot stay in step.
        With `at`, each link is read as near to that time as it is known.
        """
        from_source, from_target = self.lineage(source), self.lineage(target)
        ancestor = next((frame for frame in from_source if frame in from_target), None)
        if ancestor is None:
            return None
        up, down = (
            [self._links[frame] for frame in frames[: frames.index(ancestor)]]
            for frames in (from_source, from_target)
        )
        stamp = _common_time(up + down)
        if any(len(link.history) == _HISTORY and stamp < link.history[0].stamp for link in up + down):
            return None
        at = stamp if at is None else at
        transform = _composed(down, at).inverse().compose(_composed(up, at))
        is_repeated = any(len(link.history) > 1 for link in up + down)
        return StampedTransform(stamp if is_repeated else math.inf, transform)

    def clear_dynamic(self) -> None:
        """Forgets all but the static links, which are published only once."""
        self._links = {child: link for child, link in self._links.items() if link.stamp == math.inf}


def _common_time(links: list[_Link]) -> float:
    dynamic = [link for link in links if link.stamp < math.inf]
    newest = max((link.stamp for link in dynamic), default=math.inf)
    return min(
        (link.stamp for link in dynamic if link.has_changed or link.stamp >= newest - _CONSTANT_LAG),
        default=newest,
    )


def _composed(links: list[_Link], stamp: float) -> Transform:
    """Where the child of the first link lies in the parent of the last."""
    transform = Transform()
    for link in links:
        transform = interpolated(link.history, stamp).compose(transform)
    return transform
