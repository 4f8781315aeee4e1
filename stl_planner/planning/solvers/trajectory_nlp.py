"""The trajectory NLP that `exact` and `smooth` share. They differ only in how they write robustness."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.corridor import Corridor
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.ipopt import Instance, Ipopt, Strategy
from stl_planner.planning.solvers.outcome import Outcome
from stl_planner.planning.solvers.transcription import BACK_OFF, back_off_signs, variable_bounds

_CORRIDOR_ROUNDS = 5
_SETTLED = 1e-3


class Encoding(NamedTuple):
    """Robustness as further unknowns, with rows that must be zero and rows that must not be negative."""

    unknowns: Symbolic
    equalities: Symbolic
    inequalities: Symbolic


class Auxiliaries(NamedTuple):
    """The starting values and the bounds of an encoding's unknowns."""

    point: Floats
    lower: Floats
    upper: Floats


class TrajectoryNlp(ABC):
    """The unknowns are the variables sample by sample, the robustness ρ, and then the encoding's own."""

    def __init__(self, stage: Stage, problem: PlanningProblem) -> None:
        self.stage, self.problem = stage, problem
        self.graph = graph = stage.graph(problem.term, problem.steps)
        mission = problem.mission
        self._back_off = back_off_signs(stage, problem)
        variables = ca.SX.sym("z", len(mission.robot.variables), problem.steps + 1)
        rho, back_off = ca.SX.sym("rho"), ca.SX.sym("hair")
        after, table = stage.function.map(problem.steps + 1)(variables, problem.timing.T)
        defects = ca.vec(after[:, :-1] - variables[: len(problem.start), 1:])
        cost = ca.dot(variables, ca.sparsify(ca.DM(mission.objective.matrix)) @ variables)
        encoding = Encoding(*[ca.SX(0, 1)] * 3)
        if graph.constant is None:
            leaves = ca.vec(table)[(graph.leaf_step * len(stage.predicates) + graph.leaf_atom).tolist(), 0]
            encoding = self._encode(leaves - back_off * self._back_off[graph.leaf_step, graph.leaf_atom], rho)
            cost -= mission.objective.alpha * rho
        planes, clearances = self._corridor_rows(table, back_off)
        self.solver = Ipopt(
            ca.vertcat(ca.vec(variables), rho, encoding.unknowns),
            ca.vertcat(back_off, planes),
            cost,
            ca.vertcat(defects, encoding.equalities),
            ca.vertcat(encoding.inequalities, clearances),
        )

    @abstractmethod
    def _encode(self, leaves: Symbolic, rho: Symbolic) -> Encoding:
        """Rows that keep `rho` at or below the root's robustness."""

    @abstractmethod
    def _auxiliaries(self, table: Floats) -> tuple[float, Auxiliaries]:
        """The root's robustness on a table of probes, and the encoding's unknowns there."""

    @abstractmethod
    def _strategy(self, robustness: float) -> Strategy:
        """How to run IPOPT from a guess that has this robustness."""

    def warm_start(self, start: Floats, guess: Floats, back_off: float = BACK_OFF) -> Instance:
        """The NLP's point, parameters and bounds at the trajectory `guess`."""
        table = self.stage.evaluate(guess, self.problem.timing).table
        rho, most, auxiliaries = 0.0, 0.0, Auxiliaries(*np.zeros((3, 0)))
        if self.graph.constant is None:
            rho, auxiliaries = self._auxiliaries(table - back_off * self._back_off)
            most = self.problem.mission.objective.enough
        lower, upper = variable_bounds(self.problem, start)
        return Instance(
            np.concatenate([guess.ravel(), [min(rho, most)], auxiliaries.point]),
            np.concatenate([[back_off], self._planes(table)]),
            np.concatenate([lower.ravel(), [0.0], auxiliaries.lower]),
            np.concatenate([upper.ravel(), [most], auxiliaries.upper]),
        )

    def solve(self, start: Floats, guess: Floats, deadline: Deadline, max_iterations: int = 3000) -> Outcome:
        """A local optimum near `guess`, or the last iterate. With a map, corridors follow the solution."""
        if self.graph.constant is False:
            return Outcome(None, "the spec is false on every trace")
        outcome = None
        for _ in range(1 if self.problem.mission.map is None else _CORRIDOR_ROUNDS):
            instance = self.warm_start(start, guess)
            strategy = self._strategy(instance.point[guess.size])
            solution = self.solver.solve(instance, strategy, deadline, max_iterations)
            variables = solution.point[: guess.size].reshape(guess.shape)
            if not np.isfinite(variables).all():
                return outcome or Outcome(None, solution.message)
            if outcome is not None and not solution.converged:
                break
            moved, guess = np.abs(variables - guess).max(), variables
            if solution.converged:
                outcome = Outcome(variables, solution.message)
            if moved < _SETTLED or deadline.has_passed:
                break
        return outcome or Outcome(guess, solution.message)

    def _corridor_rows(self, table: Symbolic, back_off: Symbolic) -> tuple[Symbolic, Symbolic]:
        """The planes as parameters, and how far inside each of its step's planes each corner lies."""
        mission, steps = self.problem.mission, self.problem.steps
        if mission.map is None:
            return ca.SX(0, 1), ca.SX(0, 1)
        self._corridor = Corridor(mission.map, mission.robot.radius)
        planes = ca.SX.sym("planes", 3, steps * Corridor.PLANES)
        owner = np.repeat(np.arange(steps), Corridor.PLANES).tolist()
        rows = [
            planes[0, :] * table[x, owner]
            + planes[1, :] * table[y, owner]
            + planes[2, :]
            - back_off * self._back_off[owner, x][None, :]
            for x, y in self.stage.hull.tolist()
        ]
        return ca.vec(planes), ca.horzcat(*rows).T

    def _planes(self, table: Floats) -> Floats:
        if self.problem.mission.map is None:
            return np.zeros(0)
        return self._corridor.planes(table[:-1, self.stage.hull]).ravel()
