"""One step of a mission in CasADi: the dynamics and every smooth predicate, with derivatives."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats, Ints, Symbolic
from stl_planner.batched import Batched
from stl_planner.errors import LimitError
from stl_planner.geometry.samples import Samples
from stl_planner.geometry.smooth import Coordinate, HalfPlane, SmoothFunction
from stl_planner.logic.atoms.atom import Environment
from stl_planner.logic.atoms.region import RegionAtom
from stl_planner.logic.smooth_predicate import Frame, Phase, SmoothPredicate
from stl_planner.logic.term import (
    Kind,
    Term,
    all_of,
    atoms_of,
    clauses_of,
    leaf_of,
    substitute,
    variables_of,
)
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.mission.wording import described
from stl_planner.planning.encoding.frames import FrameParameters
from stl_planner.planning.encoding.graph import Graph
from stl_planner.planning.encoding.lowering import lower_leaf
from stl_planner.planning.encoding.unroll import unroll
from stl_planner.robots.robot import Robot

UNDEFINED = -1e3
"""The value of a predicate where it has none, as with the root of a negative number."""
_FRACTIONS = {Phase.SAMPLE: 0.0, Phase.MIDDLE: 0.5, Phase.APEX: 0.5, Phase.END: 1.0}
_HALVES = {Phase.FIRST_HALF: (0.0, 0.25, 0.5), Phase.SECOND_HALF: (0.5, 0.75, 1.0)}
_BEND_SHARES = {**dict.fromkeys(Phase, 0.5), Phase.SAMPLE: 0.0, Phase.END: 0.0}
"""The control values of 2 s (1 - s), by which a frame's bend lowers a predicate along a step."""


class Evaluation(NamedTuple):
    """The stage's two outputs, or their derivatives or weights, with a row for each sample."""

    after: Floats
    """The state that the step leads to."""
    table: Floats
    """Each smooth predicate's value."""


class StepLimit(NamedTuple):
    """sign · (h - bound) >= 0 on every step, where h is the table's `column`: a state at the step's apex."""

    state: int
    column: int
    sign: float
    bound: float


class Stage:
    """The functions of one step (one stage of the optimal control problem), with their derivatives.

    For the variables z = (x, u) of a sample and its `parameters`, `function` gives the next state f(z) and
    the column h(z) of all smooth predicates, on CasADi symbols. The methods evaluate them for many samples at
    once, as a *table* with a row for each sample and a column for each of `predicates`.
    With a map, `hull` is (corners, 2): the columns that hold x and y at the corners of the step's triangle.

    It is built once a spec, and serves any term over the spec's leaves, such as what is left of a mission.
    The offsets of moving regions are parameters. With `has_movable_regions`, so are those of still ones.
    Raises LimitError.
    """

    def __init__(self, mission: Mission, has_movable_regions: bool = False) -> None:
        self.mission = mission
        robot = mission.robot
        self._environment = mission.environment._replace(has_movable_regions=has_movable_regions)
        self._lowered = self._lowered_leaves()
        phases = [Phase.SAMPLE, Phase.END] + ([] if robot.dynamics.is_straight else [Phase.APEX])
        axes = (HalfPlane(1.0, 0.0, 0.0), HalfPlane(0.0, 1.0, 0.0))
        corners = (
            [leaf_of(SmoothPredicate(axis, phase=phase)) for phase in phases for axis in axes]
            if mission.map
            else []
        )
        apexes = {index: _apex_of(robot.variables[index]) for index in mission.states_limited_on_steps}
        lowered = [atom for term in self._lowered.values() for atom in atoms_of(term)]
        self.atoms = list(dict.fromkeys([*corners, *apexes.values(), *lowered]))
        self._apex_columns = {index: self.atoms.index(apex) for index, apex in apexes.items()}
        self.predicates: list[SmoothPredicate] = [term.predicate for term in self.atoms]
        self.reads_state_alone = np.array(
            [p.phase is Phase.SAMPLE and p.variables.isdisjoint(robot.model.inputs) for p in self.predicates],
            dtype=bool,
        )
        self.hull = np.arange(len(corners)).reshape(-1, 2)
        self._frames = FrameParameters([p.frame for p in self.predicates], mission.regions)
        self._variables, timing = ca.SX.sym("z", len(robot.variables)), ca.SX.sym("timing", 2)
        self._parameters = ca.vertcat(timing, self._frames.symbols)
        step = _Step(robot, self._variables, timing, self._frames)
        self._outputs = [step.at(1.0)[: len(robot.model.states)], step.column(self.predicates)]
        self._values = Batched([self._variables, self._parameters], self._outputs)
        self.function = self._values.function
        jacobians = [ca.jacobian(output, self._variables) for output in self._outputs]
        self.is_linear = not any(ca.depends_on(jacobian, self._variables) for jacobian in jacobians)
        self._slopes = Batched([self._variables, self._parameters], [jacobian.T for jacobian in jacobians])
        self.graph: Callable[[Term, int], Graph] = lru_cache(maxsize=2)(self._graph)
        """The robustness graph of a term on so many steps, over this stage's table."""

    def parameters(self, problem: PlanningProblem) -> Floats:
        """A row for each sample: its time and duration in seconds, and then the regions' offsets."""
        if self._frames.symbols.is_empty():
            return problem.timing
        return np.hstack([problem.timing, self._frames.values(problem)])

    def serves(self, mission: Mission) -> bool:
        """Whether it also serves a mission that differs from its own in the regions or the map."""
        atoms = [part.atom for leaf in self._lowered for part in atoms_of(leaf)]
        names = {atom.name for atom in atoms if isinstance(atom, RegionAtom)}
        has_same_hull = (mission.map is None) == (self.mission.map is None)
        has_same_zones = mission.environment.speed_zones == self._environment.speed_zones
        return has_same_hull and has_same_zones and self._frames.serves(mission.regions, names)

    def misses_gaps_of(self, mission: Mission) -> bool:
        """Whether a mission that it `serves` has a narrow gap across which it has no half-plane."""

        def normals(environment: Environment) -> set[tuple[object, ...]]:
            parts = {part: None for leaf in self._lowered for part in atoms_of(leaf)}
            return {
                (part, plane.normal_x, plane.normal_y)
                for part in parts
                for piece in atoms_of(lower_leaf(part, environment, mission.robot))
                if isinstance(plane := piece.predicate.function, HalfPlane) and not part.atom.is_time_varying
            }

        has_moved = mission.regions != self.mission.regions
        return has_moved and not normals(mission.environment) <= normals(self._environment)

    def limits_on_steps(self, problem: PlanningProblem) -> list[StepLimit]:
        """What keeps the states within their limits between samples."""
        return [
            StepLimit(state, column, sign, float(bounds[state]))
            for state, column in self._apex_columns.items()
            for sign, bounds in zip((1.0, -1.0), problem.state_bounds, strict=True)
            if np.isfinite(bounds[state])
        ]

    @cached_property
    def sources(self) -> Ints:
        """For each column of the table, a number that those from one region or comparison share."""
        parts = {part: None for leaf in self._lowered for part in atoms_of(leaf)}
        numbers = {
            _source_of(term.predicate): number
            for number, part in enumerate(parts)
            for term in atoms_of(self.lower_leaf(part))
        }
        return np.array([numbers.get(_source_of(p), len(parts)) for p in self.predicates], dtype=np.intp)

    def origin_of(self, column: int) -> str:
        """The region or comparison from which a column of the table comes, in words."""
        leaf = next(leaf for leaf, term in self._lowered.items() if self.atoms[column] in atoms_of(term))
        source = _source_of(self.predicates[column])
        for part in atoms_of(leaf):
            if any(_source_of(term.predicate) == source for term in atoms_of(self.lower_leaf(part))):
                return described(part, self.mission)
        return "the spec"

    def lower_leaf(self, leaf: Term) -> Term:
        """Any leaf over the mission's atoms, over smooth predicates."""
        return lower_leaf(leaf, self._environment, self.mission.robot)

    def _lowered_leaves(self) -> dict[Term, Term]:
        """Raises LimitError as soon as the predicates are too many to build in a few seconds."""
        lowered: dict[Term, Term] = {}
        seen: set[Term] = set()
        operations = 0
        for leaf in self.mission.leaves:
            lowered[leaf] = self.lower_leaf(leaf)
            fresh = set(atoms_of(lowered[leaf])) - seen
            seen |= fresh
            operations += sum(term.predicate.function.operations for term in fresh)
            if operations > limits.OPERATIONS:
                raise LimitError(
                    f"one step of the spec takes more than {limits.OPERATIONS:,} operations, "
                    "which is the limit"
                )
        return lowered

    def lower(self, term: Term) -> Term:
        """`term` over smooth predicates."""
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

    def evaluate(self, variables: Floats, parameters: Floats) -> Evaluation:
        """For (samples, variables) and the samples' `parameters`."""
        after, table = self._values(variables, parameters)
        if not _is_finite(table):
            table = np.nan_to_num(table, nan=UNDEFINED, posinf=-UNDEFINED, neginf=UNDEFINED)
        return Evaluation(after, table)

    def slopes(self, variables: Floats, parameters: Floats) -> Evaluation:
        """The Jacobians, indexed by sample, then output, then variable."""
        shape = len(variables), -1, variables.shape[1]
        return Evaluation(*[_finite(part).reshape(shape) for part in self._slopes(variables, parameters)])

    def curvature(self, variables: Floats, parameters: Floats, weights: Evaluation) -> Floats:
        """The Hessian, at each sample, of the outputs summed with `weights`."""
        (hessians,) = self._curvature(variables, parameters, *weights)
        return _finite(hessians).reshape(len(variables), variables.shape[1], -1)

    @cached_property
    def _curvature(self) -> Batched:
        weights = [ca.SX.sym("w", output.numel()) for output in self._outputs]
        total = sum(ca.dot(weight, output) for weight, output in zip(weights, self._outputs, strict=True))
        return Batched([self._variables, self._parameters, *weights], [ca.hessian(total, self._variables)[0]])


def _apex_of(state: str) -> Term:
    return leaf_of(SmoothPredicate(Coordinate(state), phase=Phase.APEX))


def _source_of(predicate: SmoothPredicate) -> tuple[SmoothFunction, str | None]:
    return predicate.function, None if predicate.frame is None else predicate.frame.region


def _is_finite(values: Floats) -> bool:
    return np.count_nonzero(np.isfinite(values)) == values.size


def _finite(values: Floats) -> Floats:
    return values if _is_finite(values) else np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


class _Step:
    """One step's motion on symbols, from its variables, its (time, duration) and the regions' offsets."""

    def __init__(self, robot: Robot, variables: Symbolic, timing: Symbolic, frames: FrameParameters) -> None:
        self._robot, self._frames = robot, frames
        self._time, self._duration = ca.vertsplit(timing)
        self._state, self._control = ca.vertsplit(variables, [0, len(robot.model.states), variables.numel()])
        self._points = {0.0: variables}

    def at(self, fraction: float) -> Symbolic:
        """The variables after this fraction of the step."""
        if fraction not in self._points:
            state = self._robot.dynamics.symbolic_step(self._state, self._control, fraction * self._duration)
            self._points[fraction] = ca.vertcat(state, self._control)
        return self._points[fraction]

    def column(self, predicates: list[SmoothPredicate]) -> Symbolic:
        """The predicates' values. Those of one class and phase are built as one vector, which is faster."""
        groups: dict[tuple[type[SmoothFunction], Phase, Frame | None, bool], list[int]] = {}
        for index, each in enumerate(predicates):
            frame = None if each.function.takes_columns else each.frame
            moves = each.frame is not None and each.frame.moves
            groups.setdefault((type(each.function), each.phase, frame, moves), []).append(index)
        column = ca.SX(len(predicates), 1)
        for (kind, phase, frame, moves), indices in groups.items():
            functions = [predicates[index].function for index in indices]
            frames = [predicates[index].frame for index in indices] if kind.takes_columns else [frame]
            if phase in _HALVES:
                samples = [self._sample(at, self.at(at), frames) for at in _HALVES[phase]]
                column[indices] = (kind.passing_column if moves else kind.control_column)(functions, samples)
            else:
                point = self._apex() if phase is Phase.APEX else self.at(_FRACTIONS[phase])
                column[indices] = kind.column(functions, self._sample(_FRACTIONS[phase], point, frames))
        signs, offsets = [p.sign for p in predicates], [p.offset for p in predicates]
        column = ca.DM(signs) * column - ca.DM(offsets) if predicates else column
        if any(p.frame and p.frame.moves for p in predicates):
            shares = ca.DM([_BEND_SHARES[p.phase] for p in predicates])
            column -= shares * self._frames.bends([p.frame for p in predicates])
        return column

    def _sample(self, fraction: float, variables: Symbolic, frames: list[Frame | None]) -> Samples:
        values = dict(zip(self._robot.variables, ca.vertsplit(variables), strict=True))
        if any(frames):
            dx, dy = self._frames.offsets(frames, fraction)
            values.update(x=values["x"] - dx, y=values["y"] - dy)
        return Samples(self._time + fraction * self._duration, values)

    def _apex(self) -> Symbolic:
        chord = (self.at(0.0) + self.at(1.0)) / 2
        factor = self._robot.model.hull_factor(self._control, self._duration)
        return chord + factor * (self.at(0.5) - chord)
