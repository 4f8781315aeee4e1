"""The ways in which a spec's windows can be eased, each by some number of steps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stl_planner import limits
from stl_planner.diagnosis.conflict import Part
from stl_planner.errors import StlPlannerError
from stl_planner.logic import formula as stl
from stl_planner.logic.formula import Formula, Interval
from stl_planner.logic.resolve import to_steps
from stl_planner.mission.mission import Mission
from stl_planner.mission.windows import Changes, Window, edited, reach_of, windows_of
from stl_planner.text import one_line, seconds

_FURTHEST = 2000
"""The most steps by which anything is put off."""
_QUOTE_WIDTH = 80


class Variant(NamedTuple):
    mission: Mission
    change: str
    """What was changed, in words."""


@dataclass(frozen=True)
class Edit:
    """Moves the start and the end of each of its windows by these many times a number of steps."""

    kind: str
    windows: tuple[Window, ...]
    start: int
    end: int
    most: int

    @property
    def only_eases(self) -> bool:
        """Whether more of it never hurts."""
        return self.start != self.end


class Editor:
    """Makes variants of a mission whose horizon is in seconds. It `is_stretch` if the real one has no end."""

    def __init__(
        self, mission: Mission, parts: Sequence[Part], conflict: Sequence[Part], is_stretch: bool
    ) -> None:
        self.mission, self.parts, self._conflict, self._is_stretch = mission, parts, conflict, is_stretch
        self._steps = mission.steps or 0
        self._clauses = list({id(part.clause): part.clause for part in parts}.values())
        self._spec = self._clauses[0] if len(self._clauses) == 1 else stl.And(tuple(self._clauses))
        self._windows = list(windows_of(self._spec))
        at_fault = {id(window.node) for part in conflict for window in windows_of(part.core)}
        at_fault |= {id(part.clause) for part in conflict}
        self._at_fault = [window for window in self._windows if id(window.node) in at_fault]

    def edits(self) -> Iterator[Edit]:
        """The most useful first."""
        furthest = min(_FURTHEST, limits.STEPS - self._steps)
        deadlines = [window for window in self._at_fault if window.is_deadline]
        bounded = [window for window in deadlines if math.isfinite(window.node.interval.end)]
        # Inner deadlines first, or a task would merely be put off until the rules round it have lapsed.
        # Then the last, since putting it off disturbs the least.
        bounded.sort(key=lambda window: (-len(window.within), -window.node.interval.end))
        everything = [
            window
            for window in self._windows
            if window.is_deadline
            or (self._is_stay(window) and window.node.interval.start > 0 and not window.within)
        ]
        is_patrol = len(bounded) > 1 and all(window.within for window in bounded)
        groups = [bounded] * is_patrol + [[window] for window in bounded]
        groups += [[window] for window in deadlines if math.isinf(window.node.interval.end)][:1]
        groups += [deadlines] * (len(bounded) > 0 and len(deadlines) > 1 and not is_patrol)
        for group in groups:
            is_open = all(math.isinf(window.node.interval.end) for window in group)
            yield Edit("horizon" if is_open else "deadline", tuple(group), 0, 1, furthest)
        for window in self._at_fault:
            start = self._whole_steps(window.node.interval.start)
            if start > 0 and not window.is_deadline:
                yield Edit("window", (window,), 1, 1, furthest)
            if start > 0:
                yield Edit("window", (window,), -1, -1, start)
        for window in self._at_fault:
            interval = window.node.interval
            length = self._whole_steps(min(interval.end, self._steps * self.mission.dt) - interval.start)
            is_safety = interval.start == 0 and self._lasts(window) and not self._is_stay(window)
            if not window.is_deadline and len(self._conflict) == 1 and not window.within:
                yield Edit("window", (window,), 1, 0, length)
            if not window.is_deadline and not is_safety and math.isfinite(interval.end):
                yield Edit("wait", (window,), 0, -1, length)
        if len(everything) > max(1, len(deadlines)):
            yield Edit("deadline", tuple(everything), 0, 1, furthest)

    def steps_to(self, edit: Edit) -> int:
        """The steps to the end of an edit's latest window, as it stands."""
        end = max(window.node.interval.end for window in edit.windows)
        return self._steps if math.isinf(end) else self._whole_steps(end)

    def eased(self, edit: Edit, steps: int) -> Variant | None:
        """None if that gives no valid mission."""
        try:
            return self._eased(edit, steps)
        except StlPlannerError:
            return None

    def without(self, parts: Sequence[Part]) -> Variant | None:
        """None if nothing is left."""
        spec = edited(self._spec, {id(part.core): None for part in parts})
        change = f"leaving out {' and '.join(_quoted(part.text) for part in parts)} works"
        return None if spec is None else Variant(self.mission.replace(spec=spec), change)

    def _eased(self, edit: Edit, steps: int) -> Variant:
        dt = self.mission.dt
        changes = {}
        for window in edit.windows:
            # Among deadlines that are put off, a stay moves along as a whole.
            start = 1 if edit.kind == "deadline" and not window.is_deadline else edit.start
            if start or math.isfinite(window.node.interval.end):
                changes[id(window.node)] = self._moved(window, start * steps, edit.end * steps)
        # A stretch must show that what recurs can do so more than once.
        horizon = max(self._steps, self._reach(self._spec, changes) * (2 if self._is_stretch else 1))
        # An open window ends early by whatever lies within it, so it would silently get shorter.
        nodes = [node for window in edit.windows for node in (*window.within, window.node)]
        if edit.end > 0 and any(math.isinf(node.interval.end) for node in nodes):
            horizon = max(horizon, self._steps + steps)
        asked = [
            self._with(clause, changes)
            for clause in self._clauses
            if self._with(clause, changes) is not clause
        ]
        guards = self._guards(edit, changes, horizon)
        spec = self._with(self._spec, changes | guards)
        words = self._words(edit, steps, asked, horizon)
        extras = [f"a horizon of {seconds(horizon * dt)}"] * (
            horizon > self._steps and edit.kind != "horizon"
        )
        if guards:
            first = next(w.node for w in self._windows if id(w.node) in guards)
            more = f" and {len(guards) - 1} more like it" * (len(guards) > 1)
            extras.append(f"{_quoted(self._with(first, changes | guards).text)}{more}")
        mission = self.mission.replace(spec=spec, horizon=round(horizon * dt, 9))
        return Variant(mission, words + f", with {' and '.join(extras)}" * bool(extras))

    def _guards(self, edit: Edit, changes: dict[int, Interval], horizon: int) -> dict[int, Interval]:
        """Longer intervals for what held to the end, or to a deadline now put off, so none lapses."""
        outermost = [(*window.within, window.node)[0] for window in edit.windows if edit.kind == "deadline"]
        put_off = {self._reach(node, {}): self._reach(node, changes) for node in outermost}
        guards = {}
        for window in self._windows:
            node = window.node
            if window.is_deadline or window.within or id(node) in changes or math.isinf(node.interval.end):
                continue
            until = horizon if self._lasts(window) else 0
            if not until and node.interval.start == 0 and not any(w is window for w in self._at_fault):
                until = put_off.get(self._reach(node, {}), 0)
            if until > self._reach(node, changes):
                guards[id(node)] = self._moved(window, 0, until - self._reach(node, changes))
        return guards

    def _words(self, edit: Edit, steps: int, clauses: list[Formula], horizon: int) -> str:
        dt = self.mission.dt
        if edit.kind == "horizon":
            return f"a horizon of {seconds(horizon * dt)} works"
        quoted = ", ".join([_quoted(clause.text) for clause in clauses[:3]] + ["..."] * (len(clauses) > 3))
        if len(edit.windows) > 1:
            return f"deadlines that are {seconds(steps * dt)} later work: {quoted}"
        moved = self._moved(edit.windows[0], edit.start * steps, edit.end * steps)
        what = {
            "deadline": f"a deadline of {seconds(moved.end)}",
            "window": f"a window from {seconds(moved.start)}",
            "wait": f"holding for {seconds(moved.end - moved.start)}",
        }
        return f"{what[edit.kind]} works: {quoted}"

    def _moved(self, window: Window, start: int, end: int) -> Interval:
        interval, dt = window.node.interval, self.mission.dt
        return Interval(round(interval.start + start * dt, 9), round(interval.end + end * dt, 9))

    def _is_stay(self, window: Window) -> bool:
        """Whether a window keeps the robot in a region, which is a task more than a rule."""
        node = window.node
        is_held = isinstance(node, stl.Always) and not window.is_deadline
        return (
            is_held and isinstance(place := node.operands[0], stl.Name) and place.name in self.mission.regions
        )

    def _lasts(self, window: Window) -> bool:
        """Whether an outermost window runs to the mission's end."""
        is_open = math.isinf(window.node.interval.end)
        return not window.within and (is_open or self._reach(window.node, {}) >= self._steps)

    def _reach(self, formula: Formula, changes: Changes) -> int:
        return reach_of(self._with(formula, changes), self.mission)

    def _whole_steps(self, time: float) -> int:
        return to_steps(time, self.mission.dt, round_up=False)

    @staticmethod
    def _with(formula: Formula, changes: Changes) -> Formula:
        changed = edited(formula, changes)
        return formula if changed is None else changed


def _quoted(text: str) -> str:
    return f"`{one_line(text, _QUOTE_WIDTH)}`"
