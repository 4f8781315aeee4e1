"""The mission that the executive was given, and the map that it runs on."""

from __future__ import annotations

from typing import NamedTuple

from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.status import ErrorCode, Fault
from stl_planner.mission.mission import Mission
from stl_planner.mission.speed_limits import mask_fault
from stl_planner.world.frames import frame_name
from stl_planner.world.occupancy import OccupancyMap
from stl_planner.world.speed_mask import SpeedMask


class FramedMap(NamedTuple):
    """A map or a speed mask that arrived at run time, or both, and the frame that they are in."""

    frame: str
    world: OccupancyMap | None = None
    speed_mask: SpeedMask | None = None

    def over(self, older: FramedMap | None) -> FramedMap:
        """These, with whichever is missing taken from `older` ones in the same frame."""
        if older is None or older.frame != self.frame:
            return self
        return FramedMap(self.frame, self.world or older.world, self.speed_mask or older.speed_mask)


class Assignment(NamedTuple):
    """A mission under its id: as it was `requested`, and as it runs on the newest map and speed mask."""

    spec_id: str
    requested: Mission
    mission: Mission
    mask_fault: str = ""
    """Why the live speed mask does not apply to the mission's robot."""

    @classmethod
    def of(cls, spec_id: str, requested: Mission, live_map: FramedMap | None) -> Assignment:
        """A live map or speed mask in the mission's frame replaces its own. A keep-out mask stays."""
        if live_map is None or live_map.frame != frame_name(requested.frame):
            return cls(spec_id, requested, requested)
        _, world, mask = live_map
        if requested.map is not None:
            world = requested.map if world is None else requested.map.with_layers(world)
        fault = "" if mask is None else mask_fault(mask, requested.robot)
        mask = requested.speed_mask if mask is None or fault else mask
        return cls(spec_id, requested, requested.replace(map=world, speed_mask=mask), fault)

    def is_continued_by(self, spec_id: str, mission: Mission) -> bool:
        """Whether a request differs at most in its regions, its maps and its start, which is measured."""
        return spec_id == self.spec_id and _identity(mission) == _identity(self.requested)

    def map_fault(self, live_map: FramedMap | None, options: ExecutionOptions) -> Fault | None:
        """Why the mission must wait for a map or a speed mask, or None."""
        if self.mask_fault:
            return Fault(ErrorCode.BAD_MAP, self.mask_fault)
        frame, world, mask = live_map or FramedMap("")
        for name, own, live, is_needed in (
            ("map", self.mission.map, world, options.needs_map),
            ("speed mask", self.mission.speed_mask, mask, options.needs_speed_mask),
        ):
            if own is None and live is not None:
                message = f"the {name} is in the frame '{frame}', and the mission in '{self.mission.frame}'"
                return Fault(ErrorCode.FRAME_MISMATCH, message)
            if own is None and is_needed:
                return Fault(ErrorCode.NO_MAP, f"waiting for a {name}")
        return None


def _identity(mission: Mission) -> tuple[object, ...]:
    robot, objective = mission.robot, mission.objective
    return (
        *(mission.spec, mission.predicates, mission.term, mission.dt, mission.steps, mission.lookahead),
        *(robot.model, robot.limits, robot.rate_limits, robot.radius, robot.integrator),
        *(frame_name(mission.frame), mission.is_brisk, mission.preferences),
        {name: type(value) for name, value in mission.signals.items()},
        *(mission.safety, objective.alpha, objective.enough, objective.matrix.tolist()),
    )
