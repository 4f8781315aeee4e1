"""One step of a mission in CasADi: the dynamics and every probe, with derivatives. Built once a spec."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats, Symbolic
from stl_planner.batched import Batched
from stl_planner.errors import LimitError
from stl_planner.logic.expression import Expression
from stl_planner.logic.term import (
    Kind,
    Term,
    all_of,
    atom,
    atoms_of,
    clauses_of,
    is_leaf,
    substitute,
    variables_of,
    walk,
)
from stl_planner.mission.mission import Mission
from stl_planner.planning.encoding.graph import Graph
from stl_planner.planning.encoding.lowering import Phase, SmoothPredicate, lower_leaf
from stl_planner.planning.encoding.unroll import unroll
from stl_planner.robots.robot import Robot
from stl_planner.world.faces import Face
from stl_planner.world.regions import Circle

UNDEFINED = -1e3
"""The value of a probe where it has none, as with the root of a negative number."""
_FRACTIONS = {Phase.SAMPLE: 0.0, Phase.MIDDLE: 0.5, Phase.END: 1.0}
_HALVES = {Phase.FIRST_HALF: (0.0, 0.25, 0.5), Phase.SECOND_HALF: (0.5, 0.75, 1.0)}


class Evaluation(NamedTuple):
    """A row for each sample."""

    after: Floats
    """The state that the step leads to."""
    table: Floats
    """Each probe's value."""


class Stage:
    """Serves the mission's own term, and any other made of its leaves, such as what is left of it.

    `function(variables, duration)` gives the next state and the column of probes, on CasADi symbols.
    With a map, `hull` names the table's columns that hold the corners of each step's triangle.
    """

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        robot = mission.robot
        self._lowered = _lowered_leaves(mission)
        phases = [Phase.SAMPLE, Phase.END] + ([] if robot.dynamics.is_straight else [Phase.APEX])
        axes = (Face(1.0, 0.0, 0.0), Face(0.0, 1.0, 0.0))
        corners = (
            [atom(SmoothPredicate(axis, phase=phase)) for phase in phases for axis in axes]
            if mission.map
            else []
        )
        self.atoms = list(
            dict.fromkeys(corners + [a for term in self._lowered.values() for a in atoms_of(term)])
        )
        self.predicates: list[SmoothPredicate] = [term.source for term in self.atoms]
        self.reads_state_alone = np.array(
            [p.phase is Phase.SAMPLE and p.variables.isdisjoint(robot.model.inputs) for p in self.predicates],
            dtype=bool,
        )
        self.hull = np.arange(len(corners)).reshape(-1, 2)
        self._variables, self._timing = ca.SX.sym("z", len(robot.variables)), ca.SX.sym("timing", 2)
        step = _Step(robot, self._variables, self._timing[1])
        self._outputs = [step.at(1.0)[: len(robot.model.states)], step.column(self.predicates)]
        self._values = Batched([self._variables, self._timing], self._outputs)
        self.function = self._values.function
        jacobians = [ca.jacobian(output, self._variables) for output in self._outputs]
        self.is_linear = not any(ca.depends_on(jacobian, self._variables) for jacobian in jacobians)
        self._slopes = Batched([self._variables, self._timing], [jacobian.T for jacobian in jacobians])
        self.graph: Callable[[Term, int], Graph] = lru_cache(maxsize=2)(self._graph)
        """The robustness graph of a term on so many steps, over this stage's table."""

    def origin_of(self, column: int) -> str:
        """The region or comparison from which a column of the table comes, in words."""
        shape = self.predicates[column].shape
        names = [name for name, region in self.mission.regions.items() if region == shape]
        return f"the region '{names[0]}'" if names else f"`{shape}`"

    def lower(self, term: Term) -> Term:
        """`term` over probes."""
        return substitute(term, lambda leaf: self._lowered[leaf])

    def _graph(self, term: Term, steps: int) -> Graph:
        clauses = clauses_of(term)
        needed = [clause for clause in clauses if not self._is_implied(clause, clauses, steps)]
        return unroll(self.lower(all_of(*needed)), steps, atoms=self.atoms)

    def _is_implied(self, clause: Term, clauses: tuple[Term, ...], steps: int) -> bool:
        """Whether another clause asks the same of the motion that this one asks of its samples."""
        if clause.kind is not Kind.ALWAYS or not clause.operands[0].is_instant:
            return False
        return variables_of(clause).isdisjoint(self.mission.robot.model.inputs) and any(
            other.kind is Kind.ALWAYS
            and other.operands[0].kind is Kind.ALONG
            and other.operands[0].operands == clause.operands
            and other.first <= min(clause.first, other.last_at(0, steps))
            and other.last_at(0, steps) + 1 >= clause.last_at(0, steps)
            for other in clauses
        )

    def evaluate(self, variables: Floats, timing: Floats) -> Evaluation:
        after, table = self._values(variables, timing)
        if not np.isfinite(table.sum()):
            table = np.nan_to_num(table, nan=UNDEFINED, posinf=-UNDEFINED, neginf=UNDEFINED)
        return Evaluation(after, table)

    def slopes(self, variables: Floats, timing: Floats) -> Evaluation:
        """The Jacobians, indexed by sample, then output, then variable."""
        slopes = [
            np.reshape(part, (len(variables), -1, variables.shape[1]))
            for part in self._slopes(variables, timing)
        ]
        return Evaluation(*[_finite(part) for part in slopes])

    def curvature(self, variables: Floats, timing: Floats, weights: Evaluation) -> Floats:
        """The Hessian, at each sample, of the outputs summed with `weights`."""
        (hessians,) = self._curvature(variables, timing, *weights)
        return _finite(hessians).reshape(len(variables), variables.shape[1], -1)

    @cached_property
    def _curvature(self) -> Batched:
        weights = [ca.SX.sym("w", output.numel()) for output in self._outputs]
        total = sum(ca.dot(weight, output) for weight, output in zip(weights, self._outputs, strict=True))
        return Batched([self._variables, self._timing, *weights], [ca.hessian(total, self._variables)[0]])


def _lowered_leaves(mission: Mission) -> dict[Term, Term]:
    """Raises LimitError as soon as the probes are too many to build in a few seconds."""
    lowered: dict[Term, Term] = {}
    seen: set[Term] = set()
    operations = 0
    for leaf in filter(is_leaf, walk(mission.term, is_leaf)):
        lowered[leaf] = lower_leaf(leaf, mission)
        fresh = set(atoms_of(lowered[leaf])) - seen
        seen |= fresh
        operations += sum(getattr(predicate.source.shape, "size", 1) for predicate in fresh)
        if operations > limits.OPERATIONS:
            raise LimitError(
                f"one step of the spec takes more than {limits.OPERATIONS:,} operations, which is the limit"
            )
    return lowered


def _finite(values: Floats) -> Floats:
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


class _Step:
    """The symbolic motion of one step, and the probes' values on it."""

    def __init__(self, robot: Robot, variables: Symbolic, duration: Symbolic) -> None:
        self.robot, self.duration = robot, duration
        self.state, self.control = ca.vertsplit(variables, [0, len(robot.model.states), len(robot.variables)])
        self._points = {0.0: variables}

    def at(self, fraction: float) -> Symbolic:
        if fraction not in self._points:
            state = self.robot.dynamics.symbolic_step(self.state, self.control, fraction * self.duration)
            self._points[fraction] = ca.vertcat(state, self.control)
        return self._points[fraction]

    def point(self, phase: Phase) -> Symbolic:
        if phase is not Phase.APEX:
            return self.at(_FRACTIONS[phase])
        chord = (self.at(0.0) + self.at(1.0)) / 2
        return chord + self.robot.model.hull_factor(self.control, self.duration) * (self.at(0.5) - chord)

    def column(self, predicates: list[SmoothPredicate]) -> Symbolic:
        """All probes' values. Those of one kind and phase are computed as one vector, which builds faster."""
        groups: dict[tuple[type, Phase], list[int]] = {}
        for index, predicate in enumerate(predicates):
            kind = Expression if isinstance(predicate.shape, Expression) else type(predicate.shape)
            groups.setdefault((kind, predicate.phase), []).append(index)
        column = ca.SX(len(predicates), 1)
        for (kind, phase), indices in groups.items():
            shapes = [predicates[index].shape for index in indices]
            read = {Face: self._faces, Circle: self._squared_distances, Expression: self._expressions}[kind]
            if phase in _HALVES:
                first, middle, last = (read(shapes, self.at(fraction)) for fraction in _HALVES[phase])  # type: ignore[operator]
                column[indices] = 2 * middle - (first + last) / 2
            else:
                column[indices] = read(shapes, self.point(phase))  # type: ignore[operator]
            if kind is Circle:
                radii = ca.DM([shape.radius for shape in shapes if isinstance(shape, Circle)])
                column[indices] = radii - _root(column[indices], radii / 4 if phase in _HALVES else None)
        signs, offsets = (
            [getattr(predicate, name) for predicate in predicates] for name in ("sign", "offset")
        )
        return ca.DM(signs) * column - ca.DM(offsets) if predicates else column

    def _faces(self, faces: list[Face], point: Symbolic) -> Symbolic:
        columns = [
            ca.DM(column) for column in zip(*[(f.normal_x, f.normal_y, f.offset) for f in faces], strict=True)
        ]
        return Face(*columns).depth(*[point[index] for index in self.robot.position])

    def _squared_distances(self, circles: list[Circle], point: Symbolic) -> Symbolic:
        """Squares, since along a straight line they are exactly parabolas."""
        centers = zip(*[circle.center for circle in circles], strict=True)
        return sum(
            (point[index] - ca.DM(axis)) ** 2
            for index, axis in zip(self.robot.position, centers, strict=True)
        )

    def _expressions(self, expressions: list[Expression], point: Symbolic) -> Symbolic:
        values = dict(zip(self.robot.variables, ca.vertsplit(point), strict=True))
        return ca.vertcat(*[expression.evaluate(values, ca) for expression in expressions])


def _root(square: Symbolic, straight_below: Symbolic | None) -> Symbolic:
    """A square root with a slope at zero. A control value can be negative, so there it goes on as a line."""
    if straight_below is None:
        return ca.sqrt(square + 1e-14)
    knee = straight_below**2
    return ca.sqrt(ca.fmax(square, knee)) + ca.fmin(square - knee, 0) / (2 * straight_below)
