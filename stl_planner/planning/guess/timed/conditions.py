"""Evaluates conditions on states at given times, and on the straight motion between two of them."""

from __future__ import annotations

import math

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.atoms.atom import TOLERANCE
from stl_planner.logic.term import Term, atoms_of
from stl_planner.minmax import fold
from stl_planner.mission.mission import Mission
from stl_planner.planning.guess.timed.options import TIMED
from stl_planner.planning.guess.timed.primitives import States
from stl_planner.robots.kinematics import cruising

FAILED = -1e3
"""The margin of an atom that fails, if it is not about the position alone."""


def is_time_varying(term: Term) -> bool:
    """Whether any of a term's atoms is."""
    return any(leaf.atom.is_time_varying for leaf in atoms_of(term))


def is_about_position(leaf: Term) -> bool:
    """Whether an atom reads x or y, and nothing else but the time."""
    return bool(leaf.atom.variables) and leaf.atom.variables <= {"x", "y"}


def bits_of(truths: Bools) -> int:
    """The integer whose bit k is the truth at sample k."""
    return int.from_bytes(np.packbits(truths, bitorder="little").tobytes(), "little")


class TimedConditions:
    """A margin is an atom's robustness if that is about the position, and else infinite or FAILED.

    An atom that a state does not decide is taken to hold. Without `reads_motion`, so is any on the heading or
    the speed.
    """

    def __init__(self, mission: Mission, reads_motion: bool) -> None:
        self._mission = mission
        motion = cruising(mission.robot, np.zeros(1), np.zeros(1)).keys() if reads_motion else ()
        self._known = {"x", "y", *motion}

    def margin(self, condition: Term, states: States, time: Floats | float) -> Floats:
        """The (n,) margins of states, at one time or each at its own."""
        return np.full(len(states.speed), fold(condition, lambda leaf: self._atom(leaf, states, time)))

    def depth(self, condition: Term, points: Floats, time: float) -> Floats:
        """The (n,) margins at (n, 2) points, for the best heading and speed."""
        samples = Samples.at_points(points, time)

        def of_atom(leaf: Term) -> Floats | float:
            return self._of_samples(leaf, samples) if leaf.atom.variables <= {"x", "y"} else math.inf

        return np.full(len(points), fold(condition, of_atom))

    def clearance(
        self, condition: Term, starts: np.ndarray, ends: States, times: tuple[float, float]
    ) -> Floats:
        """The least margins on the lines from complex `starts` to `ends`, as shares of the wanted ones."""
        environment, lengths = self._mission.environment, np.abs(ends.position - starts)
        clock = np.array([times[0], sum(times) / 2, times[1]])[:, None]

        def of_atom(leaf: Term) -> Floats | float:
            atom = leaf.atom
            if not atom.variables:
                # The optimiser wants a margin in time too, from an opening or a closure.
                seconds = self._mission.robustness_at(leaf, Samples(clock[:, 0], {"x": clock[:, 0]})).min()
                return seconds / TIMED.time_margin if seconds >= -TOLERANCE else FAILED
            if not is_about_position(leaf):
                return self._atom(leaf, ends, sum(times) / 2)
            least, near = np.zeros(len(starts)), np.arange(len(starts))
            if atom.is_distance:
                least = self._atom(leaf, ends, times[1]) - lengths
                near = near[least < TIMED.clearance]
            if len(near):
                lines = Segments.straight(as_rows(starts[near]), as_rows(ends.position[near]))
                samples = lines.samples._replace(time=np.repeat(clock, len(near), axis=1))
                least[near] = atom.least_on(lines._replace(samples=samples), environment)
            wanted = TIMED.moving_clearance if atom.is_time_varying else TIMED.clearance
            return least / np.where(least > 0, wanted, TIMED.clearance)

        return np.full(len(starts), fold(condition, of_atom))

    def has_room(self, condition: Term, state: States, times: Floats) -> bool:
        """Whether a standing state keeps a condition at and between `times`, with room from what moves."""
        if len(times) == 0:
            return True
        here = np.repeat(as_rows(state.position), len(times), axis=0)
        before = np.maximum(times - self._mission.dt, times[0])
        lines = Segments.straight(here, here)
        lines = lines._replace(samples=lines.samples._replace(time=np.linspace(before, times, 3)))

        def of_atom(leaf: Term) -> Floats:
            if is_about_position(leaf) and leaf.atom.is_time_varying:
                return leaf.atom.least_on(lines, self._mission.environment) - TIMED.enough_clearance
            return self._atom(leaf, state.take(np.zeros(len(times), dtype=np.intp)), times)

        return bool(np.min(fold(condition, of_atom)) >= 0)

    def map_clearance(self, starts: np.ndarray, ends: np.ndarray) -> Floats:
        """The same for the map, on the lines between complex points."""
        world, radius = self._mission.map, self._mission.robot.radius
        if world is None:
            return np.full(len(ends), math.inf)
        gaps, lengths = world.approximate_distance(as_rows(ends)) - radius, np.abs(ends - starts)
        near = np.flatnonzero((gaps < lengths + TIMED.clearance) & (lengths > 0))
        spacing = max(radius, *[grid.field_resolution for grid in world.grids])
        parts = math.ceil(lengths.max() / spacing) if len(near) else 0
        for part in range(1, parts):
            points = as_rows(starts[near] + part / parts * (ends - starts)[near])
            gaps[near] = np.minimum(gaps[near], world.approximate_distance(points) - radius)
        # A robot without a radius has no depth of contact to measure.
        return np.where(gaps > -radius, gaps / TIMED.clearance, FAILED)

    def _atom(self, leaf: Term, states: States, time: Floats | float) -> Floats:
        if not leaf.atom.variables <= self._known:
            return np.array(math.inf)
        values = {"x": states.position.real, "y": states.position.imag}
        if not leaf.atom.variables <= values.keys():
            values |= cruising(self._mission.robot, states.speed, states.heading)
        return self._of_samples(leaf, Samples(time, values))

    def _of_samples(self, leaf: Term, samples: Samples) -> Floats:
        value = self._mission.robustness_at(leaf, samples)
        if is_about_position(leaf):
            return value
        return np.where(value >= (-TOLERANCE if leaf.atom.variables else 0.0), math.inf, FAILED)
