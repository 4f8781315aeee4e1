"""Plays a timetable of signals to a simulated robot."""

from __future__ import annotations

from dataclasses import replace

from stl_planner.mission.mission import Mission
from stl_planner.mission.motion import TIME_TOLERANCE
from stl_planner.world.scenario import Scenario
from stl_planner.world.signals import SignalChange, SignalTimetable, SignalValue, changes_of


def with_timetable(mission: Mission, timetable: SignalTimetable | None) -> Mission:
    """The mission with these rows in the place of its own for the same signals. Raises MissionError."""
    if not timetable:
        return mission
    scenario, changes = mission.simulation or Scenario(), changes_of(timetable, mission.signals)
    rows = {name: tuple((c.time, c.value) for c in changes if c.name == name) for name in timetable}
    return mission.replace(
        simulation=replace(scenario, signals=tuple((dict(scenario.signals) | rows).items()))
    )


class SignalPlayer:
    """Gives out the changes of a mission's `simulation`. `played` has them at the times when it did."""

    def __init__(self, mission: Mission) -> None:
        self._changes = changes_of(dict((mission.simulation or Scenario()).signals), mission.signals)
        self.names = {change.name for change in self._changes}
        self.played: list[SignalChange] = []

    def due(self, time: float) -> list[tuple[str, SignalValue]]:
        """Those up to so many seconds from the mission's start that it has not yet given out, in order."""
        first = len(self.played)
        while (
            len(self.played) < len(self._changes)
            and self._changes[len(self.played)].time <= time + TIME_TOLERANCE
        ):
            self.played.append(self._changes[len(self.played)]._replace(time=time))
        return [(name, value) for _, name, value in self.played[first:]]
