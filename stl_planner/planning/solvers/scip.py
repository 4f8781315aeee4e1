"""The mixed-integer program of Belta and Sadraddini, on SCIP.

Each node v of the robustness graph has a binary switch bᵥ, which says that the node is at least ρ:

    leaf:      h(zₜ) ≥ ρ - M (1 - bᵥ),  with M from the limits; or an indicator, where M would be large
    min node:  bᵤ ≥ bᵥ  for each child u
    max node:  Σᵤ bᵤ ≥ bᵥ
    root:      b = 1,  ρ ≥ 0
"""

from __future__ import annotations

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.errors import StlPlannerError
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.solvers.scaling import ScaledProblem

TOLERANCE = 1e-6
"""SCIP's, on rows and on integers. It is absolute, so it means something only in scaled units."""
_GAP = 1e-4
"""The relative gap at which SCIP stops."""
_KEPT = 20
"""How many of SCIP's solutions are offered, in case the best has no room to back off."""
_NO_TIME_LIMIT = 1e20
"""SCIP's infinity."""
_LARGEST_M = 100.0
"""A switch that is on but for the tolerance lets its row miss by M times that, so M must stay small."""
_ROOT = 0.2
"""The expected size of what is squared. A larger one buys digits of the effort beyond the gap, with cuts."""
_TANGENTS = np.outer([-1.0, 1.0], [0.05, 0.14, 0.28, 0.56]).ravel()
"""Where each square is cut from the outset, so that early bounds see effort."""
_FAR_TANGENTS = np.outer([-1.0, 1.0], [2.0, 10.0, 100.0]).ravel()
"""More cuts, for where nothing else caps the reward. Without them the first LP would be unbounded."""


class Solution(NamedTuple):
    point: Floats
    """The scaled variables."""
    chosen: Bools
    """Whether each leaf's switch is on."""


class Answer(NamedTuple):
    """What SCIP says, unchecked."""

    status: str
    solutions: list[Solution]
    """Best first."""
    bound: float
    """Below every solution's objective, in the mission's units."""


def minimise(scaled: ScaledProblem, deadline: Deadline, margin: float = 0.0) -> Answer:
    """The optimum. With a `margin`, each leaf must hold by so many times what the tolerance lets through."""
    program = _Program(scaled, margin)
    program.add_objective()
    # A leaf's row with ρ implies its sign, unless the leaf is too small to be seen beside ρ.
    program.add_signs((scaled.weights == 0) | (scaled.weights > _LARGEST_M))
    return program.solve(deadline)


def satisfy(scaled: ScaledProblem, deadline: Deadline, easing: float) -> Answer:
    """Any solution, with each leaf and limit eased by so many times what the tolerance lets through."""
    program = _Program(scaled, -easing)
    program.add_signs(np.full(len(scaled.offsets), True))
    return program.solve(deadline)


class _Program:
    """SCIP's model of the constraints, which a positive `margin` tightens and a negative one eases."""

    def __init__(self, scaled: ScaledProblem, margin: float) -> None:
        try:
            import pyscipopt
        except ImportError as error:
            raise StlPlannerError(
                "the method micp needs the solver SCIP, which is not installed: pip install pyscipopt"
            ) from error
        self._scip, self._scaled, self._margin = pyscipopt, scaled, margin * TOLERANCE
        self._model = model = pyscipopt.Model()
        model.hideOutput()
        easing = max(-self._margin, 0.0)
        self._variables = [
            model.addVar(lb=_finite(low - easing), ub=_finite(high + easing))
            for low, high in zip(scaled.lower, scaled.upper, strict=True)
        ]
        for row, drift in enumerate(scaled.drift):
            model.addCons(self._row(scaled.steps, row) == drift)
        for row, offset in enumerate(scaled.limit_offsets + (margin < 0) * scaled.limit_leeway):
            model.addCons(self._row(scaled.limits, row) >= -offset - easing)
        graph = scaled.linear.graph
        self._switches = [] if graph.constant else self._add_graph()[: graph.leaf_count]

    def add_signs(self, leaves: Bools) -> None:
        """These leaves are at least 0 where their switches are on."""
        for leaf in np.flatnonzero(leaves & ~self._scaled.linear.is_decided).tolist():
            self._add_leaf(leaf)

    def add_objective(self) -> None:
        scaled, model = self._scaled, self._model
        rho = model.addVar(ub=_finite(scaled.most))
        for leaf in np.flatnonzero(scaled.weights).tolist():
            self._add_leaf(leaf, rho, scaled.weights[leaf])
        if scaled.most > _LARGEST_M:
            self._cap_by_motion(rho)
        slope = self._scip.quicksum(
            scaled.gradient[i] * self._variables[i] for i in scaled.gradient.nonzero()[0]
        )
        model.setObjective(self._effort() + slope - scaled.reward * rho)

    def solve(self, deadline: Deadline) -> Answer:
        model, scaled = self._model, self._scaled
        model.setParam("limits/time", min(deadline.remaining, _NO_TIME_LIMIT))
        model.setParams({"limits/gap": _GAP, "limits/absgap": TOLERANCE})
        # General cuts and NLP heuristics cost more here than they prune. The squares still need their cuts.
        model.setSeparating(self._scip.SCIP_PARAMSETTING.OFF)
        model.setHeuristics(self._scip.SCIP_PARAMSETTING.FAST)
        model.setParams(
            {"constraints/nonlinear/sepafreq": 1, "propagating/obbt/freq": -1, "nlp/disable": True}
        )
        # Below the root, branching raises the bound faster than a second round of cuts.
        model.setParam("separating/maxrounds", 1)
        # Otherwise the LP solver is asked for tolerances that it lacks, and says so on the terminal.
        model.setParam("constraints/nonlinear/tightenlpfeastol", False)
        model.setParam("misc/catchctrlc", threading.current_thread() is threading.main_thread())

        def stop_if_due(*_: Any) -> None:
            if deadline.has_passed:
                model.interruptSolve()

        model.attachEventHandlerCallback(stop_if_due, [self._scip.SCIP_EVENTTYPE.NODEFOCUSED])
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt has no class of its own for a failed LP.
            return Answer(f"failed ({error})", [], -math.inf)
        status, bound = model.getStatus(), model.getDualbound()
        if status == "userinterrupt" and not deadline.has_passed:
            raise KeyboardInterrupt
        solutions = [
            Solution(
                np.array([solution[variable] for variable in self._variables]),
                np.array([solution[switch] for switch in self._switches]) > 0.5,
            )
            for solution in ([] if status == "unbounded" else model.getSols()[:_KEPT])
        ]
        return Answer(status, solutions, -math.inf if model.isInfinity(-bound) else scaled.objective(bound))

    def _row(self, matrix: Any, row: int) -> Any:
        entries = range(matrix.indptr[row], matrix.indptr[row + 1])
        return self._scip.quicksum(matrix.data[i] * self._variables[matrix.indices[i]] for i in entries)

    def _effort(self) -> Any:
        """SCIP's objective is linear. A bound for each square gives tighter cuts than one for the sum."""
        roots, model, total = self._scaled.roots, self._model, self._scip.quicksum
        firsts = range(0, len(self._variables), roots.shape[1])
        stretch, squares = len(firsts) * len(roots) * _ROOT**2, []
        tangents = _TANGENTS if self._scaled.most <= _LARGEST_M else np.append(_TANGENTS, _FAR_TANGENTS)
        # The effort goes by the squares' mean, so their tolerances do not add up.
        for first in firsts:
            for root in roots * math.sqrt(stretch):
                along, square = model.addVar(lb=None), model.addVar()
                model.addCons(along == total(root[i] * self._variables[first + i] for i in root.nonzero()[0]))
                model.addCons(along * along <= square)
                for touch in tangents:
                    model.addCons(square >= 2 * touch * along - touch**2)
                squares.append(square / stretch)
        return total(squares)

    def _cap_by_motion(self, rho: Any) -> None:
        """ρ rises from its value at rest no faster than the steepest leaf. The LP sees no indicator's row."""
        scaled, model = self._scaled, self._model
        at_rest = scaled.linear.graph.propagate(scaled.offsets / scaled.weights)[-1]
        steepest = np.max(abs(scaled.leaves) @ np.ones(len(self._variables)) / scaled.weights)
        if steepest * TOLERANCE < 1:
            farthest = model.addVar()
            for index in np.unique(scaled.leaves.indices):
                model.addCons(self._variables[index] <= farthest)
                model.addCons(self._variables[index] >= -farthest)
            model.addCons(rho <= max(at_rest, 0.0) + steepest * farthest)

    def _add_leaf(self, leaf: int, rho: Any = 0.0, weight: float = 0.0) -> None:
        """If its switch is on, the leaf is at least `weight` times `rho`."""
        scaled, model, switch = self._scaled, self._model, self._switches[leaf]
        size = max(weight, 1.0)
        big_m = ((weight * scaled.most if weight else 0.0) - scaled.least[leaf]) / size
        if switch.getUbOriginal() == 0 or big_m < -abs(self._margin):
            return
        margin = self._margin * (1 + (big_m if big_m <= _LARGEST_M else 0.0))
        if scaled.linear.is_decided[leaf] or weight > _LARGEST_M:
            margin = 0.0
        shortfall = (weight * rho - self._row(scaled.leaves, leaf) - scaled.offsets[leaf]) / size + margin
        if big_m > _LARGEST_M:
            model.addConsIndicator(shortfall <= 0, switch)
        elif big_m + margin > 0:
            model.addCons(shortfall <= (big_m + margin) * (1 - switch))

    def _add_graph(self) -> list[Any]:
        """A switch for each node, tied to those of its children."""
        linear, model = self._scaled.linear, self._model
        graph, may_hold = linear.graph, self._scaled.ceilings >= 0
        if self._margin > 0:
            may_hold[: graph.leaf_count] &= ~linear.fails_as_written
        is_shared = np.bincount(graph.children, minlength=graph.node_count) > 1
        switches = [model.addVar(vtype="B", ub=float(bound)) for bound in may_hold]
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
