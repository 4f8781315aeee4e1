"""Lowers a term's leaves to probes: smooth functions of one sample's states and inputs, joined by and/or."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace

from stl_planner.logic.continuity import Unbroken
from stl_planner.logic.expression import Arithmetic, Call, Expression, Negative, Number, Variable
from stl_planner.logic.term import Kind, Term, all_of, any_of, atom, junction, later, substitute, walk
from stl_planner.mission.mission import Mission
from stl_planner.world.faces import Face, FaceTree
from stl_planner.world.regions import Circle, Faceted

_MOST_ABS = 6
_DISC_CUTS = 8


class Phase(enum.Enum):
    """Where on a step a probe is read."""

    SAMPLE = enum.auto()
    END = enum.auto()
    """At the next sample's state, but with this sample's input."""
    APEX = enum.auto()
    """At the third corner of a triangle that holds the step's path."""
    MIDDLE = enum.auto()
    FIRST_HALF = enum.auto()
    """The Bézier control value of the first half step: with the half's two ends it bounds a parabola."""
    SECOND_HALF = enum.auto()


@dataclass(frozen=True)
class SmoothPredicate:
    """sign * shape - offset, where a face's value is its depth and a circle's is radius - distance."""

    shape: Face | Circle | Expression
    sign: float = 1.0
    offset: float = 0.0
    phase: Phase = Phase.SAMPLE

    @property
    def variables(self) -> frozenset[str]:
        return self.shape.variables if isinstance(self.shape, Expression) else frozenset("xy")

    @property
    def disc_radius(self) -> float:
        return (
            self.shape.radius - self.offset if isinstance(self.shape, Circle) and self.sign > 0 else math.inf
        )

    @property
    def may_obstruct(self) -> bool:
        return self.sign < 0 or isinstance(self.shape, Expression)


def lower_leaf(leaf: Term, mission: Mission) -> Term:
    """A term over probes with the leaf's robustness at a sample, and a lower bound of it on a step."""
    if leaf.kind is Kind.ALONG:
        return _along(leaf.operands[0], mission)
    if isinstance(leaf.source, Unbroken):
        at_sample = substitute(leaf.source.condition, lambda part: _at_sample(part, mission, cuts=False))
        return any_of(_along(leaf.source.condition, mission), later(1, _negated(at_sample)))
    return _at_sample(leaf, mission, cuts=True)


def _at_sample(leaf: Term, mission: Mission, cuts: bool) -> Term:
    sign = -1.0 if leaf.negated else 1.0
    if isinstance(leaf.source, Expression):
        return _without_abs(leaf.source, sign, _MOST_ABS)
    region = mission.regions[leaf.source]
    offset = mission.robot.radius if leaf.negated else 0.0
    if isinstance(region, Faceted):
        return _faces(region.faces, sign, offset)
    assert isinstance(region, Circle)
    disc = atom(SmoothPredicate(region, sign, offset))
    # Tangents change no value. They give a linearisation the disc's whole shape, even at its centre.
    return all_of(disc, *_tangents(region)) if cuts and not leaf.negated else disc


def _tangents(circle: Circle) -> list[Term]:
    (x, y), angles = circle.center, [2 * math.pi * k / _DISC_CUTS for k in range(_DISC_CUTS)]
    normals = [(round(math.cos(angle), 15), round(math.sin(angle), 15)) for angle in angles]
    return [atom(SmoothPredicate(Face(a, b, circle.radius - a * x - b * y))) for a, b in normals]


def _faces(tree: FaceTree | Face, sign: float, offset: float) -> Term:
    if isinstance(tree, Face):
        return atom(SmoothPredicate(tree, sign, offset))
    kind = Kind.AND if tree.is_all == (sign > 0) else Kind.OR
    return junction(kind, [_faces(part, sign, offset) for part in tree.parts])


def _negated(condition: Term) -> Term:
    done: dict[Term, Term] = {}
    for term in walk(condition):
        if term.kind is Kind.ATOM:
            done[term] = atom(replace(term.source, sign=-term.source.sign, offset=-term.source.offset))
        else:
            done[term] = junction(
                Kind.OR if term.kind is Kind.AND else Kind.AND, [done[o] for o in term.operands]
            )
    return done[condition]


def _along(condition: Term, mission: Mission) -> Term:
    """Each probe is asked to hold on the whole step, so an obstacle is passed behind one face at a time."""
    at_sample = substitute(condition, lambda leaf: _at_sample(leaf, mission, cuts=True))
    return substitute(at_sample, lambda leaf: _whole_step(leaf, mission))


def _whole_step(leaf: Term, mission: Mission) -> Term:
    predicate: SmoothPredicate = leaf.source
    robot = mission.robot
    if predicate.variables.isdisjoint(robot.model.states):
        return leaf
    end = (
        later(1, leaf)
        if predicate.variables.isdisjoint(robot.model.inputs)
        else atom(replace(predicate, phase=Phase.END))
    )
    if isinstance(predicate.shape, Expression):
        is_concave = _is_affine(predicate.shape)
    else:
        is_concave = isinstance(predicate.shape, Face) or predicate.sign > 0
    if not is_concave:
        phases = [Phase.FIRST_HALF, Phase.MIDDLE, Phase.SECOND_HALF]
    else:
        phases = [] if robot.dynamics.is_straight else [Phase.APEX]
    return all_of(leaf, end, *[atom(replace(predicate, phase=phase)) for phase in phases])


def _is_affine(expression: Expression) -> bool:
    match expression:
        case Variable() | Negative() | Arithmetic("+" | "-"):
            return all(map(_is_affine, expression.operands))
        case Arithmetic("*" | "/", left, right) if not right.variables:
            return _is_affine(left)
        case Arithmetic("*", left, right) if not left.variables:
            return _is_affine(right)
    return not expression.variables


def _without_abs(expression: Expression, sign: float, budget: int) -> Term:
    """|a| is max(a, -a), so an expression that rises with it is an `or`, and one that falls is an `and`."""
    split = _split_abs(expression) if budget else None
    if split is None:
        return atom(SmoothPredicate(expression, sign))
    slope, cases = split
    kind = Kind.OR if slope * sign > 0 else Kind.AND
    return junction(kind, [_without_abs(case, sign, budget - 1) for case in cases])


def _split_abs(expression: Expression) -> tuple[float, list[Expression]] | None:
    """For the first `abs` in which the expression is monotone: the direction, and the two cases."""
    if isinstance(expression, Call) and expression.function == "abs" and expression.variables:
        return 1.0, [expression.operand, -expression.operand]
    for index, operand in enumerate(expression.operands):
        slope = _slope(expression, index)
        inner = _split_abs(operand) if slope else None
        if inner is not None:
            field = "operand" if len(expression.operands) == 1 else ("left", "right")[index]
            return slope * inner[0], [replace(expression, **{field: case}) for case in inner[1]]  # type: ignore[type-var]
    return None


def _slope(expression: Expression, index: int) -> float:
    """The sign of an expression's slope in one operand, or 0 where it is not the same everywhere."""
    match expression:
        case Negative():
            return -1.0
        case Call("exp") | Arithmetic("+"):
            return 1.0
        case Arithmetic("-"):
            return -1.0 if index else 1.0
        case Arithmetic("*" | "/", _, Number(factor)) if index == 0:
            return math.copysign(1.0, factor)
        case Arithmetic("*", Number(factor), _) if index == 1:
            return math.copysign(1.0, factor)
    return 0.0
