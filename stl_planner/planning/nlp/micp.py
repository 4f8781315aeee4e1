"""The mixed-integer baseline of Belta and Sadraddini, on SCIP.

Each node has a switch, and a node that is on must be at least ρ. The root is on; a min node that is on turns
on every child, and a max node at least one. Only the children of max nodes need to be binary.
"""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import StlPlannerError
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.nlp.linear import LinearTask
from stl_planner.planning.nlp.outcome import Outcome
from stl_planner.planning.stage import Stage
from stl_planner.planning.task import Task

_GAP = 1e-4
_ENDINGS = {
    "gaplimit": "optimal",
    "timelimit": "stopped at the time limit",
    "userinterrupt": "stopped at the time limit",
    "inforunbd": "infeasible or unbounded",
}


def solve_micp(stage: Stage, task: Task, deadline: Deadline) -> Outcome:
    """The best plan that SCIP finds by the deadline, with its gap.

    Raises StlPlannerError if SCIP is not installed, or if the mission has a map or is not linear.
    """
    linear = LinearTask(stage, task)
    # Continuous safety is encoded by a sufficient condition, so a plan may exist that the encoding rules out.
    is_exact = task.mission.safety == "samples"
    if linear.graph.constant is False:
        return Outcome(None, "the spec is false on every trace", proven_infeasible=is_exact)
    program = _Program(linear)
    status = program.optimise(deadline)
    message = f"SCIP: {_ENDINGS.get(status, status)}"
    incumbent = program.incumbent()
    if incumbent is None or status == "unbounded":
        return Outcome(None, message, proven_infeasible=is_exact and status == "infeasible")
    # SCIP meets its rows only to a tolerance, which the big-M then multiplies.
    graph = linear.graph
    witness = graph.witness(graph.evaluate(stage.evaluate(incumbent, task.durations).table))
    polished = linear.best_with(witness)
    variables = incumbent if polished is None else polished
    robustness = graph.robustness(stage.evaluate(variables, task.durations).table)
    return Outcome(variables, message, program.gap(task.mission.objective.value(variables, robustness)))


class _Program:
    def __init__(self, linear: LinearTask) -> None:
        try:
            import pyscipopt
        except ImportError as error:
            raise StlPlannerError(
                "the method micp needs the solver SCIP, which is not installed: pip install pyscipopt"
            ) from error
        self._scip, self._linear = pyscipopt, linear
        self._model = model = pyscipopt.Model()
        model.hideOutput()
        self._variables = [
            model.addVar(lb=_finite(low), ub=_finite(high))
            for low, high in zip(linear.lower.flat, linear.upper.flat, strict=True)
        ]
        for row, drift in enumerate(linear.drift):
            model.addCons(self._row(linear.steps, row) == drift)
        reward = 0.0 if linear.graph.constant else linear.task.mission.objective.alpha * self._robustness()
        model.setObjective(self._effort() - reward)

    def optimise(self, deadline: Deadline) -> str:
        model = self._model
        model.setParam("limits/time", min(deadline.remaining, 1e20))
        model.setParam("limits/gap", _GAP)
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

    def incumbent(self) -> Floats | None:
        if not self._model.getNSols():
            return None
        best = self._model.getBestSol()
        return np.reshape([best[variable] for variable in self._variables], self._linear.lower.shape)

    def gap(self, objective: float) -> float | None:
        bound = self._model.getDualbound()
        if self._model.isInfinity(-bound):
            return None
        return max(0.0, objective - bound) / max(abs(objective), _GAP)

    def _row(self, matrix: Any, row: int) -> Any:
        entries = range(matrix.indptr[row], matrix.indptr[row + 1])
        return self._scip.quicksum(matrix.data[i] * self._variables[matrix.indices[i]] for i in entries)

    def _effort(self) -> Any:
        """SCIP's objective is linear. One bound for each square gives it tighter cuts than one for the sum."""
        model, total = self._model, self._scip.quicksum
        scales, axes = np.linalg.eigh(self._linear.task.mission.objective.matrix)
        terms = []
        for first in range(0, len(self._variables), len(scales)):
            for scale, axis in zip(scales[scales > 0], axes.T[scales > 0], strict=True):
                along, square = model.addVar(lb=None), model.addVar()
                model.addCons(
                    along == total(axis[i] * self._variables[first + i] for i in np.flatnonzero(axis))
                )
                model.addCons(along * along <= square)
                terms.append(scale * square)
        return total(terms)

    def _robustness(self) -> Any:
        linear, model = self._linear, self._model
        ceilings = linear.ceilings()
        most = max(0.0, min(ceilings[-1], linear.task.mission.objective.enough))
        rho = model.addVar(ub=_finite(most))
        for leaf, switch in enumerate(self._switches(ceilings)[: linear.graph.leaf_count]):
            shortfall = rho - self._row(linear.leaves, leaf) - linear.offsets[leaf]
            big_m = most - linear.leaf_least[leaf]
            if math.isinf(big_m):
                binary = model.addVar(vtype="B")
                model.addCons(binary >= switch)
                model.addConsIndicator(shortfall <= 0, binary)
            elif big_m > 0:
                model.addCons(shortfall <= big_m * (1 - switch))
        return rho

    def _switches(self, ceilings: Floats) -> list[Any]:
        graph, model = self._linear.graph, self._model
        is_choice = np.zeros(graph.node_count, dtype=bool)
        is_choice[graph.children[np.repeat(graph.is_max, np.diff(graph.starts))]] = True
        is_shared = np.bincount(graph.children, minlength=graph.node_count) > 1
        switches = [
            model.addVar(vtype="B" if binary else "C", ub=float(ceiling >= 0))
            for binary, ceiling in zip(is_choice, ceilings, strict=True)
        ]
        model.addCons(switches[-1] == 1)
        for node, is_max in enumerate(graph.is_max, graph.leaf_count):
            children = graph.children_of(node)
            for group in [children] if is_max else children[:, None]:
                surplus = self._scip.quicksum(switches[child] for child in group) - switches[node]
                # What no other node needs is never on for nothing, which spares the search equal solutions.
                model.addCons(surplus >= 0 if is_shared[group].any() else surplus == 0)
        return switches


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
