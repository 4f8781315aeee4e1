"""Turns rough routes into a plan that verifies, by sequential convex programming on the whole team."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from stl_planner.arrays import Bools, Floats
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import Verdict, verify
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.team.constraints import Constraints, Motion, Rows
from stl_planner.planning.team.options import OPTIMISER
from stl_planner.planning.team.subproblem import Cost, Subproblem

_STILL = 1e-7
_FINEST_LOOK = 0.08
"""Metres. A step is looked at every half radius of its way, but no more often than this."""
_DAMPING_GROWTH = 1.35
_MOST_ROBUSTNESS = 1e3


class Optimiser:
    """For one problem and one (samples, variables) `guess`, which need not obey the dynamics.

    It seeks the margins that `route` has, or else the guess. If it `keeps_rests`, a robot stands where the
    guess does, apart from a short time before and after moving.
    """

    def __init__(
        self,
        problem: PlanningProblem,
        guess: Floats,
        deadline: Deadline,
        route: Floats | None = None,
        keeps_rests: bool = True,
    ) -> None:
        self._problem, self._deadline, self._team = problem, deadline, problem.team
        self._guess = _committed(problem, guess)
        self._route = self._guess if route is None else route
        self._is_still = _rests(problem, self._guess) & keeps_rests
        self._subproblem = Subproblem(problem, self._is_still)
        ways = np.abs(np.diff(self._team.positions(self._guess), axis=0)).max(axis=0)
        looks = (ways / np.maximum(self._team.radii / 2, _FINEST_LOOK)).max()
        self._looks = int(np.clip(math.ceil(looks), 2, OPTIMISER.most_looks))
        self._constraints = self._constraints_at(self._looks)
        self.violation = math.inf
        """The least by which an iterate broke a constraint or the dynamics."""

    @property
    def has_rests(self) -> bool:
        return bool(self._is_still.any())

    def feasible(self) -> Verdict | None:
        """The verdict on the first plan near the guess that is satisfied."""
        cost = Cost(self._guess, _tracking_weights(self._problem))
        return next(self._plans(cost, OPTIMISER.iterations, OPTIMISER.damping), None)

    def cheaper(self) -> Iterator[Verdict]:
        """Satisfied plans, on the way from the guess to a local minimum of the mission's objective."""
        objective = self._problem.mission.objective
        weight = max(float(np.diag(objective.matrix).max()), objective.alpha / len(self._guess), 1e-9)
        weights = sparse.kron(sparse.eye(len(self._guess)), objective.matrix / weight, format="csr")
        cost = Cost(
            0 * self._guess, weights, objective.alpha / weight, min(objective.enough, _MOST_ROBUSTNESS)
        )
        return self._plans(cost, OPTIMISER.improving_iterations, OPTIMISER.damping, is_patient=True)

    def _constraints_at(self, looks: int) -> Constraints:
        return Constraints(self._problem, Motion(self._problem, self._route, looks), self._is_still)

    def _plans(
        self, cost: Cost, iterations: int, damping: float, is_patient: bool = False
    ) -> Iterator[Verdict]:
        table, stalled, small, near = self._guess, 0, OPTIMISER.small_margin, OPTIMISER.near
        for iteration in range(iterations + 1):
            rows = self._constraints.rows(Motion(self._problem, table, self._looks), small, near)
            breach, defect = _breach(rows), self._subproblem.defect(table)
            if breach <= 0 and defect < OPTIMISER.defect and (iteration or not is_patient):
                if (verdict := self._verified(table)).satisfied:
                    near = OPTIMISER.near + min(verdict.robustness, cost.enough)
                    yield verdict
                elif defect < OPTIMISER.defect / 10 and self._looks < 2 * OPTIMISER.most_looks:
                    self._looks *= 2
                    self._constraints = self._constraints_at(self._looks)
            violation = max(breach, defect)
            stalled = 0 if violation < (1 - OPTIMISER.progress) * self.violation else stalled + 1
            self.violation = min(self.violation, violation) if iteration else self.violation
            if (
                iteration == iterations
                or self._deadline.has_passed
                or (stalled > OPTIMISER.patience and not is_patient)
            ):
                return
            if stalled and not is_patient:
                damping, small = 4 * damping, small / 2
            self._deadline.spend(self._subproblem.size / 5)
            change = self._subproblem.step(table, rows, cost, damping) if self._subproblem.size else None
            if change is None:
                return
            table, damping = table + change, damping * _DAMPING_GROWTH

    def _verified(self, table: Floats) -> Verdict:
        """Feedback closes the last gaps in the dynamics."""
        problem = self._problem
        inputs = problem.tracking_inputs(table)
        for name, commitment in problem.commitments.items():
            if commitment.inputs is not None:
                inputs[: len(commitment.inputs), self._team.columns[name].inputs] = commitment.inputs[
                    : len(inputs)
                ]
        return verify(problem, inputs)


def optimised(
    problem: PlanningProblem, guess: Floats, deadline: Deadline, route: Floats | None = None
) -> Verdict | None:
    """A satisfied plan near a guess, with the same rests if it can. The arguments are an Optimiser's."""
    optimiser = Optimiser(problem, guess, deadline, route)
    verdict = optimiser.feasible()
    if verdict is None and optimiser.has_rests and not deadline.has_passed:
        return Optimiser(problem, guess, deadline, route, keeps_rests=False).feasible()
    return verdict


def _breach(rows: list[Rows]) -> float:
    return max([0.0, *[-float(each.value.min()) - 1e-12 for each in rows]])


def _committed(problem: PlanningProblem, route: Floats) -> Floats:
    """`route` from the problem's start, with the inputs to which robots are committed and their states."""
    team, route = problem.team, route.copy()
    route[0, : len(problem.start)] = problem.start
    for name, commitment in problem.commitments.items():
        if commitment.inputs is not None and len(inputs := commitment.inputs[: problem.steps]):
            own, robot = team.columns[name], team.members[name]
            states = robot.dynamics.roll_out(
                problem.start[own.states], inputs, problem.durations[: len(inputs)]
            )
            route[: len(states), own.states] = states
            route[: len(inputs), own.variables[states.shape[1] :]] = inputs
    return route


def _rests(problem: PlanningProblem, route: Floats) -> Bools:
    """The (robots, samples) steps in which a robot can be bound to rest, well away from any motion."""
    found, size = [], len(problem.start)
    for name, own in problem.team.columns.items():
        robot = problem.team.members[name]
        states, inputs = route[:, own.states], route[:, size:][:, own.inputs]
        coasted = robot.dynamics.step(states, np.tile(robot.rest_inputs, (len(route), 1)), problem.durations)
        changes = np.hstack(
            [coasted - states, np.diff(states, axis=0, append=states[-1:]), inputs - robot.rest_inputs]
        )
        moves = np.abs(changes).max(axis=1) > _STILL
        moves[0] |= (
            bool(robot.rate_limits)
            and np.abs(problem.inputs_before[own.inputs] - robot.rest_inputs).max() > _STILL
        )
        reach = math.ceil(OPTIMISER.settling / problem.mission.dt) + 1
        found.append(np.convolve(moves, np.ones(2 * reach + 1))[reach:-reach] == 0)
    return np.array(found)


def _tracking_weights(problem: PlanningProblem) -> sparse.spmatrix:
    """W for the distance from a route, and for how the speeds and inputs depart from it over time."""
    weights, is_speed = np.zeros((2, len(problem.team.variables)))
    for name, own in problem.team.columns.items():
        robot = problem.team.members[name]
        scales = np.array(
            [
                robot.extent(each) ** -2 * (each in robot.speeds + robot.model.inputs)
                for each in robot.variables
            ]
        )
        is_speed[own.variables], weights[own.variables] = scales, OPTIMISER.speed * scales
        weights[own.variables[robot.structure.pose]] = OPTIMISER.heading
        weights[own.position] = OPTIMISER.position
    samples, dt = problem.steps + 1, problem.mission.dt
    differences = sparse.diags([-1.0, 1.0], [0, 1], shape=(samples - 1, samples)) / dt
    smoothing = sparse.kron(differences.T @ differences, sparse.diags(OPTIMISER.smoothness * is_speed))
    return (sparse.kron(sparse.eye(samples), sparse.diags(weights)) + smoothing).tocsr()
