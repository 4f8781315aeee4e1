"""The replanning loop for a team. Missions, maps, signals and jobs are handled as for one robot."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.execution.checkpoint import Resumption
from stl_planner.execution.executive import Executive
from stl_planner.execution.job import Explainer, Job
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.progress import MissionProgress
from stl_planner.execution.status import ErrorCode, Fault
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.execution.team.commands import TeamEventQueue
from stl_planner.execution.team.merging import Silence, StateMerger
from stl_planner.execution.team.robot_input import RobotInput, at_rest
from stl_planner.execution.team.silence import possible_way, resting_pose, stopping_offset
from stl_planner.execution.team.supervisor import Sensors, TeamSupervisor
from stl_planner.execution.team.teammates import contested, discs_along, guard_margins, reach_of
from stl_planner.execution.team.tuning import TEAM
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.mission.wording import listed
from stl_planner.monitoring.online import Doubt
from stl_planner.perception.obstacle import Obstacle
from stl_planner.robots.team import Team
from stl_planner.world.frames import frame_name


class TeamExecutive(Executive):
    """Runs the missions of the robots that `team` names. Raises MissionError for options that it cannot have.

    Each robot's states go to its entry of `robots`, and each command has the `name` of its robot. A mission
    starts when all have been heard. One that is then silent for `state_timeout` is stopped, and the others go
    on round it.
    """

    def __init__(
        self,
        team: Team,
        options: ExecutionOptions | None = None,
        frame: str = "map",
        explainer: Explainer | None = None,
    ) -> None:
        super().__init__(_checked(options or ExecutionOptions()), frame, explainer)
        self._team = team
        self.inputs = {name: RobotInput(name, robot, frame, self) for name, robot in team.members.items()}
        self.robots, self._merger = self.inputs, StateMerger(self.inputs)
        self._queue = TeamEventQueue(self.options, self.inputs, self._merger)
        self.sensors: Sensors = {}
        self._margins: tuple[object, Floats] | None = None
        self._ways: dict[str, tuple[object, np.ndarray]] = {}

    @property
    def supervisor(self) -> TeamSupervisor | None:
        supervisor = super().supervisor
        assert supervisor is None or isinstance(supervisor, TeamSupervisor)
        return supervisor

    @property
    def plan(self) -> Trace | None:
        """What the robots are following, from the present step on, with times on the team's clock."""
        supervisor = self.supervisor
        if supervisor is None or (plan := supervisor.reference) is None:
            return None
        monitor, whole = supervisor.progress.monitor, plan.trace(plan.steps)
        rows = slice(min(monitor.step - plan.problem.first_step, plan.steps), None)
        times = whole.times[rows] + self._merger.time - monitor.time
        return Trace.of(self._team, times, whole.table(self._team)[rows])

    def why_unfit(self, mission: Mission) -> str:
        if list(mission.robots) == list(self.inputs):
            return ""
        given = f"the robots {listed(list(mission.robots))}" if mission.robots else "one robot"
        return (
            f"the mission is for {given}, and this planner serves {listed(list(self.inputs))}, in that order"
        )

    def start_mission(
        self, spec_id: str, mission: Mission, now: float, resumption: Resumption | None = None
    ) -> None:
        if cause := self.why_unfit(mission):
            self.reject(ErrorCode.BAD_SPEC, cause, spec_id)
            return
        assert isinstance(mission.robot, Team)
        self._team, is_new_frame = mission.robot, frame_name(mission.frame) != self.frames.mission_frame
        for name, each in self.inputs.items():
            each.robot = mission.robots[name]
            if is_new_frame:
                each.change_frame(mission.frame)
                self._merger.silent.pop(name, None)
        super().start_mission(spec_id, mission, now, resumption)

    def set_options(self, options: ExecutionOptions, explainer: Explainer | None) -> None:
        super().set_options(_checked(options), explainer)

    def state_fault(self, now: float) -> Fault | None:
        faults = {name: fault for name, each in self.inputs.items() if (fault := each.fault(now))}
        if len(faults) < len(self.inputs):
            faults = {name: fault for name, fault in faults.items() if not self.inputs[name].history}
        if not faults:
            fault = super().state_fault(now)
            # The team's samples pause while a robot's state is late, and that is no reason to stop.
            return fault if fault is not None and fault.code is ErrorCode.NO_STATE else None
        first = min(faults.values())
        names = listed([name for name, fault in faults.items() if fault == first])
        if first.code is ErrorCode.NO_STATE:
            return first._replace(message=f"waiting for the state of {names}")
        return first._replace(message=f"{names}: {first.message}")

    def poll(self, now: float) -> Job | None:
        self.merge_states(now)
        return super().poll(now)

    def merge_states(self, now: float) -> None:
        """Notes who is silent, and takes the samples of the whole team that have become due."""
        merger, supervisor = self._merger, self.supervisor
        with self._publishing(now):
            silent = merger.find_silent(now, self.options.state_timeout)
            for name in sorted(silent ^ merger.silent.keys()):
                merger.set_silent(name, self._silence_of(self.inputs[name]) if name in silent else None)
            for sample in merger.samples(math.inf if self.mission is None else self.mission.dt):
                if supervisor is not None:
                    supervisor.set_silent(merger.rooms)
                    supervisor.progress.monitor.set_doubts(self._doubts())
                self.observe(sample, now)

    def _doubts(self) -> list[Doubt]:
        """The ends and the middle of each silent robot's way. The spec must hold wherever it stands."""
        return [
            Doubt(tuple(self._team.columns[name].position.tolist()), (point.real, point.imag))
            for name, (_, way, _) in self._merger.silent.items()
            for point in dict.fromkeys(way[[0, len(way) // 2, -1]].tolist())
        ]

    def teammates(self, name: str) -> list[Obstacle]:
        """The discs that the guard of the robot `name` is to keep clear of, as of its newest state."""
        own, found = self.inputs[name], []
        if not own.history:
            return []
        own_way, reach = self._braking_way(own), reach_of(own.robot)
        margins = self._guard_margins()[list(self.inputs).index(name)]
        for other, margin in zip(self.inputs.values(), margins.tolist(), strict=True):
            if other is own or not other.history:
                continue
            silence = self._merger.silent.get(other.name)
            is_known = silence is None and own.history[-1].time - other.history[-1].time <= TEAM.late_after
            way = (
                self._braking_way(other)
                if is_known
                else silence.way
                if silence
                else self._possible_way(other)
            )
            if np.abs(way - own_way[0]).min() < reach + other.robot.radius:
                discs = discs_along(other.name, way, other.robot.radius + margin)
                found += contested(own.robot, own_way, other.robot, discs) if is_known else discs
        return found

    def _guard_margins(self) -> Floats:
        supervisor = self.supervisor
        plan, time = (
            (None, 0.0) if supervisor is None else (supervisor.reference, supervisor.progress.monitor.time)
        )
        if self._margins is None or self._margins[0] != (plan, time):
            self._margins = (plan, time), guard_margins(self._team, plan, time)
        return self._margins[1]

    def _braking_way(self, each: RobotInput) -> np.ndarray:
        """Where a robot is and where it could stop, as complex points."""
        newest, known = each.history[-1], self._ways.get(each.name)
        if known is None or known[0] is not newest:
            variables = newest.variables(each.robot)
            offsets = np.array([0, stopping_offset(each.robot, variables)])
            known = self._ways[each.name] = newest, complex(*variables[each.robot.position]) + offsets
        return known[1]

    def _possible_way(self, each: RobotInput) -> np.ndarray:
        """The complex points that a robot may have reached since its newest state."""
        supervisor, newest = self.supervisor, each.history[-1]
        planned: Callable[[Floats], np.ndarray] | None = None
        if (
            supervisor is not None
            and supervisor.reference is not None
            and each.name not in supervisor.standing
        ):
            motion, index = supervisor.reference.motion, list(self.inputs).index(each.name)
            time = supervisor.progress.monitor.time + newest.time - self._merger.time

            def planned(seconds: Floats) -> np.ndarray:
                table = motion.table_at((time + seconds).clip(*motion.times[[0, -1]]))
                return self._team.positions(table)[:, index]

        return possible_way(each.robot, newest.variables(each.robot), self.options.state_timeout, planned)

    def _silence_of(self, each: RobotInput) -> Silence:
        last, way, supervisor = each.history[-1], self._possible_way(each), self.supervisor
        variables = at_rest(each.robot, last.variables(each.robot))
        if supervisor is None or supervisor.is_over:
            return Silence(last, way, each.robot.pose_at(variables))
        monitor = supervisor.progress.monitor
        span = np.array([monitor.variables, monitor.variables])
        for name, own in self._team.columns.items():
            if name not in self._merger.silent:
                span[1, own.variables] = self.inputs[name].history[-1].variables(self._team.members[name])
        span[:, self._team.columns[each.name].variables] = variables
        return Silence(last, way, resting_pose(monitor.mission, monitor.time, each.name, way, span))

    def _supervisor_of(self, progress: MissionProgress) -> PlanSupervisor:
        supervisor = TeamSupervisor(progress, self.options, self._explainer, self.sensors)
        supervisor.set_silent(self._merger.rooms)
        return supervisor

    def _cycle(self, supervisor: PlanSupervisor, time: float, now: float) -> None:
        assert isinstance(supervisor, TeamSupervisor)
        self._judge(supervisor, now)
        supervisor.follow_signals()
        supervisor.watch()
        if supervisor.is_outdated:
            supervisor.is_outdated = False
            self._scheduler.abandon()
        if (running := self._scheduler.running) is not None:
            running.is_urgent = supervisor.is_at_a_stand
        elif not supervisor.is_over:
            self._scheduler.start(supervisor.next_job(), time)


def executive_for(mission: Mission, options: ExecutionOptions) -> Executive:
    """An executive for the robot or the team of `mission`, in its frame. Raises MissionError."""
    if isinstance(mission.robot, Team):
        return TeamExecutive(mission.robot, options, mission.frame)
    return Executive(options, mission.frame)


def _checked(options: ExecutionOptions) -> ExecutionOptions:
    if options.method != "auto":
        raise MissionError(f"a team is planned by the method auto alone, not by {options.method}")
    if options.needs_scan:
        raise MissionError("a team's planner reads no scans; give each robot's to its own controller")
    return options
