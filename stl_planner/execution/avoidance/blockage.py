"""A blocked way: whether to wait for it to clear or to go round, and how to tell the user."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from stl_planner.execution.avoidance.tuning import Patience
from stl_planner.execution.status import ErrorCode, ExecutionState, ExecutionStatus

_MOVING = "a moving obstacle, as that is quicker than"
GIVING_WAY = ExecutionStatus(
    ExecutionState.EXECUTING, ErrorCode.BLOCKED, f"waiting for {_MOVING} going round"
)
SWERVING = ExecutionStatus(ExecutionState.EXECUTING, message=f"going round {_MOVING} waiting")
NO_ROOM = ExecutionStatus(
    ExecutionState.STOPPED, ErrorCode.BLOCKED, "waiting, as an obstacle is too near to pass"
)
STUCK = ExecutionStatus(ExecutionState.EXECUTING, message="taking another way, as obstacles left no room")


@dataclass
class Blockage:
    """Something at the complex `place` that has been in the way from the mission's time `since` to `until`.

    Nobody knows when it will leave. As in the ski rental problem, waiting for about as long as the way round
    would cost never does much worse than knowing.
    """

    place: complex
    patience: Patience
    since: float
    until: float
    waited: float = 0.0
    """The seconds for which the robot has stood before it."""
    extra: float | None = None
    """The seconds more that the best known way round takes."""

    def why_not_wait(self, extra: float, has_time: Callable[[], bool]) -> str | None:
        """Why to take a way round of `extra` seconds more now, or None to wait.

        It `has_time` if that way would still meet the mission after a further wait.
        """
        self.extra = extra
        if extra <= self.patience.least:
            return "that is quicker than waiting"
        if self.waited >= min(self.patience.share * extra, self.patience.longest):
            return f"it has not cleared in {self.waited:.0f} s"
        return None if has_time() else "a deadline leaves no time to wait"

    def waiting(self) -> ExecutionStatus:
        cause = "no way round is known" if self.extra is None else "that should be quicker than the way round"
        message = f"the way is blocked at {self._where}; waiting for it to clear, as {cause}"
        return ExecutionStatus(ExecutionState.EXECUTING, ErrorCode.BLOCKED, message)

    def going_round(self, cause: str) -> ExecutionStatus:
        message = f"going round an obstacle at {self._where}, as {cause}"
        return ExecutionStatus(ExecutionState.EXECUTING, message=message)

    @property
    def _where(self) -> str:
        return f"({self.place.real:.1f}, {self.place.imag:.1f})"
