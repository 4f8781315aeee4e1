"""The mixed-integer baseline of Belta and Sadraddini, on SCIP.

Each node v of the robustness graph has a binary switch bᵥ, which says that the node is at least ρ:

    leaf:      h(zₜ) ≥ ρ - M (1 - bᵥ),  with M from the limits
    min node:  bᵤ ≥ bᵥ  for each child u
    max node:  Σᵤ bᵤ ≥ bᵥ
    root:      b = 1,  ρ ≥ 0
"""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import StlPlannerError
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.solvers.interface import Guess, Outcome, Solver
from stl_planner.planning.solvers.linear import LinearProblem

_GAP = 1e-4
"""The relative gap at which a plan counts as optimal."""
_KEPT = 20
"""How many of SCIP's solutions are tried, if the best has no room to back off."""
_NO_TIME_LIMIT = 1e20
"""SCIP's infinity."""
_MARGIN = 1e-4
"""Above what SCIP's tolerance, times a big-M, lets through."""
_TANGENTS = np.outer([-1.0, 1.0], [0.05, 0.15, 0.3, 0.6]).ravel()
"""Where each square is cut from the outset, as fractions of its limit, so that early bounds see effort."""
_ENDINGS = {
    "gaplimit": "optimal",
    "timelimit": "stopped at the time limit",
    "userinterrupt": "stopped at the time limit",
    "inforunbd": "infeasible or unbounded",
}


class MicpSolver(Solver):
    """The best plan that SCIP finds by the deadline, with its gap. The search is global, and takes no guess.

    `solve` raises StlPlannerError if SCIP is not installed, or if the mission has a map or is not linear.
    """

    def solve(self, problem: PlanningProblem, guess: Guess, deadline: Deadline) -> Outcome:
        return _solve(LinearProblem(self.stage, problem), deadline)


def _solve(linear: LinearProblem, deadline: Deadline) -> Outcome:
    # Continuous safety is encoded by a sufficient condition, so a plan may exist that the encoding rules out.
    is_exact = linear.problem.mission.safety == "samples"
    if linear.graph.constant is False:
        return Outcome(None, "the spec is false on every trace", proven_infeasible=is_exact)
    program = _Program(linear, margin=0.0)
    status = program.optimise(deadline)
    message = f"SCIP: {_ENDINGS.get(status, status)}"
    incumbents = [] if status == "unbounded" else program.incumbents()
    if not incumbents:
        return Outcome(None, message, proven_infeasible=is_exact and status == "infeasible")
    plans = [linear.polished(incumbents[0])]
    if plans[0] is None:
        # The best solution holds only on an edge, where rounding decides. Seek one with room to spare.
        if not deadline.has_passed:
            wary = _Program(linear, _MARGIN)
            wary.optimise(deadline)
            incumbents += wary.incumbents()
        plans = [linear.polished(incumbent) for incumbent in incumbents[1:]]
    best = min([plan for plan in plans if plan is not None] or incumbents[:1], key=linear.objective)
    return Outcome(best, message, program.gap(linear.objective(best)))


class _Program:
    """SCIP's model, in which each leaf that the inputs can change must exceed ρ by `margin`."""

    def __init__(self, linear: LinearProblem, margin: float) -> None:
        try:
            import pyscipopt
        except ImportError as error:
            raise StlPlannerError(
                "the method micp needs the solver SCIP, which is not installed: pip install pyscipopt"
            ) from error
        self._scip, self._linear = pyscipopt, linear
        self._margins = margin * (linear.back_off_signs > 0)
        self._model = model = pyscipopt.Model()
        model.hideOutput()
        self._variables = [
            model.addVar(lb=_finite(low), ub=_finite(high))
            for low, high in zip(linear.lower.flat, linear.upper.flat, strict=True)
        ]
        for row, drift in enumerate(linear.drift):
            model.addCons(self._row(linear.steps, row) == drift)
        reward = 0.0 if linear.graph.constant else linear.problem.mission.objective.alpha * self._robustness()
        model.setObjective(self._effort() - reward)

    def optimise(self, deadline: Deadline) -> str:
        model = self._model
        model.setParam("limits/time", min(deadline.remaining, _NO_TIME_LIMIT))
        model.setParam("limits/gap", _GAP)
        # General cuts and NLP heuristics cost more here than they prune. The squares still need their cuts.
        model.setSeparating(self._scip.SCIP_PARAMSETTING.OFF)
        model.setHeuristics(self._scip.SCIP_PARAMSETTING.FAST)
        model.setParams(
            {"constraints/nonlinear/sepafreq": 1, "propagating/obbt/freq": -1, "nlp/disable": True}
        )
        model.setParam("misc/catchctrlc", threading.current_thread() is threading.main_thread())

        def stop_if_due(*_: Any) -> None:
            if deadline.has_passed:
                model.interruptSolve()

        model.attachEventHandlerCallback(stop_if_due, [self._scip.SCIP_EVENTTYPE.NODEFOCUSED])
        model.optimizeNogil()
        status = model.getStatus()
        if status == "userinterrupt" and not deadline.has_passed:
            raise KeyboardInterrupt
        return status

    def incumbents(self) -> list[Floats]:
        """The solutions found, best first."""
        return [
            np.reshape([solution[variable] for variable in self._variables], self._linear.lower.shape)
            for solution in self._model.getSols()[:_KEPT]
        ]

    def gap(self, objective: float) -> float | None:
        bound = self._model.getDualbound()
        if self._model.isInfinity(-bound):
            return None
        return max(0.0, objective - bound) / max(abs(objective), _GAP)

    def _row(self, matrix: Any, row: int) -> Any:
        entries = range(matrix.indptr[row], matrix.indptr[row + 1])
        return self._scip.quicksum(matrix.data[i] * self._variables[matrix.indices[i]] for i in entries)

    def _effort(self) -> Any:
        """SCIP's objective is linear. A bound for each square gives tighter cuts than one for the sum."""
        linear, model, total = self._linear, self._model, self._scip.quicksum
        scales, axes = np.linalg.eigh(linear.problem.mission.objective.matrix)
        extents = np.maximum(np.abs(linear.lower[-1]), np.abs(linear.upper[-1]))
        extents[np.isinf(extents)] = 1.0
        terms = []
        for first in range(0, len(self._variables), len(scales)):
            for scale, axis in zip(scales[scales > 0], axes.T[scales > 0], strict=True):
                along, square = model.addVar(lb=None), model.addVar()
                model.addCons(along == total(axis[i] * self._variables[first + i] for i in axis.nonzero()[0]))
                model.addCons(along * along <= square)
                for touch in _TANGENTS * (np.abs(axis) @ extents):
                    model.addCons(square >= 2 * touch * along - touch**2)
                terms.append(scale * square)
        return total(terms)

    def _robustness(self) -> Any:
        linear, model = self._linear, self._model
        ceilings = linear.ceilings()
        most = max(0.0, min(ceilings[-1], linear.problem.mission.objective.enough))
        rho = model.addVar(ub=_finite(most))
        for leaf, switch in enumerate(self._switches(ceilings)[: linear.graph.leaf_count]):
            shortfall = rho - self._row(linear.leaves, leaf) - linear.offsets[leaf] + self._margins[leaf]
            big_m = most - linear.leaf_least[leaf] + self._margins[leaf]
            if math.isinf(big_m):
                model.addConsIndicator(shortfall <= 0, switch)
            elif big_m > 0:
                model.addCons(shortfall <= big_m * (1 - switch))
        return rho

    def _switches(self, ceilings: Floats) -> list[Any]:
        graph, model = self._linear.graph, self._model
        is_shared = np.bincount(graph.children, minlength=graph.node_count) > 1
        switches = [model.addVar(vtype="B", ub=float(ceiling >= 0)) for ceiling in ceilings]
        model.addCons(switches[-1] == 1)
        for node, is_max in enumerate(graph.is_max, graph.leaf_count):
            children = graph.children_of(node)
            if is_max:
                # When to visit a place decides far more than on which side one sample passes an obstacle.
                for child in children:
                    model.chgVarBranchPriority(switches[child], len(children))
            for group in [children] if is_max else children[:, None]:
                surplus = self._scip.quicksum(switches[child] for child in group) - switches[node]
                # What no other node needs is never on for nothing, which spares the search equal solutions.
                model.addCons(surplus >= 0 if is_shared[group].any() else surplus == 0)
        return switches


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
