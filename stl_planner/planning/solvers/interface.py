"""What every solver takes and gives: `solve(problem, guess, deadline) -> Outcome`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

from stl_planner.arrays import Floats
from stl_planner.mission.problem import Assumption, PlanningProblem
from stl_planner.monitoring.verifier import Verdict, verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.stage import Stage


class WarmStart:
    """What a solver keeps of a solution besides its trajectory. Only the solver that made it reads it."""


class Guess(NamedTuple):
    """Where a solve starts."""

    variables: Floats
    """States and inputs at the problem's samples, as (samples, variables). They need not be feasible."""
    warm_start: WarmStart | None = None
    """From a solution of the same mission, at this or an earlier time. The solver shifts it."""
    reference: Floats | None = None
    """A brisk plan, shaped as `variables`, whose timing is to be kept."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solver's answer. It is only a candidate until `verdict` says otherwise, whatever `message` says."""

    variables: Floats | None
    """States and inputs, as (samples, variables). None if the solver has nothing to offer."""
    message: str = ""
    gap: float | None = None
    """How far the objective may lie above the global optimum, as a fraction of it."""
    proven_infeasible: bool = False
    iterations: int = 0
    """Of IPOPT, for the solvers that use it."""
    warm_start: WarmStart | None = None
    verdict: Verdict | None = None
    """The verifier's, once it has been asked."""
    may_improve: bool = False
    """Whether a search stopped at its first plan, with other ways still untried."""
    is_hurried: bool = False
    """Whether a brisk mission's deadlines left no time for a comfortable drive."""
    assumption: Assumption = Assumption()  # noqa: RUF009
    """The changes of signals that the plan counts on. If there are any, its verdict is undecided."""

    @property
    def has_plan(self) -> bool:
        """Whether the verifier has passed the plan, if only under its assumption."""
        return self.satisfied or bool(self.assumption.free)

    @property
    def satisfied(self) -> bool:
        return self.verdict is not None and self.verdict.satisfied

    def verified(self, problem: PlanningProblem) -> Outcome:
        """This outcome with the verdict on its inputs. The message gives the cause of a refusal."""
        if self.variables is None or self.verdict is not None:
            return self
        verdict = verify(problem, self.variables[:, len(problem.start) :])
        refusal = (
            f", but the verifier refused the plan: {verdict.fault} (robustness {verdict.robustness:.3g})"
        )
        return replace(self, verdict=verdict, message=self.message + ("" if verdict.satisfied else refusal))


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """What a caller asks of a solver. Each solver reads the fields that concern it."""

    sharpness: float = 25.0
    """The k of the smooth approximation."""
    max_iterations: int = 3000
    """Of one run of IPOPT."""
    corridor_rounds: int = 5
    """With a map, the most runs of IPOPT. The walls' half-planes are renewed before each."""
    is_replanning: bool = False
    """Whether another solve soon follows from this one, so that a good warm start beats the last digits."""
    seed: int = 0


class Solver(ABC):
    """Solves the problems of one mission: the whole of it, or what is left at some time."""

    def __init__(self, stage: Stage, options: SolverOptions | None = None) -> None:
        self.stage, self.options = stage, options or SolverOptions()

    @abstractmethod
    def solve(self, problem: PlanningProblem, guess: Guess, deadline: Deadline) -> Outcome:
        """The best trajectory that the solver reaches from `guess` before `deadline`."""
