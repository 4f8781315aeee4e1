"""The edits that relax a spec's time windows, each by some number of steps."""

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
from stl_planner.logic.team_formula import About
from stl_planner.mission.mission import Mission
from stl_planner.mission.windows import Changes, Window, edited, horizon_of, windows_of
from stl_planner.text import one_line, seconds

_MAX_DELAY_STEPS = 2000
"""The most steps by which a window is postponed, which bounds the size of the problems that are tried."""
_QUOTE_WIDTH = 80
"""Characters of a clause that a description quotes."""
_MAX_QUOTED = 3
"""Changed clauses that a description quotes."""


class Variant(NamedTuple):
    """A mission after an edit."""

    mission: Mission
    change: str
    """What was changed, in words."""


@dataclass(frozen=True)
class Edit:
    """A change to some windows: n steps of it move their starts by `start * n` and their ends by `end * n`.

    `kind` is that of the `Repair`, and n is at most `max_steps`.
    """

    kind: str
    windows: tuple[Window, ...]
    start: int
    end: int
    max_steps: int

    @property
    def is_monotone(self) -> bool:
        """Whether more steps always relax the spec further. Shifting a whole window does not."""
        return self.start != self.end


class SpecEditor:
    """Makes variants of a finite-horizon mission. `is_prefix` says that the user's horizon is infinite."""

    def __init__(
        self, mission: Mission, parts: Sequence[Part], conflict: Sequence[Part], is_prefix: bool
    ) -> None:
        self.mission, self.parts, self._conflict, self._is_prefix = mission, parts, conflict, is_prefix
        self._steps = mission.steps or 0
        self._clauses = list({id(part.clause): part.clause for part in parts}.values())
        self._spec = self._clauses[0] if len(self._clauses) == 1 else stl.And(tuple(self._clauses))
        self._windows = list(windows_of(self._spec))
        at_fault = {id(window.node) for part in conflict for window in windows_of(part.subformula)}
        at_fault |= {id(part.clause) for part in conflict}
        self._at_fault = [window for window in self._windows if id(window.node) in at_fault]

    def edits(self) -> Iterator[Edit]:
        """The edits that may resolve the conflict, the most useful first."""
        max_delay = min(_MAX_DELAY_STEPS, limits.STEPS - self._steps)
        deadlines = [window for window in self._at_fault if window.is_deadline]
        bounded = [window for window in deadlines if math.isfinite(window.node.interval.end)]
        # Inner deadlines first, or a goal would merely be postponed until the outer window has closed.
        # Then the latest, since postponing it disturbs the least.
        bounded.sort(key=lambda window: (-len(window.within), -window.node.interval.end))
        scheduled = [
            window
            for window in self._windows
            if window.is_deadline
            or (self._is_dwell(window) and window.node.interval.start > 0 and not window.within)
        ]
        is_patrol = len(bounded) > 1 and all(window.within for window in bounded)
        groups = [bounded] * is_patrol + [[window] for window in bounded]
        groups += [[window] for window in deadlines if math.isinf(window.node.interval.end)][:1]
        groups += [deadlines] * (len(bounded) > 0 and len(deadlines) > 1 and not is_patrol)
        for group in groups:
            is_open = all(math.isinf(window.node.interval.end) for window in group)
            yield Edit("horizon" if is_open else "deadline", tuple(group), 0, 1, max_delay)
        for window in self._at_fault:
            start = self._whole_steps(window.node.interval.start)
            if start > 0 and not window.is_deadline:
                yield Edit("window", (window,), 1, 1, max_delay)
            if start > 0:
                yield Edit("window", (window,), -1, -1, start)
        for window in self._at_fault:
            interval = window.node.interval
            length = self._whole_steps(min(interval.end, self._steps * self.mission.dt) - interval.start)
            is_safety = interval.start == 0 and self._runs_to_end(window) and not self._is_dwell(window)
            if not window.is_deadline and len(self._conflict) == 1 and not window.within:
                yield Edit("window", (window,), 1, 0, length)
            if not window.is_deadline and not is_safety and math.isfinite(interval.end):
                yield Edit("wait", (window,), 0, -1, length)
        if len(scheduled) > max(1, len(deadlines)):
            yield Edit("deadline", tuple(scheduled), 0, 1, max_delay)

    def steps_to(self, edit: Edit) -> int:
        """The steps to the end of an edit's latest window, as it stands."""
        end = max(window.node.interval.end for window in edit.windows)
        return self._steps if math.isinf(end) else self._whole_steps(end)

    def relaxed(self, edit: Edit, steps: int) -> Variant | None:
        """The mission with `edit` applied by `steps`, or None if that is not a valid mission."""
        try:
            return self._relaxed(edit, steps)
        except StlPlannerError:
            return None

    def without(self, parts: Sequence[Part]) -> Variant | None:
        """The mission with `parts` left out, or None if no clause remains."""
        spec = edited(self._spec, {id(part.subformula): None for part in parts})
        change = f"leaving out {' and '.join(_quoted(part.text) for part in parts)} works"
        return None if spec is None else Variant(self.mission.replace(spec=spec), change)

    def _relaxed(self, edit: Edit, steps: int) -> Variant:
        dt = self.mission.dt
        changes = {}
        for window in edit.windows:
            # When deadlines are postponed, a dwell moves with them and keeps its length.
            start = 1 if edit.kind == "deadline" and not window.is_deadline else edit.start
            if start or math.isfinite(window.node.interval.end):
                changes[id(window.node)] = self._moved(window, start * steps, edit.end * steps)
        # A prefix must be long enough for a recurring goal to be met twice.
        horizon = max(self._steps, self._reach(self._spec, changes) * (2 if self._is_prefix else 1))
        # An open window ends early by whatever lies within it, so it would silently get shorter.
        nodes = [node for window in edit.windows for node in (*window.within, window.node)]
        if edit.end > 0 and any(math.isinf(node.interval.end) for node in nodes):
            horizon = max(horizon, self._steps + steps)
        changed = [new for old in self._clauses if (new := self._applied(old, changes)) is not old]
        extensions = self._safety_extensions(edit, changes, horizon)
        spec = self._applied(self._spec, changes | extensions)
        description = self._description(edit, steps, changed, horizon)
        extras = []
        if horizon > self._steps and edit.kind != "horizon":
            extras.append(f"a horizon of {seconds(horizon * dt)}")
        if extensions:
            first = next(w.node for w in self._windows if id(w.node) in extensions)
            more = f" and {len(extensions) - 1} more like it" * (len(extensions) > 1)
            extras.append(f"{_quoted(self._applied(first, changes | extensions).text)}{more}")
        mission = self.mission.replace(spec=spec, horizon=round(horizon * dt, 9))
        return Variant(mission, description + f", with {' and '.join(extras)}" * bool(extras))

    def _safety_extensions(
        self, edit: Edit, changes: dict[int, Interval], horizon: int
    ) -> dict[int, Interval]:
        """Longer intervals for the safety clauses that ran to the old horizon or to a postponed deadline."""
        outermost = [(*window.within, window.node)[0] for window in edit.windows if edit.kind == "deadline"]
        postponed = {self._reach(node, {}): self._reach(node, changes) for node in outermost}
        extensions = {}
        for window in self._windows:
            node = window.node
            if window.is_deadline or window.within or id(node) in changes or math.isinf(node.interval.end):
                continue
            until = horizon if self._runs_to_end(window) else 0
            if not until and node.interval.start == 0 and not any(w is window for w in self._at_fault):
                until = postponed.get(self._reach(node, {}), 0)
            if until > self._reach(node, changes):
                extensions[id(node)] = self._moved(window, 0, until - self._reach(node, changes))
        return extensions

    def _description(self, edit: Edit, steps: int, clauses: list[Formula], horizon: int) -> str:
        dt = self.mission.dt
        if edit.kind == "horizon":
            return f"a horizon of {seconds(horizon * dt)} works"
        texts = [_quoted(clause.text) for clause in clauses[:_MAX_QUOTED]]
        quoted = ", ".join(texts + ["..."] * (len(clauses) > _MAX_QUOTED))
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

    def _is_dwell(self, window: Window) -> bool:
        """Whether a window keeps the robot in a region, which makes it a goal rather than a safety rule."""
        node = window.node
        if window.is_deadline or not isinstance(node, stl.Always):
            return False
        return isinstance(node.operand, stl.Name | About) and node.operand.name in self.mission.regions

    def _runs_to_end(self, window: Window) -> bool:
        """Whether an outermost window runs to the mission's end."""
        is_open = math.isinf(window.node.interval.end)
        return not window.within and (is_open or self._reach(window.node, {}) >= self._steps)

    def _reach(self, formula: Formula, changes: Changes) -> int:
        return horizon_of(self._applied(formula, changes), self.mission)

    def _whole_steps(self, time: float) -> int:
        return to_steps(time, self.mission.dt, round_up=False)

    @staticmethod
    def _applied(formula: Formula, changes: Changes) -> Formula:
        changed = edited(formula, changes)
        return formula if changed is None else changed


def _quoted(text: str) -> str:
    return f"`{one_line(text, _QUOTE_WIDTH)}`"
