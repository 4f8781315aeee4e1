"""The positions of regions as parameters of a stage, so that moving a region rebuilds no solver."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.geometry.region import MovingRegion, Region
from stl_planner.geometry.timetable import Timetable
from stl_planner.logic.smooth_predicate import Frame
from stl_planner.mission.problem import PlanningProblem

_STILL, _MOVING = 2, 5
"""The parameters of a frame: its offset; and if it moves, also that at the step's end, and its bend."""
_AT_AN_END = 1e-5
"""Seconds within which a corner of a timetable counts as at the start or end of a step."""


class FrameParameters:
    """For each step, the offset of each of `frames` from where its region lies in `regions`.

    A frame moves steadily through a step. Where its timetable has a corner within the step, it strays from
    that by at most 2 s (1 - s) b at the share s of the step. The *bend* b is in metres.
    """

    def __init__(self, frames: Iterable[Frame | None], regions: Mapping[str, Region]) -> None:
        self._frames = [frame for frame in dict.fromkeys(frames) if frame is not None]
        self._regions = regions
        self._known: tuple[Mapping[str, Region], Floats | None] = regions, np.zeros((len(self._frames), 2))
        self._index: dict[Frame | None, int] = {frame: k for k, frame in enumerate(self._frames, 1)}
        self._index[None] = 0
        self.symbols = ca.SX.sym("frames", sum(_MOVING if frame.moves else _STILL for frame in self._frames))
        # Rows of places in the symbols after a zero: x and y at the start, the same at the end, and the bend.
        places, at = [[0] * _MOVING], 1
        for frame in self._frames:
            places.append(list(range(at, at + _MOVING)) if frame.moves else [at, at + 1, at, at + 1, 0])
            at += _MOVING if frame.moves else _STILL
        self._places, self._padded = np.array(places), ca.vertcat(0, self.symbols)

    def offsets(self, frames: Sequence[Frame | None], fraction: float) -> tuple[Symbolic, Symbolic]:
        """The symbolic columns of these frames' dx and dy, after a fraction of the step."""
        x, y, last_x, last_y = (self._column(frames, part) for part in range(4))
        return x + fraction * (last_x - x), y + fraction * (last_y - y)

    def bends(self, frames: Sequence[Frame | None]) -> Symbolic:
        """The symbolic column of these frames' bends."""
        return self._column(frames, 4)

    def _column(self, frames: Sequence[Frame | None], part: int) -> Symbolic:
        return self._padded[self._places[[self._index[frame] for frame in frames], part].tolist(), 0]

    def serves(self, regions: Mapping[str, Region], names: Iterable[str]) -> bool:
        """Whether some values stand for `regions`, of which those with these `names` are in use."""
        framed = {frame.region for frame in self._frames}
        is_same = all(name in framed or regions.get(name) == self._regions[name] for name in names)
        return is_same and self._translations(regions) is not None

    def values(self, problem: PlanningProblem) -> Floats:
        """The (samples, symbols) parameters of a problem whose regions it `serves`."""
        regions = problem.mission.regions
        translations = self._translations(regions)
        assert translations is not None
        times, columns = problem.times, [np.zeros((len(problem.times), 0))]
        for frame, translation in zip(self._frames, translations, strict=True):
            if isinstance(region := regions[frame.region], MovingRegion):
                steps = _on_steps(region.timetable, times, times + problem.durations, frame.is_next_lap)
                columns.append(steps + np.concatenate([translation, translation, [0.0]]))
            else:
                columns.append(np.broadcast_to(translation, (len(times), 2)))
        return np.hstack(columns)

    def _translations(self, regions: Mapping[str, Region]) -> Floats | None:
        """Each frame's, as (frames, 2). None if a region has changed in any other way."""
        known = self._known
        if known[0] is not regions:
            found = [_translation(self._regions[f.region], regions.get(f.region), f) for f in self._frames]
            is_served = all(each is not None for each in found)
            known = self._known = regions, np.array(found).reshape(-1, 2) if is_served else None
        return known[1]


def _translation(old: Region, new: Region | None, frame: Frame) -> Floats | None:
    if isinstance(old, MovingRegion) and isinstance(new, MovingRegion):
        return old.shape.translation_to(new.shape) if frame.jumps or not new.timetable.jumps else None
    return None if new is None else old.translation_to(new)


def _on_steps(timetable: Timetable, starts: Floats, ends: Floats, is_next_lap: bool) -> Floats:
    """The (steps, 5) parameters of a moving frame."""
    lap = timetable.lap_start(ends if is_next_lap else starts) if timetable.jumps else None
    first, last = timetable.offsets(starts, lap), timetable.offsets(ends, lap)
    step, (corners, _), _ = timetable.stretches(starts, ends)
    shares = (corners - starts[step]) / (ends - starts)[step]
    inner = (corners > starts[step] + _AT_AN_END) & (corners < ends[step] - _AT_AN_END)
    step, corners, shares = step[inner], corners[inner], shares[inner]
    steady = first[step] + shares[:, None] * (last - first)[step]
    strays = np.hypot(*(timetable.offsets(corners, None if lap is None else lap[step]) - steady).T)
    bends = np.zeros(len(starts))
    np.maximum.at(bends, step, strays / (2 * shares * (1 - shares)))
    return np.column_stack([first, last, bends])
