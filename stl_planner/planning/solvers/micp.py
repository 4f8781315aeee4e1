"""The mixed-integer method: SCIP's global search, with a check on each of its claims.

SCIP works in floating point, so "optimal" and "infeasible" are passed on only if

- the problem was solved in units that fit the plan found;
- no verified plan beats the bound, whether from the polishing QP, the caller or the route search;
- an infeasibility survives when every row is eased beyond SCIP's tolerance;
- the encoding asks no more than the mission does. Otherwise the message says what the claim is about.
"""

from __future__ import annotations

import math

from stl_planner.arrays import Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.search import Search
from stl_planner.planning.search_options import SEARCH
from stl_planner.planning.solvers import scip
from stl_planner.planning.solvers.interface import Guess, Outcome, Solver
from stl_planner.planning.solvers.linear import LinearProblem
from stl_planner.planning.solvers.scaling import Scale, ScaledProblem

_OPTIMAL_GAP = 1e-3
"""The gap up to which a verified plan is called optimal. It covers SCIP's own gap and the back-off."""
_LEAST_OBJECTIVE = 0.01
"""Where effort and reward cancel, the gap is a fraction of this share of their sum."""
_COST_RATIOS = 1e-2, 1e4
"""The range of a plan's cost, in the unit of cost, within which SCIP's bound is trusted."""
_ROUNDS = 3
"""The most solves, each in the units of the best plan before it."""
_BACK_OFFS = 1e-7, 1e-5, 1e-9, 0.0
"""By how much a polished plan's scaled leaves exceed 0. The first that verifies is taken."""
_MARGIN = 10.0
"""By how many times SCIP's tolerance the rows are tightened to get off an edge, or eased to test a proof."""
_FOR_RIVALS = 0.2
"""The most of a time limit that goes to the route search."""
_SOLVED, _STOPPED = ("optimal", "gaplimit"), ("timelimit", "userinterrupt")
_NO_PROOF = "that does not prove there is no plan"


class MicpSolver(Solver):
    """The best plan that SCIP finds by the deadline, with its gap. A guess serves only to check its claims.

    `solve` raises StlPlannerError if SCIP is not installed, or if the mission has a map or is not linear.
    """

    def solve(self, problem: PlanningProblem, guess: Guess, deadline: Deadline) -> Outcome:
        linear = LinearProblem(self.stage, problem)
        if linear.graph.constant is False:
            return Outcome(None, "the spec is false on every trace", proven_infeasible=not linear.restriction)
        return _CheckedSolve(linear, guess.variables, deadline, self.options.seed).outcome()


class _CheckedSolve:
    """The runs of SCIP for one problem, and the verified plans against which their claims are checked."""

    def __init__(self, linear: LinearProblem, guess: Floats, deadline: Deadline, seed: int) -> None:
        self._linear, self._deadline = linear, deadline
        self._rivals = self._independent_plans(guess, seed)
        self._plans: list[Floats] = []

    def outcome(self) -> Outcome:
        linear, fitted = self._linear, Scale.estimated(self._linear)
        for _ in range(_ROUNDS):
            scaled = ScaledProblem(linear, fitted)
            answer = scip.minimise(scaled, self._deadline)
            if not any(self._adopt(scaled, solution) for solution in answer.solutions[:1]):
                self._leave_edge(scaled, answer)
            if answer.status in _STOPPED and self._plans:
                # As a baseline it shows how far SCIP got, so only a rival that refutes the bound counts.
                self._plans += [plan for plan in self._rivals if linear.objective(plan) < answer.bound]
            elif answer.status != "unbounded":
                self._plans += self._rivals
            if not self._plans:
                return self._without_plan(scaled, answer)
            best = min(self._plans, key=linear.objective)
            fitted = scaled.scale.fitted(linear, best)
            gap = _gap(linear.objective(best), answer.bound, scaled.scale, fitted)
            is_closed = gap is not None and gap <= _OPTIMAL_GAP
            if is_closed or self._deadline.has_passed or _agree(fitted, scaled.scale):
                break
        message = self._message(answer.status, gap)
        if not is_closed and any(best is plan for plan in self._rivals):
            message += "; the plan is not SCIP's, but from the search that checks it"
        return Outcome(best, message, gap)

    def _adopt(self, scaled: ScaledProblem, solution: scip.Solution) -> bool:
        """Keeps the best plan with a solution's choices, if one verifies."""
        for back_off in _BACK_OFFS:
            point = scaled.polished(*solution, back_off)
            if point is not None and (plan := self._verified(scaled.variables(point))) is not None:
                self._plans.append(plan)
                return True
        plan = self._verified(scaled.variables(solution.point))
        self._plans += [] if plan is None else [plan]
        return plan is not None

    def _leave_edge(self, scaled: ScaledProblem, answer: scip.Answer) -> None:
        """The best solution holds only on an edge, where rounding decides. Seeks one with room to spare."""
        solutions = answer.solutions[1:]
        if answer.solutions and not self._deadline.has_passed:
            solutions = scip.minimise(scaled, self._deadline, _MARGIN).solutions[:1] + solutions
        for solution in solutions:
            self._adopt(scaled, solution)

    def _independent_plans(self, guess: Floats, seed: int) -> list[Floats]:
        """Verified plans that owe nothing to SCIP."""
        linear = self._linear
        deadline = Deadline(_FOR_RIVALS * self._deadline.remaining, lambda: self._deadline.has_passed)
        search = Search(linear.stage, linear.problem, deadline, seed)
        search.find(rounds=SEARCH.rounds_before_proof)
        search.improve(1.0)
        plans = map(self._verified, [linear.coasting, guess, search.starting_point()])
        return [plan for plan in plans if plan is not None]

    def _verified(self, variables: Floats) -> Floats | None:
        """What the inputs of `variables` really give, if that satisfies the problem."""
        problem = self._linear.problem
        verdict = verify(problem, variables[:, len(problem.start) :])
        return verdict.trace.table(problem.mission.robot) if verdict.trace and verdict.satisfied else None

    def _without_plan(self, scaled: ScaledProblem, answer: scip.Answer) -> Outcome:
        if answer.status in ("infeasible", "inforunbd"):
            if restriction := self._linear.restriction:
                return Outcome(None, f"SCIP: no solution among plans that {restriction}; {_NO_PROOF}")
            answer = scip.satisfy(scaled, self._deadline, _MARGIN)
            if answer.status == "infeasible":
                return Outcome(None, "SCIP: infeasible", proven_infeasible=True)
            if any(self._adopt(scaled, solution) for solution in answer.solutions):
                return Outcome(self._plans[0], self._message("infeasible", None))
            if answer.solutions and scaled.limit_leeway.any():
                return Outcome(
                    None, f"SCIP: no solution among plans whose inputs ramp from the start; {_NO_PROOF}"
                )
        if answer.status in _SOLVED:
            cause = "its solutions hold only to within its tolerance"
            return Outcome(scaled.variables(answer.solutions[0].point), f"SCIP: {cause}")
        return Outcome(None, self._message(answer.status, None))

    def _message(self, status: str, gap: float | None) -> str:
        if status in _STOPPED:
            ending = "stopped at the time limit"
        elif status == "inforunbd":
            ending = "the objective may be unbounded"
        elif status not in (*_SOLVED, "infeasible"):
            ending = status
        elif gap is None:
            ending = "its bound did not pass the checks, so a better plan may exist"
        elif gap > _OPTIMAL_GAP:
            ending = "a better plan may exist, though none was found with room to spare"
        else:
            ending = "solved" if self._linear.restriction else "optimal"
        if gap is not None and (restriction := self._linear.restriction):
            ending += f"; the gap is to the best of the plans that {restriction}, and others may be better"
        return f"SCIP: {ending}"


def _gap(objective: float, bound: float, used: Scale, fitted: Scale) -> float | None:
    """None if there is no bound, or it was found in units that do not fit, or the plan refutes it."""
    least, most = _COST_RATIOS
    if not math.isfinite(bound) or not least <= fitted.cost / used.cost <= most:
        return None
    gap = (objective - bound) / max(abs(objective), _LEAST_OBJECTIVE * fitted.cost)
    return max(gap, 0.0) if gap >= -_OPTIMAL_GAP else None


def _agree(first: Scale, second: Scale) -> bool:
    """Whether two scales are within a factor of ten, so that a solve in the other would go no better."""
    return all(abs(math.log10(one / other)) <= 1 for one, other in zip(first, second, strict=True))
