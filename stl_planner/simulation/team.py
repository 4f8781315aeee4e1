"""The simulated robots of a team, on one clock."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.navigator import Navigator
from stl_planner.execution.status import ExecutionState
from stl_planner.mission.mission import Mission
from stl_planner.robots.team import Team
from stl_planner.simulation.base import Disturbances, SimulatedBase
from stl_planner.simulation.signal_player import SignalPlayer


class SimulatedTeam:
    """A `SimulatedBase` for each robot, with its own `disturbances`. All take as many ticks a step.

    Their lasers do not see each other. The navigator hears nothing of those that are named in `silent`.
    """

    def __init__(self, mission: Mission, disturbances: Mapping[str, Disturbances], seed: int) -> None:
        assert isinstance(mission.robot, Team)
        self.robot, self.signals = mission.robot, SignalPlayer(mission)
        self.bases = {
            name: SimulatedBase(mission, disturbances[name], seed * len(mission.robots) + index, name)
            for index, name in enumerate(mission.robots)
        }
        self._first = next(iter(self.bases.values()))
        self.period = self._first.period
        self.silent: set[str] = set()

    @property
    def time(self) -> float:
        return self._first.time

    def obey(self, navigator: Navigator) -> Floats:
        """As `SimulatedBase.obey`, with a row of the team's trace."""
        time, bases = self.time, {name: base for name, base in self.bases.items() if name not in self.silent}
        readings = {name: base.read() for name, base in bases.items()}
        commands = navigator.step(
            time,
            {name: reading.pose for name, (reading, _) in readings.items()},
            {name: reading.twist for name, (reading, _) in readings.items()},
            states={
                name: dict(zip(bases[name].robot.variables, variables.tolist(), strict=True))
                for name, (_, variables) in readings.items()
            },
            scan={
                name: base.sensors.scan(time, base.robot.pose_at(base.state)) for name, base in bases.items()
            },
            obstacles=self._first.sensors.obstacles(time),
            signals=self.signals.due(time),
        )
        row = np.empty(len(self.robot.variables))
        for name, base in self.bases.items():
            if navigator.status.state is ExecutionState.SUCCEEDED:
                # Robots that nobody controls any more would drift into each other.
                base.end_noise()
            row[self.robot.columns[name].variables] = base.tick(commands[name].inputs.values())
        return row
