"""The mission that the executive was given, and the map that it runs on."""

from __future__ import annotations

from typing import NamedTuple

from stl_planner.execution.status import ErrorCode, Fault
from stl_planner.mission.mission import Mission
from stl_planner.world.frames import frame_name
from stl_planner.world.occupancy import OccupancyMap


class FramedMap(NamedTuple):
    """A map that arrived at run time, and the frame that it is in."""

    frame: str
    world: OccupancyMap


class Assignment(NamedTuple):
    """A mission under its id: as it was `requested`, and as it runs on the newest map."""

    spec_id: str
    requested: Mission
    mission: Mission

    @classmethod
    def of(cls, spec_id: str, requested: Mission, live_map: FramedMap | None) -> Assignment:
        """A live map in the mission's frame replaces the mission's own. A keep-out mask stays."""
        if live_map is None or live_map.frame != frame_name(requested.frame):
            return cls(spec_id, requested, requested)
        world = live_map.world if requested.map is None else requested.map.with_layers(live_map.world)
        return cls(spec_id, requested, requested.replace(map=world))

    def is_continued_by(self, spec_id: str, mission: Mission) -> bool:
        """Whether a request differs at most in its regions, its map and its start, which is measured."""
        return spec_id == self.spec_id and _identity(mission) == _identity(self.requested)

    def map_fault(self, live_map: FramedMap | None, needs_map: bool) -> Fault | None:
        """Why the mission must wait for a map, or None."""
        if self.mission.map is not None:
            return None
        if live_map is not None:
            message = f"the map is in the frame '{live_map.frame}', and the mission in '{self.mission.frame}'"
            return Fault(ErrorCode.FRAME_MISMATCH, message)
        return Fault(ErrorCode.NO_MAP, "waiting for a map") if needs_map else None


def _identity(mission: Mission) -> tuple[object, ...]:
    robot, objective = mission.robot, mission.objective
    return (
        *(mission.spec, mission.predicates, mission.term, mission.dt, mission.steps, mission.lookahead),
        *(robot.model, robot.limits, robot.rate_limits, robot.radius, robot.integrator),
        *(frame_name(mission.frame), mission.is_brisk),
        *(mission.safety, objective.alpha, objective.enough, objective.matrix.tolist()),
    )
