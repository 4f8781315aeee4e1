"""The outcome of planning, simulating or checking a mission."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from stl_planner.arrays import Floats
from stl_planner.mission.trace import Trace
from stl_planner.text import one_line

_PREFERENCE_WIDTH = 100


class Status(str, enum.Enum):
    """The verdict on a trace, or the reason why there is no plan."""

    SATISFIED = "satisfied"
    VIOLATED = "violated"
    UNDECIDED = "undecided"
    """The trace ends before the spec is decided, or a plan counts on a signal to change."""
    NOT_FOUND = "not_found"
    """No plan was found, though one may exist."""
    INFEASIBLE = "infeasible"
    """It is proven that no plan exists."""

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class PreferenceReport:
    """Whether the preference `text` is `met`. One that was dropped has a `reason`."""

    text: str
    met: bool
    reason: str = ""

    @property
    def quoted(self) -> str:
        return f"`{one_line(self.text, _PREFERENCE_WIDTH)}`"

    def __str__(self) -> str:
        outcome = "met" if self.met else f"dropped: {self.reason}" if self.reason else "not met"
        return f"{self.quoted} is {outcome}"


@dataclass(frozen=True)
class Result:
    """A status, with the trace that it is about. Without a plan there is no trace.

    `robustness` is the verifier's, `objective` is the cost of the plan, and `solve_time` is in wall-clock
    seconds. `method` names the solver, and `message` says more about the status.
    """

    status: Status
    robustness: float | None = None
    objective: float | None = None
    solve_time: float = 0.0
    trace: Trace | None = None
    method: str = ""
    message: str = ""
    first_plan_time: float | None = None
    """Seconds until the first verified plan."""
    gap: float | None = None
    """For `micp`: how far the objective may lie above the optimum, as a fraction of it."""
    assumptions: tuple[str, ...] = ()
    """What a plan assumed of the signals: a sentence for each."""
    preferences: tuple[PreferenceReport, ...] = ()

    @property
    def satisfied(self) -> bool:
        return self.status is Status.SATISFIED

    @property
    def times(self) -> Floats | None:
        """The trace's (samples,) times in seconds, or None without a trace."""
        return None if self.trace is None else self.trace.times

    @property
    def states(self) -> dict[str, Floats]:
        """Each state's (samples,) values, by name. Empty without a trace."""
        return {} if self.trace is None else self.trace.states

    @property
    def robots(self) -> dict[str, Trace]:
        """Each robot's trace by name, for a team. Else, and without a trace, it is empty."""
        return {} if self.trace is None else self.trace.robots

    @property
    def inputs(self) -> dict[str, Floats]:
        """Each input's (samples,) values, by name, each held until the next sample. Empty without a trace."""
        return {} if self.trace is None else self.trace.inputs
