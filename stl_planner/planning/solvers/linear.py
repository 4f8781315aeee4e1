"""A linear problem as matrices, with the bounds that its limits imply."""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy import sparse

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.errors import MissionError
from stl_planner.logic.term import Term, atoms_of
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.infeasibility.reachability import loosest_changes
from stl_planner.planning.solvers.transcription import LIMIT_EASING, rate_limited_inputs, variable_bounds

_ROUNDING = 1e-14
"""The floating-point error allowed for in a sum, as a fraction of its terms. Bounds are widened by it."""


class LinearProblem:
    """Over the variables z, flattened sample by sample. Raises MissionError if the problem is not linear.

    The dynamics are `steps @ z = drift`. Other rows are over d = z - `centre`, the deviation from the start,
    so that map coordinates cost no digits. The graph's leaves are `leaves @ d + offsets`, and the rate
    limits hold, as do the states' limits between samples, if `limits @ d + limit_offsets >= 0`.
    """

    def __init__(self, stage: Stage, problem: PlanningProblem) -> None:
        _require_linear(stage)
        self.stage, self.problem, self.graph = stage, problem, stage.graph(problem.term, problem.steps)
        self.lower, self.upper = variable_bounds(problem)
        count, (samples, width) = len(problem.start), self.lower.shape
        idle = np.clip(0.0, self.lower[:, count:], self.upper[:, count:])
        self.centre = np.hstack([np.tile(problem.start, (samples, 1)), idle])
        self.coasting = self.driven(idle)
        """The trajectory with the least inputs."""
        self._parameters = stage.parameters(problem)
        values, slopes = (f(self.centre, self._parameters) for f in (stage.evaluate, stage.slopes))
        following = sparse.kron(sparse.eye(problem.steps, samples, 1), sparse.eye(count, width))
        self.steps = (following - sparse.block_diag(list(slopes.after), "csr")[:-count]).tocsr()
        self.drift = stage.evaluate(np.zeros_like(self.centre), self._parameters).after[:-1].ravel()
        self.gains = _gains(slopes.after)
        """The most that inputs of norm 1 move each variable, as (samples, variables)."""
        self.low, self.high = self.lower - self.centre, self.upper - self.centre
        """The deviations that can be reached from the start within the limits."""
        for step in range(problem.steps):
            moved = values.after[step] - problem.start
            least, most = self._image(slopes.after[step], moved, step)
            self.low[step + 1, :count] = np.maximum(self.low[step + 1, :count], least)
            self.high[step + 1, :count] = np.minimum(self.high[step + 1, :count], most)

        at = self.graph.leaf_step, self.graph.leaf_atom
        self._slopes, self.offsets = slopes.table[at], values.table[at]
        self.leaves = _rows(self._slopes, at[0], samples)
        self.leaf_gains = abs(self.leaves) @ self.gains.ravel()
        self.is_decided = self.leaf_gains == 0
        """Whether the start and the time alone give a leaf its value."""
        self.rounding = _ROUNDING * (abs(self.leaves) @ np.abs(self.centre).ravel() + np.abs(self.offsets))
        """The floating-point error in each leaf."""
        self.leaf_least, self.leaf_most = self._image(self._slopes, self.offsets, at[0])
        """What each leaf can reach from the start within the limits."""
        coasting = self.leaf_values(self.coasting)
        strict, lenient = (columns[at[1]] for columns in _strictness(stage, problem.term))
        self.leaf_most[self.is_decided & (coasting == 0) & ~lenient] = -np.inf
        self.fails_as_written = self.is_decided & ((coasting < 0) | ((coasting == 0) & strict))
        """The decided leaves that the verifier may refuse, even if they miss by no more than rounding."""

        limits = stage.limits_on_steps(problem)
        steps = np.tile(np.arange(problem.steps), len(limits))
        _, columns, signs, bounds = np.repeat(np.reshape(limits, (-1, 4)), problem.steps, axis=0).T
        at = steps, columns.astype(np.intp)
        rates, rate_offsets, leeway = self._rate_rows()
        self.limits = sparse.vstack([_rows(signs[:, None] * slopes.table[at], steps, samples), rates], "csr")
        self.limit_offsets = np.append(signs * (values.table[at] - bounds) + LIMIT_EASING, rate_offsets)
        self.limit_leeway = np.append(np.zeros(len(steps)), leeway)
        """By how much each of those rows is eased in a proof, for the loosest reading of a rate limit."""

    @property
    def restriction(self) -> str:
        """What the rows ask beyond the mission, in words. If nothing, their optimum is the mission's."""
        mission, causes = self.problem.mission, []
        if mission.safety == "continuous":
            causes.append("keep a sufficient condition for safety between samples")
        atoms = [term.atom for term in atoms_of(self.problem.term)]
        if mission.robot.radius > 0 and any(a.negated and a.region(mission.environment) for a in atoms):
            causes.append("keep the robot's disc behind a half-plane at each corner")
        return " and ".join(causes)

    def driven(self, inputs: Floats) -> Floats:
        """The (samples, variables) trajectory that these inputs give."""
        problem = self.problem
        states = problem.mission.robot.dynamics.roll_out(problem.start, inputs, problem.durations[:-1])
        return np.hstack([states, inputs])

    def leaf_values(self, variables: Floats) -> Floats:
        table = self.stage.evaluate(variables, self._parameters).table
        return table[self.graph.leaf_step, self.graph.leaf_atom]

    def robustness(self, variables: Floats) -> float:
        """The part of a plan's robustness that the objective rewards, by the graph."""
        if self.graph.constant is not None:
            return 0.0
        root = self.graph.propagate(self.leaf_values(variables))[-1]
        return float(np.clip(root, 0.0, self.problem.mission.objective.enough))

    def objective(self, variables: Floats) -> float:
        return self.problem.mission.objective.value(variables, self.robustness(variables))

    def ceilings(self) -> Floats:
        """For each node, a robustness that it cannot exceed."""
        graph = self.graph
        most = np.append(self.leaf_most, np.empty(len(graph.is_max)))
        for node, is_max in enumerate(graph.is_max, graph.leaf_count):
            children = graph.children_of(node)
            if is_max:
                most[node] = most[children].max()
            else:
                most[node] = min(
                    most[children].min(), self._half_width(children[children < graph.leaf_count])
                )
        return most

    def _rate_rows(self) -> tuple[sparse.csr_matrix, Floats, Floats]:
        """The rows, offsets and leeway that bound the rise, and then the fall, of each rate-limited input."""
        problem, (samples, width) = self.problem, self.centre.shape
        count, limited = len(problem.start), rate_limited_inputs(problem)
        differences = sparse.eye(samples) - sparse.eye(samples, k=-1)
        changes = sparse.kron(differences, sparse.csr_matrix(np.eye(width)[count:][limited]), "csr")
        at_centre = np.diff(self.centre[:, count:], axis=0, prepend=problem.inputs_before[None])
        at_centre, most, loosest = (
            table[:, limited].ravel() for table in (at_centre, problem.most_changes, loosest_changes(problem))
        )
        offsets = np.append(most - at_centre, most + at_centre)
        return sparse.vstack([-changes, changes], "csr"), offsets, np.tile(loosest - most, 2)

    def _half_width(self, leaves: Ints) -> float:
        """Two leaves with opposite slopes, such as a box's sides, cannot both exceed their mean."""
        seen: dict[tuple[float, ...], float] = {}
        least = np.inf
        for leaf in leaves:
            step, slope = self.graph.leaf_step[leaf], self._slopes[leaf]
            offset = self.offsets[leaf] + self.rounding[leaf]
            least = min(least, (offset + seen.get((step, *-slope), np.inf)) / 2)
            seen[(step, *slope)] = offset
        return least

    def _image(self, slopes: Floats, offsets: Floats, step: int | Ints) -> tuple[Floats, Floats]:
        """The range of each affine row on the reachable deviations at its step, rounded outwards."""
        ends = [slopes * np.where(slopes == 0, 0.0, end[step]) for end in (self.low, self.high)]
        size = np.abs(slopes * self.centre[step]).sum(axis=1) + np.abs(offsets)
        least, most = (
            terms.sum(axis=1) + offsets + sign * _ROUNDING * (size + np.abs(terms).sum(axis=1))
            for sign, terms in ((-1, np.minimum(*ends)), (1, np.maximum(*ends)))
        )
        return least, most


def _rows(slopes: Floats, steps: Ints, samples: int) -> sparse.csr_matrix:
    """Rows over all samples' variables, from each row's slopes at its own step."""
    (count, width), (row, column) = slopes.shape, np.nonzero(slopes)
    entries = slopes[row, column], (row, steps[row] * width + column)
    return sparse.csr_matrix(entries, (count, samples * width))


def _gains(jacobians: Floats) -> Floats:
    """The root of the controllability Gramian's diagonal at each sample, with 1 for each input."""
    samples, count, width = jacobians.shape
    gramian, gains = np.diag(np.arange(width) >= count).astype(float), np.empty((samples, width))
    for step, jacobian in enumerate(jacobians):
        gains[step] = np.sqrt(np.abs(gramian.diagonal()))
        gramian[:count, :count] = jacobian @ gramian @ jacobian.T
    return gains


def _strictness(stage: Stage, term: Term) -> tuple[Bools, Bools]:
    """For each column of the stage's table: whether it serves an atom that fails at 0, and one that holds."""
    columns = {atom: column for column, atom in enumerate(stage.atoms)}
    strict, lenient = np.zeros((2, len(columns)), dtype=bool)
    for part in atoms_of(term):
        pieces = [columns[piece] for piece in atoms_of(stage.lower_leaf(part)) if piece in columns]
        (strict if part.atom.is_strict else lenient)[pieces] = True
    return strict, lenient | ~strict


def _require_linear(stage: Stage) -> None:
    mission = stage.mission
    after, table = _curved_outputs(stage.function)
    if mission.map is not None:
        cause = "this one has a map"
    elif after:
        cause = f"the dynamics of a {mission.robot.model.name} are not linear"
    elif table:
        cause = f"{stage.origin_of(min(table))} is not linear"
    else:
        return
    raise MissionError(f"the method micp needs a linear mission with no map, but {cause}; use auto or exact")


def _curved_outputs(function: ca.Function) -> list[list[int]]:
    """The entries of each output column that are not affine in the first input.

    It reads the operations, since `wrap` and other functions that jump have a constant derivative too.
    """
    degrees = [0] * function.sz_w()
    curved: list[list[int]] = [[] for _ in range(function.n_out())]
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == ca.OP_OUTPUT:
            if degrees[sources[0]] > 1:
                curved[targets[0]].append(function.sparsity_out(targets[0]).row(targets[1]))
            continue
        operands = [int(sources[0] == 0)] if operation == ca.OP_INPUT else [degrees[at] for at in sources]
        if operation in (ca.OP_INPUT, ca.OP_ASSIGN, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE):
            degree = max(operands)
        elif operation == ca.OP_MUL or (operation == ca.OP_DIV and not operands[1]):
            degree = min(sum(operands), 2)
        else:
            degree = 2 * any(operands)
        for target in targets:
            degrees[target] = degree
    return curved
