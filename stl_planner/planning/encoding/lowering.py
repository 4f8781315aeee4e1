"""Lowers the leaves of a term to `and` and `or` over smooth predicates, which the optimisers can take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from stl_planner.logic.atoms.atom import Environment
from stl_planner.logic.smooth_predicate import Phase, SmoothPredicate
from stl_planner.logic.term import Kind, Term, all_of, any_of, atoms_of, later, leaf_of
from stl_planner.minmax import fold
from stl_planner.robots.robot import Robot


def lower_leaf(leaf: Term, environment: Environment, robot: Robot) -> Term:
    """A term over smooth predicates whose robustness is that of `leaf`, or a lower bound of it."""
    if leaf.kind is Kind.ATOM:
        return _at_sample(leaf, environment)
    at_sample = _at_sample(leaf.operands[0], environment)
    # Each predicate is asked to hold on the whole step, so an obstacle is passed behind one face at a time.
    on_step = _rebuilt(at_sample, lambda part: _on_whole_step(part.predicate, robot))
    if any(part.predicate.frame and part.predicate.frame.jumps for part in atoms_of(at_sample)):
        # A step in which a lap begins must suit both laps, each behind a face of its own.
        next_lap = _rebuilt(at_sample, lambda part: _on_whole_step(_in_next_lap(part.predicate), robot))
        on_step = all_of(on_step, next_lap)
    if leaf.kind is Kind.ALONG:
        return on_step
    return any_of(on_step, later(1, _rebuilt(at_sample, lambda part: leaf_of(-part.predicate), negated=True)))


def _rebuilt(tree: object, of_leaf: Callable[..., Term], negated: bool = False) -> Term:
    both, either = (any_of, all_of) if negated else (all_of, any_of)
    return fold(tree, of_leaf, lambda parts: both(*parts), lambda parts: either(*parts))


def _at_sample(condition: Term, environment: Environment) -> Term:
    return _rebuilt(condition, lambda part: _rebuilt(part.atom.smooth_pieces(environment), leaf_of))


def _in_next_lap(predicate: SmoothPredicate) -> SmoothPredicate:
    frame = predicate.frame
    return replace(predicate, frame=frame._replace(is_next_lap=True)) if frame and frame.jumps else predicate


def _on_whole_step(predicate: SmoothPredicate, robot: Robot) -> Term:
    """A concave predicate is least at a corner of the step's triangle. Others are taken as parabolas.

    So is one in a frame that moves, since the triangle would count a corner of its timetable twice.
    """
    start = leaf_of(predicate)
    if predicate.variables <= set(robot.model.inputs):
        return start
    frame = predicate.frame
    can_jump = not predicate.variables.isdisjoint(robot.model.inputs) or (frame and frame.jumps)
    end = leaf_of(replace(predicate, phase=Phase.END)) if can_jump else later(1, start)
    if not predicate.is_concave or (frame and frame.moves):
        phases = [Phase.FIRST_HALF, Phase.MIDDLE, Phase.SECOND_HALF]
    else:
        phases = [] if robot.dynamics.is_straight else [Phase.APEX]
    return all_of(start, end, *[leaf_of(replace(predicate, phase=phase)) for phase in phases])
