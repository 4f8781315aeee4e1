"""The trajectory NLP that `exact` and `smooth` share. They differ only in how they encode robustness.

With zₜ = (xₜ, uₜ) the states and inputs at sample t, and W the matrix of the mission's cost:

    minimise    Σₜ (Δtₜ / dt) zₜᵀ W zₜ  -  α ρ  +  c Σₜ sₜ
    subject to  xₜ₊₁ = f(zₜ, Δtₜ),   x₀ = start,   z within the limits, and so is each step's apex
                |uₜ - uₜ₋₁| ≤ what the rate limits allow,   u₋₁ = the inputs at the start
                ρ ≤ the robustness of the leaves h(zₜ) + sₜ        (the encoding)
                comfort ≤ ρ ≤ enough,   0 ≤ sₜ ≤ comfort
                a·p + b + sₜ ≥ comfort                             (half-planes on the position p)

The half-planes are the corridor through a map, and the limits of x and y. A sample may give up its comfort
margin at the price c, but no more than that, so the true robustness is at least 0. A whole mission has no
comfort and equal steps, which leaves the paper's problem. A brisk one adds the cost of reference.py.

The start with its inputs, the times, the comfort and the half-planes are parameters or bounds. So one NLP
serves every replan within a step, and a new one is built only when the formula or the horizon changes.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.deadline import Deadline
from stl_planner.planning.encoding.corridor import Corridor
from stl_planner.planning.encoding.graph import Graph
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.solvers.interface import Guess, Outcome, Solver, SolverOptions
from stl_planner.planning.solvers.ipopt import Instance, Ipopt, Strategy
from stl_planner.planning.solvers.prices import PENALTIES, comfort_price, effort_scale
from stl_planner.planning.solvers.reference import Reference
from stl_planner.planning.solvers.shift import Labels, Layout, NlpWarmStart
from stl_planner.planning.solvers.transcription import (
    BACK_OFF,
    LIMIT_EASING,
    back_off_signs,
    given_leaves,
    rate_limited_inputs,
    variable_bounds,
)

_SETTLED = 1e-3
"""The corridor is not renewed once a solve moves no variable by more than this."""
_NEAR_REFERENCE = 120
"""The most iterations from a reference. IPOPT stalls where that waits at the very centre of a circle."""


class Block(NamedTuple):
    """A column of unknowns or of rows, and what each entry belongs to."""

    entries: Symbolic
    labels: Labels


class Blocks(NamedTuple):
    """Parts of an NLP, by name. Equalities must be 0, and inequalities at least 0."""

    unknowns: dict[str, Block]
    equalities: dict[str, Block]
    inequalities: dict[str, Block]


class Start(NamedTuple):
    """The first values and the bounds of a block of unknowns."""

    values: Floats
    lower: Floats | float
    upper: Floats | float


class Encoding(ABC):
    """A way to keep the unknown ρ at or below the robustness of a graph, by smooth rows."""

    graph: Graph

    @abstractmethod
    def blocks(self, leaves: Symbolic, allowances: Symbolic, rho: Symbolic) -> Blocks:
        """Its own unknowns and rows. A leaf counts as its predicate's value plus its allowance."""

    @abstractmethod
    def start(self, leaves: Floats, carried: dict[str, Floats]) -> tuple[float, dict[str, Start]]:
        """The first ρ and its own unknowns' start, from the leaves' values.

        `carried` holds each block's values in an earlier solution, with NaN where there are none.
        """

    def can_resume(self, leaves: Floats, carried: dict[str, Floats]) -> bool:
        """Whether the earlier solution is a better start than the guess's trajectory alone."""
        return True

    @abstractmethod
    def strategy(self, rho: float, has_multipliers: bool) -> Strategy:
        """How to run IPOPT from a first point that has this ρ."""


class TrajectoryNlp:
    """The NLP of a problem. It also serves any other problem with the same `structure_of`."""

    def __init__(
        self, stage: Stage, problem: PlanningProblem, encoding: Encoding, is_replanning: bool
    ) -> None:
        self.stage, self.encoding = stage, encoding
        self._graph = graph = encoding.graph
        self._back_off_signs = back_off_signs(stage, problem)
        mission, samples, states = problem.mission, problem.steps + 1, len(problem.start)
        z, rho = ca.SX.sym("z", len(mission.robot.variables), samples), ca.SX.sym("rho")
        slack = ca.SX.sym("slack", samples) if problem.comfort else ca.SX(samples, 1)
        timing, offsets = (
            ca.SX.sym("timing", stage.function.nnz_in(1), samples),
            ca.SX.sym("offsets", graph.leaf_count),
        )
        after, table = stage.function.map(samples)(z, timing)

        weighted = ca.sparsify(ca.DM(mission.objective.matrix)) @ z
        cost = ca.dot(ca.sum1(z * weighted), timing[1, :] / mission.dt)
        cost += comfort_price(problem, effort_scale(problem)) * ca.sum1(slack)
        targets = ca.SX.sym("targets", z.size1(), samples * mission.is_brisk)
        weights = ca.SX.sym("weights", z.size1(), z.size1() * targets.size2())
        if mission.is_brisk:
            cost += ca.sum2(_weighted_square(z.size1()).map(samples)(weights, z - targets))
        root = np.arange(graph.node_count)[-1:]
        unknowns = {"z": Block(ca.vec(z), Labels.of_samples(samples, z.size1()))}
        defects = ca.vec(after[:, :-1] - z[:states, 1:])
        equalities = {"dynamics": Block(defects, Labels.of_samples(problem.steps, states))}
        inequalities: dict[str, Block] = {}
        if graph.constant is None:
            leaves = ca.vec(table)[(graph.leaf_step * len(stage.predicates) + graph.leaf_atom).tolist(), 0]
            encoded = encoding.blocks(leaves, offsets + slack[graph.leaf_step.tolist(), 0], rho)
            cost -= mission.objective.alpha * rho
            unknowns |= {"rho": Block(rho, Labels.of_nodes(root)), **encoded.unknowns}
            equalities |= encoded.equalities
            inequalities |= encoded.inequalities

        back_off, comfort = ca.SX.sym("back_off"), ca.SX.sym("comfort")
        planes = ca.SX.sym("planes", 3, problem.steps * Corridor.PLANES if mission.map else 0)
        if mission.map:
            inequalities |= self._wall_rows(problem, table, planes, slack - comfort, back_off)
        for _, column, sign, bound in stage.limits_on_steps(problem):
            # Eased, so that a robot that stands on its limit leaves the barrier an interior.
            inside = sign * (table[column, :-1].T - bound) + LIMIT_EASING
            inequalities[f"limit {sign:+g} of column {column}"] = Block(
                inside, Labels.of_samples(problem.steps, 1)
            )
        limited = rate_limited_inputs(problem)
        before, most_changes = ca.SX.sym("before", len(limited)), ca.SX.sym("most", len(limited), samples)
        if limited:
            inequalities |= _rate_rows(z[states:, :][limited, :], before, most_changes)
        if problem.comfort:
            unknowns["slack"] = Block(slack, Labels.of_samples(samples, 1))
            inequalities |= _limit_rows(problem, z, slack - comfort)

        self.layout = Layout(graph, _labels(unknowns), _labels(equalities | inequalities))
        self.ipopt = Ipopt(
            unknowns=ca.vertcat(*_entries(unknowns)),
            parameters=ca.veccat(
                timing, offsets, back_off, comfort, planes, before, most_changes, targets, weights
            ),
            cost=cost,
            equalities=_entries(equalities),
            inequalities=_entries(inequalities),
            is_replanning=is_replanning,
        )

    @staticmethod
    def structure_of(problem: PlanningProblem) -> tuple[object, ...]:
        """All that an NLP takes from a problem when it is built, within one mission."""
        limits = tuple(np.concatenate(problem.state_bounds)), bool(problem.comfort)
        return problem.term, problem.steps, problem.start_is_measured, problem.mission.map is None, limits

    def instance(self, problem: PlanningProblem, guess: Guess, back_off: float = BACK_OFF) -> Instance:
        """The first point, parameters, bounds and multipliers for solving `problem` from `guess`."""
        graph, mission, comfort = self._graph, problem.mission, problem.comfort
        timing = self.stage.parameters(problem)
        table = self.stage.evaluate(guess.variables, timing).table
        earlier, multipliers = np.full(self.ipopt.function.numel_in(0), np.nan), None
        if isinstance(guess.warm_start, NlpWarmStart):
            earlier, multipliers = guess.warm_start.shifted(self.layout, problem.first_step)
        carried = self.layout.split(earlier)

        leaves = table[graph.leaf_step, graph.leaf_atom]
        offsets = -back_off * self._back_off_signs[graph.leaf_step, graph.leaf_atom]
        # What the measured state has already met must not cap the margin of all that follows. Only the
        # witness's leaves are lifted so, or a goal that is barely entered would count as fully met.
        witness = graph.witness(graph.propagate(leaves))
        is_met = given_leaves(self.stage, graph, problem) & (leaves >= 0)
        offsets[witness[is_met[witness]]] = np.abs(table).max(initial=0) + comfort
        lower, upper = variable_bounds(problem)
        starts = {"z": Start(guess.variables.ravel(), lower.ravel(), upper.ravel())}
        slack = np.zeros(problem.steps + 1)
        if comfort:
            np.maximum.at(slack, graph.leaf_step[witness], comfort - (leaves + offsets)[witness])
            slack = np.where(np.isnan(carried["slack"]), np.minimum(slack, comfort), carried["slack"])
            starts["slack"] = Start(slack, 0.0, comfort)
        if graph.constant is None:
            leaves = leaves + offsets + slack[graph.leaf_step]
            if multipliers is not None and not self.encoding.can_resume(leaves, carried):
                return self.instance(problem, guess._replace(warm_start=None), back_off)
            rho, own = self.encoding.start(leaves, carried)
            is_timed = guess.reference is not None and mission.cost is None
            most = max(
                PENALTIES.brisk_share * PENALTIES.brisk_margin if is_timed else mission.objective.enough,
                comfort,
            )
            starts |= {"rho": Start(np.array([min(rho, most)]), comfort, most), **own}

        planes = np.zeros(0)
        if mission.map:
            planes = Corridor(mission.map, mission.robot.radius).planes(table[:-1, self.stage.hull])
        blocks = [np.broadcast_arrays(*starts[name]) for name in self.layout.unknowns]
        point, least, greatest = map(np.concatenate, zip(*blocks, strict=True))
        limited = rate_limited_inputs(problem)
        rates = problem.inputs_before[limited], problem.most_changes[:, limited].ravel()
        parameters = np.concatenate(
            [
                timing.ravel(),
                offsets,
                [back_off, comfort],
                planes.ravel(),
                *rates,
                *_tracked(problem, guess),
            ]
        )
        return Instance(point, parameters, least, greatest, multipliers)

    def _wall_rows(
        self, problem: PlanningProblem, table: Symbolic, planes: Symbolic, spare: Symbolic, back_off: Symbolic
    ) -> dict[str, Block]:
        """How far each corner of a step's hull lies inside each of the step's half-planes."""
        labels, blocks = Labels.of_samples(problem.steps, Corridor.PLANES), {}
        steps = labels.first.tolist()
        for corner, (x, y) in enumerate(self.stage.hull.tolist()):
            depth = (planes[0, :] * table[x, steps] + planes[1, :] * table[y, steps] + planes[2, :]).T
            rows = depth + spare[steps, 0] - back_off * self._back_off_signs[steps, x]
            # The first corner of the first step is the start. Where that was measured, it is no constraint.
            skip = Corridor.PLANES if corner == 0 and problem.start_is_measured else 0
            kept = labels._replace(first=labels.first[skip:], second=labels.second[skip:])
            blocks[f"walls at corner {corner}"] = Block(rows[skip:, 0], kept)
        return blocks


class NlpSolver(Solver):
    """Solves the trajectory NLP by IPOPT, to a local optimum or else to its last iterate."""

    def __init__(self, stage: Stage, options: SolverOptions | None = None) -> None:
        super().__init__(stage, options)
        self._built: dict[tuple[object, ...], TrajectoryNlp] = {}

    @abstractmethod
    def encoding(self, graph: Graph) -> Encoding:
        """How this method writes the graph's robustness."""

    def nlp(self, problem: PlanningProblem) -> TrajectoryNlp:
        """The problem's NLP. The last one is kept, since building one costs as much as a warm solve."""
        structure = TrajectoryNlp.structure_of(problem)
        if structure not in self._built:
            encoding = self.encoding(self.stage.graph(problem.term, problem.steps))
            self._built = {
                structure: TrajectoryNlp(self.stage, problem, encoding, self.options.is_replanning)
            }
        return self._built[structure]

    def solve(self, problem: PlanningProblem, guess: Guess, deadline: Deadline) -> Outcome:
        if self.stage.graph(problem.term, problem.steps).constant is False:
            return Outcome(None, "the spec is false on every trace")
        converged, iterations = None, 0
        for _ in range(self.options.corridor_rounds if problem.mission.map else 1):
            outcome, has_converged = self._run(problem, guess, deadline)
            iterations += outcome.iterations
            if outcome.variables is None or (converged is not None and not has_converged):
                break
            if has_converged:
                converged = outcome
            if np.abs(outcome.variables - guess.variables).max() < _SETTLED or deadline.has_passed:
                break
            guess = Guess(outcome.variables, reference=guess.reference)
        return replace(converged or outcome, iterations=iterations)

    def _run(self, problem: PlanningProblem, guess: Guess, deadline: Deadline) -> tuple[Outcome, bool]:
        """One run of IPOPT, and whether it converged."""
        nlp = self.nlp(problem)
        instance = nlp.instance(problem, guess)
        rho = nlp.layout.split(instance.point).get("rho", [0.0])[0]
        strategy = nlp.encoding.strategy(rho, instance.multipliers is not None)
        most = min(self.options.max_iterations, math.inf if guess.reference is None else _NEAR_REFERENCE)
        result = nlp.ipopt.solve(instance, strategy, deadline, int(most))
        if not np.isfinite(result.point).all():
            return Outcome(None, result.message, iterations=result.iterations), False
        outcome = Outcome(
            nlp.layout.split(result.point)["z"].reshape(guess.variables.shape),
            result.message,
            iterations=result.iterations,
            warm_start=NlpWarmStart(nlp.layout, problem.first_step, result.point, result.multipliers),
        )
        return outcome, result.converged


def _weighted_square(size: int) -> ca.Function:
    weights, error = ca.SX.sym("weights", size, size), ca.SX.sym("error", size)
    return ca.Function("weighted_square", [weights, error], [ca.bilin(weights, error, error)])


def _tracked(problem: PlanningProblem, guess: Guess) -> list[Floats]:
    """A brisk mission's targets and their weights, which are 0 for a guess without a reference."""
    if not problem.mission.is_brisk:
        return []
    reference = Reference.of(problem, guess.variables if guess.reference is None else guess.reference)
    return [reference.variables.ravel(), reference.weights.ravel() * (guess.reference is not None)]


def _position_limits(problem: PlanningProblem) -> tuple[tuple[int, float, float], ...]:
    """(variable, sign, bound) for each finite limit of x and y, where sign × (variable - bound) ≥ 0."""
    lower, upper = problem.state_bounds
    return tuple(
        (index, sign, float(bounds[index]))
        for index in problem.mission.robot.position
        for sign, bounds in ((1.0, lower), (-1.0, upper))
        if math.isfinite(bounds[index])
    )


def _limit_rows(problem: PlanningProblem, z: Symbolic, spare: Symbolic) -> dict[str, Block]:
    """The comfort margin from the limits of the position, at each sample after the first."""
    return {
        f"limit {sign:+g} of {index}": Block(
            sign * (z[index, 1:].T - bound) + spare[1:, 0], Labels.of_samples(problem.steps, 1)
        )
        for index, sign, bound in _position_limits(problem)
    }


def _rate_rows(inputs: Symbolic, before: Symbolic, most_changes: Symbolic) -> dict[str, Block]:
    """How much more each of the (inputs, samples) could rise, and fall, from the one before it."""
    changes, labels = inputs - ca.horzcat(before, inputs[:, :-1]), Labels.of_samples(*inputs.shape[::-1])
    return {
        "rises": Block(ca.vec(most_changes - changes), labels),
        "falls": Block(ca.vec(most_changes + changes), labels),
    }


def _entries(blocks: dict[str, Block]) -> list[Symbolic]:
    return [block.entries for block in blocks.values()]


def _labels(blocks: dict[str, Block]) -> dict[str, Labels]:
    return {name: block.labels for name, block in blocks.items()}
