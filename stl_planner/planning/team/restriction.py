"""What a condition asks of one robot, given the routes of the others."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.logic.term import Kind, Term, variables_of
from stl_planner.planning.team.conditions import (
    folded,
    is_gathering,
    is_position,
    margin,
    only_forbids,
    placed,
    plain_atoms,
    robots_of,
)
from stl_planner.planning.team.member import Member
from stl_planner.planning.team.options import MARGINS, ROUTE_COSTS
from stl_planner.planning.team.primitives import States

_EDGE, _DEEPEST = 0.5, 20.0
"""The share of the cost of a collision that the least breach causes, and the most that its depth adds."""


class Others(NamedTuple):
    """The team's (robots, samples) complex `paths`. Each is only a forecast after its sample in `settled`."""

    paths: np.ndarray
    settled: Ints
    trust: float
    """The share of the full cost that a forecast causes."""
    errors: Mapping[str, float] = MappingProxyType({})
    """The metres by which some robots' paths may be wrong."""


class Restriction:
    """A condition that must hold at the samples in `is_due`. `comfort` is the share of the usual margin.

    One that `ends_on_arrival` is not asked of the wait after the leg.
    """

    def __init__(
        self, member: Member, term: Term, is_due: Bools, others: Others, comfort: float, ends_on_arrival: bool
    ) -> None:
        self._member, self._term, self._others, self.ends_on_arrival = member, term, others, ends_on_arrival
        self._problem = problem = member.problem
        self._rows = {name: row for row, name in enumerate(problem.team.members) if name in robots_of(term)}
        del self._rows[member.name]
        self.is_joint = bool(self._rows)
        self._sought = comfort * MARGINS.conditions * all(map(is_position, variables_of(term)))
        # In a rule such as `zone -> v <= 0.3`, the zone counts as wider, so the robot slows in good time.
        is_zoned = not (self._sought or self.is_joint) and term.kind is not Kind.ATOM
        self._widening = is_zoned * (comfort * MARGINS.conditions + member.primitives.length / 4)
        # Companions that are still to be routed will follow.
        trust = others.trust * (
            others.trust >= 1 or not (self.is_joint and is_gathering(problem.mission, term))
        )
        self._weights = np.array([1.0, trust][: 1 + (self.is_joint and trust > 0)])[:, None, None]
        self._known: dict[Term, Floats] = {}
        """For each atom about other robots alone: its least value in the step that ends at each sample."""
        # A robot that enters a zone just as another leaves could not stop if that one were held up.
        headway = member.headway * (comfort == 1 and only_forbids(term))
        for atom in plain_atoms(term):
            if member.name not in robots_of(atom) and robots_of(atom):
                values = margin(problem.mission, atom, problem.times, self._places(atom, problem.times))
                self._known[atom] = minimum_filter1d(values, 2 * headway + 2, mode="nearest")
        samples = np.arange(problem.steps + 1)[:, None]
        without_it = folded(term, lambda atom: self._given(atom, samples, np.full((1, 1), -np.inf)))
        self.matters: Bools = is_due & (
            np.broadcast_to(without_it, (len(self._weights), len(is_due), 1))[-1, :, 0] < self._sought + 1e-9
        )
        """The samples at which the others do not meet it on their own."""

    def costs(self, clock: Floats, samples: Ints, states: States) -> tuple[Floats, Floats]:
        """For a second of breaking it, and of lacking margin, at (looks, 1) times up to these samples."""
        own = self._member.values(states)

        def of_atom(atom: Term) -> Floats:
            if atom in self._known:
                return self._given(atom, samples, self._known[atom])
            values = margin(self._problem.mission, atom, clock, {**own, **self._places(atom, clock)})
            return self._given(atom, samples, values - self._widening * only_forbids(atom))

        least, length = folded(self._term, of_atom), self._member.primitives.length
        # The cost grows with the breach, so that a robot which is far from meeting it is drawn there.
        breach = (least < 0) * _EDGE + np.clip(-least / length, 0, _DEEPEST)
        lack = np.clip(1 - least / self._sought, 0, 1) ** 2 if self._sought else np.zeros(1)
        return ROUTE_COSTS.collision * (self._weights * breach).sum(axis=0), ROUTE_COSTS.clearance * (
            self._weights * lack
        ).sum(axis=0)

    def _places(self, atom: Term, clock: Floats) -> dict[str, Floats]:
        """Those of the other robots that an atom reads."""
        paths, times = self._others.paths, self._problem.times
        rows = [(name, self._rows[name]) for name in robots_of(atom) if name in self._rows]
        return {
            k: v for name, row in rows for k, v in placed(name, np.interp(clock, times, paths[row])).items()
        }

    def _given(self, atom: Term, samples: Ints, values: Floats) -> Floats:
        """An atom's values where they are sure, and else infinite; and if forecasts count, after that all."""
        values = self._known[atom][samples] if atom in self._known else values
        values = values - sum(self._others.errors.get(name, 0.0) for name in robots_of(atom))
        settled = [self._others.settled[self._rows[name]] for name in robots_of(atom) if name in self._rows]
        if not settled:
            return values
        sure = np.where(samples <= min(settled), values, np.inf)
        return np.stack(np.broadcast_arrays(sure, values)) if len(self._weights) > 1 else sure
