"""The paper's own stack: its Algorithm 1 as written, on Drake with SNOPT, for missions that are linear.

Robustness is a tree in which nothing is shared, with a variable for each node. Every cost and constraint is
one of Drake's native bindings, so SNOPT never calls back into Python.
"""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.paper_missions import paper_mission
from stl_planner.arrays import Floats
from stl_planner.logic.term import UNIVERSAL, Kind, Term
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.interface import Outcome
from stl_planner.planning.solvers.linear import LinearProblem

TOLERANCE = 1e-3
"""SNOPT meets each row to 1e-6 and does not back off, and rolling out its inputs adds the errors up."""
_LIMITS = {
    "Major iterations limit": 100_000,
    "Minor iterations limit": 100_000,
    "Iterations limit": 100_000_000,
}


class Leaf(NamedTuple):
    atom: Term
    step: int


class Node(NamedTuple):
    is_max: bool
    children: list[Node | Leaf]


def is_available() -> bool:
    return importlib.util.find_spec("pydrake") is not None


def tree_of(term: Term, step: int, steps: int) -> Node | Leaf:
    """The robustness tree of `term` at `step`, with each node merged into a parent of its own kind."""
    if term.kind is Kind.ATOM:
        return Leaf(term, step)
    is_max = term.kind not in UNIVERSAL
    if term.kind in (Kind.AND, Kind.OR):
        return _merged(is_max, [tree_of(operand, step, steps) for operand in term.operands])
    options = []
    for when in range(step + term.first, step + term.last_at(step, steps) + 1):
        held = [tree_of(left, before, steps) for left in term.operands[:-1] for before in range(step, when)]
        options.append(_merged(not is_max, [tree_of(term.operands[-1], when, steps), *held]))
    return _merged(is_max, options)


def _merged(is_max: bool, parts: list[Node | Leaf]) -> Node | Leaf:
    children: list[Node | Leaf] = []
    for part in parts:
        children += part.children if isinstance(part, Node) and part.is_max == is_max else [part]
    return children[0] if len(children) == 1 else Node(is_max, children)


class Peer:
    """Drake's program for a mission, with the paper's warm start from the trajectory `guess`."""

    def __init__(self, mission: Mission, guess: Floats) -> None:
        # By name, since Drake is optional and its type stubs refuse NumPy's arrays.
        self._solvers = solvers = importlib.import_module("pydrake.solvers")
        stage, problem = Stage(mission), PlanningProblem.of(mission)
        linear = LinearProblem(stage, problem)
        self.program = program = solvers.MathematicalProgram()
        self._variables = program.NewContinuousVariables(*guess.shape, "z")
        flat = self._variables.ravel()
        program.SetInitialGuess(flat, guess.ravel())
        program.AddBoundingBoxConstraint(linear.lower.ravel(), linear.upper.ravel(), flat)
        program.AddLinearEqualityConstraint(linear.steps.tocsc(), linear.drift, flat)
        costly = np.flatnonzero(mission.objective.matrix.any(axis=0))
        hessian = 2 * mission.objective.matrix[np.ix_(costly, costly)]
        for sample in self._variables:
            program.AddQuadraticCost(hessian, np.zeros(len(costly)), sample[costly], is_convex=True)
        origin = np.zeros_like(guess)
        self._columns = {atom: column for column, atom in enumerate(stage.atoms)}
        self._slopes = stage.slopes(origin, problem.timing).table
        self._offsets = stage.evaluate(origin, problem.timing).table
        self._table = stage.evaluate(guess, problem.timing).table
        root, self.start_robustness = self._add(tree_of(stage.lower(problem.term), 0, problem.steps))
        program.AddBoundingBoxConstraint(0.0, mission.objective.enough, root)
        program.AddLinearCost([-mission.objective.alpha], 0.0, [root])
        self._solver, self._options = solvers.SnoptSolver(), solvers.SolverOptions()
        for name, value in {**_LIMITS, "Superbasics limit": program.num_vars() + 1}.items():
            self._options.SetOption(self._solver.solver_id(), name, value)

    def solve(self) -> Outcome:
        result = self._solver.Solve(self.program, None, self._options)
        variables = result.GetSolution(self._variables.ravel()).reshape(self._variables.shape)
        return Outcome(variables, f"SNOPT: info {result.get_solver_details().info}")

    def _add(self, node: Node | Leaf) -> tuple[Any, float]:
        """The node's variable, and its true robustness on the guess, at which it starts."""
        program = self.program
        (rho,) = program.NewContinuousVariables(1, "rho")
        if isinstance(node, Leaf):
            at = node.step, self._columns[node.atom]
            used = np.flatnonzero(self._slopes[at])
            self._at_least(
                [*self._slopes[at][used], -1.0], [*self._variables[node.step, used], rho], -self._offsets[at]
            )
            value = self._table[at]
        else:
            children, values = zip(*map(self._add, node.children), strict=True)
            value = max(values) if node.is_max else min(values)
            if node.is_max:
                self._below_a_mix(rho, children, values.index(value))
            else:
                for child in children:
                    self._at_least([1.0, -1.0], [child, rho], 0.0)
        program.SetInitialGuess(rho, value)
        return rho, value

    def _at_least(self, row: list[float], variables: list[Any], bound: float) -> None:
        self.program.AddLinearConstraint(np.array([row]), [bound], [np.inf], np.array(variables))

    def _below_a_mix(self, rho: Any, children: tuple[Any, ...], best: int) -> None:
        program, count = self.program, len(children)
        weights = program.NewContinuousVariables(count, "lambda")
        program.SetInitialGuess(weights, np.eye(count)[best])
        program.AddBoundingBoxConstraint(0.0, np.inf, weights)
        program.AddLinearEqualityConstraint(np.ones((1, count)), [1.0], weights)
        products = np.pad(np.kron([[0.0, 1.0], [1.0, 0.0]], np.eye(count)), (0, 1))
        program.AddQuadraticConstraint(
            products,
            np.append(np.zeros(2 * count), -1.0),
            0.0,
            np.inf,
            np.array([*weights, *children, rho]),
            self._solvers.QuadraticConstraint.HessianType.kIndefinite,
        )


def prepare(name: str, steps: int, guess: Floats) -> Callable[[], Outcome]:
    """Builds the program, which is not timed, and returns the solve, which is."""
    return Peer(paper_mission(name, steps), guess).solve
