"""The options of the replanning loop."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from stl_planner.errors import MissionError, suggestion
from stl_planner.execution.replanner import check_loop_method
from stl_planner.execution.tuning import Tuning
from stl_planner.world.renewal import TRANSFORM_TIMEOUT

WHEN_LOST = ("stop", "best_effort")


@dataclass(frozen=True, kw_only=True)
class ExecutionOptions:
    """What a user can set about the loop. Times are in seconds. Raises MissionError."""

    replan_period: float = 0.1
    """The time between replans, on the robot's clock."""
    state_timeout: float = 1.0
    """How long the robot's state may be missing before the robot is stopped."""
    transform_timeout: float = TRANSFORM_TIMEOUT
    """How long the transform that places the robot may go unrenewed before it is stopped; 0 for ever."""
    plan_lifetime: float = 1.0
    """How long a controller may follow a plan without hearing from the planner."""
    comfort: float = 0.1
    """The margin against noise that a plan keeps wherever it can, in the spec's own units."""
    when_lost: str = "stop"
    """What to do once the mission cannot be met: one of `WHEN_LOST`."""
    method: str = "auto"
    """How a replan is solved: one of `LOOP_METHODS`."""
    needs_map: bool = False
    """Whether to wait for a map before planning."""
    needs_speed_mask: bool = False
    """Whether to wait for a speed mask. A mission that has started without one cannot be given one."""
    needs_scan: bool = False
    """Whether to wait for a scan before planning."""
    scan_timeout: float = 0.6
    """How long scans may be missing, once they have begun, before the robot is stopped."""
    seed: int = 0
    """Seeds the search."""
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        for name in ("replan_period", "state_timeout", "scan_timeout", "plan_lifetime"):
            if not 0 < getattr(self, name) < math.inf:
                raise MissionError(f"{name} must be a positive number of seconds, not {getattr(self, name)}")
        if self.plan_lifetime <= self.replan_period:
            raise MissionError(
                "plan_lifetime must be longer than replan_period, or the robot stops between plans"
            )
        for name in ("comfort", "transform_timeout"):
            if not 0 <= getattr(self, name) < math.inf:
                raise MissionError(f"{name} must be 0 or more, not {getattr(self, name)}")
        if self.when_lost not in WHEN_LOST:
            raise MissionError(f"unknown when_lost '{self.when_lost}'{suggestion(self.when_lost, WHEN_LOST)}")
        check_loop_method(self.method)
        if self.seed < 0:
            raise MissionError(f"the seed must be 0 or more, not {self.seed}")
