"""Sends each robot its own part of the team's plan, on its own clock."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from stl_planner.execution.event_queue import EventQueue
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.phases import Following
from stl_planner.execution.plan import Plan
from stl_planner.execution.status import ExecutionState, ExecutionStatus, PlanCommand
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.execution.team.merging import StateMerger
from stl_planner.execution.team.robot_input import RobotInput
from stl_planner.execution.team.supervisor import TeamSupervisor
from stl_planner.execution.team.tuning import TEAM
from stl_planner.mission.trace import Trace

_INSTANT = 1e-6
"""Seconds within which a command counts as due."""


class _Sent(NamedTuple):
    """The plan that a robot was last sent, or None for a stop, and the stamp of its state then."""

    plan: Plan | None
    stamp: float


class TeamEventQueue(EventQueue):
    """A robot's plan is renewed by its own states, so it drives on while another's state is late."""

    def __init__(
        self, options: ExecutionOptions, inputs: Mapping[str, RobotInput], merger: StateMerger
    ) -> None:
        super().__init__(options)
        self._inputs, self._merger = inputs, merger
        self._last: dict[str, _Sent] = {}

    def _post_commands(
        self, stop: PlanCommand, status: ExecutionStatus, supervisor: PlanSupervisor | None
    ) -> bool:
        assert supervisor is None or isinstance(supervisor, TeamSupervisor)
        plan = None if supervisor is None else supervisor.reference
        standing = frozenset() if supervisor is None else supervisor.standing
        period = self.options.plan_lifetime / TEAM.resends_per_lifetime - _INSTANT
        for name, each in self._inputs.items():
            last, stamp = self._last.get(name), stop.stamp if each.stamp is None else each.stamp
            command = replace(stop, name=name, stamp=stamp)
            if supervisor is None or plan is None or name in standing:
                if status.state > ExecutionState.PLANNING if last is None else last.plan is not None:
                    self._events.append(command)
                    self._last[name] = _Sent(None, stamp)
            elif last is None or last.plan is not plan or not 0 <= stamp - last.stamp < period:
                is_new = last is None or last.plan is not plan
                self._events.append(self._part(command, supervisor, plan, is_new))
                self._last[name] = _Sent(plan, stamp)
        is_new_plan, self._sent = plan is not self._sent, plan
        return is_new_plan

    def _part(self, stop: PlanCommand, supervisor: TeamSupervisor, plan: Plan, is_whole: bool) -> PlanCommand:
        """One robot's plan from shortly before the present: all of it, or else the next seconds."""
        progress, team, whole = supervisor.progress, supervisor.team, plan.motion.times
        time = progress.monitor.time + self._inputs[stop.name].history[-1].time - self._merger.time
        first = min(max(int(whole.searchsorted(time - TEAM.sent_past)) - 1, 0), len(whole) - 2)
        seconds = math.inf if is_whole else self.options.tuning.published_time + self.options.plan_lifetime
        rows = slice(first, int(whole.searchsorted(time + seconds)) + 1)
        robot, table = team.members[stop.name], plan.table(rows.stop)[rows, team.columns[stop.name].variables]
        return replace(
            stop,
            stamp=stop.stamp - (time - whole[first]),
            robot=robot,
            trace=Trace.of(robot, whole[rows] - whole[first], table),
            is_whole=is_whole,
            valid_until=stop.stamp + self.options.plan_lifetime,
            is_best_effort=not isinstance(supervisor.phase, Following),
        )
