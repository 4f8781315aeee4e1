"""One planning problem: what is to be done, from which state, on which samples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.errors import MissionError
from stl_planner.logic.term import Term
from stl_planner.mission.mission import Mission
from stl_planner.robots.team import Team
from stl_planner.robots.tracking import Tracker


class Assumption(NamedTuple):
    """Signals keep their values, but the `free` ones do whatever suits from the problem's `step` on."""

    free: frozenset[str] = frozenset()
    step: int = 0


class Commitment(NamedTuple):
    """What a team's plan takes as given of one robot."""

    inputs: Floats | None = None
    """Its first inputs, as (steps, inputs): those of the plan that it is on, or those that stop it."""
    may_stay: int = 0
    """For so many steps it may fail to leave its start, so the others keep clear of that place too."""
    room: float = 0.0
    """The further metres that they keep from there."""
    is_unreliable: bool = False
    """Whether it gets a task of `any` only if no other robot can do that in time."""


@dataclass(frozen=True, eq=False)
class PlanningProblem:
    """A term to satisfy from a start: a whole mission, or what is left of one.

    `start` is the (states,) state at the first of `times`, which are (steps + 1,) mission times in seconds.
    The first step may be short.
    """

    mission: Mission
    term: Term
    start: Floats
    times: Floats
    comfort: float = 0.0
    """A margin that is worth much effort at every sample, even where one tight spot caps the robustness."""
    start_is_measured: bool = False
    """A measured state may lie outside the limits. The plan may then stay outside, but no further."""
    start_inputs: Floats | None = None
    """The (inputs,) that act at the start, from which rate limits count. None is rest."""
    present_path: Floats | None = None
    """The (n, 2) positions of the plan that the robot is on. Routes near them are preferred to equal ones."""
    assumption: Assumption | None = None
    """What to assume of the signals. None is as little as gives a plan."""
    preferences: tuple[Term, ...] = ()
    """What is left of the mission's preferences, for the loop to choose among. No solver reads them."""
    hard_term: Term | None = None
    """Where `term` has soft deadlines, the same without them."""
    commitments: Mapping[str, Commitment] = field(default_factory=dict)
    """In a team, by the robot's name."""

    @classmethod
    def of(cls, mission: Mission) -> PlanningProblem:
        """The whole mission. Raises MissionError if it never ends."""
        if mission.steps is None:
            raise MissionError(
                "a mission with `horizon: forever` has no single plan; simulate it, or give a horizon"
            )
        return cls(
            mission,
            mission.term,
            mission.robot.start_state,
            mission.dt * np.arange(mission.steps + 1, dtype=np.float64),
        )

    @property
    def team(self) -> Team:
        """The mission's robots, if it is a team's."""
        assert isinstance(self.mission.robot, Team)
        return self.mission.robot

    def alone(self, robot: str, term: Term) -> PlanningProblem:
        """The problem of one robot of a team, without the others, for a term in that robot's own names."""
        own = self.team.columns[robot]
        inputs = None if self.start_inputs is None else self.start_inputs[own.inputs]
        mission = self.mission.alone(robot, term)
        return replace(
            self,
            mission=mission,
            term=term,
            start=self.start[own.states],
            start_inputs=inputs,
            commitments={},
        )

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def first_step(self) -> int:
        """The step of the mission in which it starts. Only its first sample may lie off the grid."""
        return round(self.times[-1] / self.mission.dt) - self.steps

    @cached_property
    def durations(self) -> Floats:
        """How long each sample's input is held. The last sample's has no effect."""
        return np.append(np.diff(self.times), self.mission.dt)

    @cached_property
    def timing(self) -> Floats:
        """Each sample's time and duration in seconds, as (samples, 2)."""
        return np.column_stack([self.times, self.durations])

    @cached_property
    def inputs_before(self) -> Floats:
        """The (inputs,) that the first sample's follow: `start_inputs` within the limits, or rest."""
        lower, upper = (bound[len(self.start) :] for bound in self.mission.robot.bounds)
        return np.clip(
            self.mission.robot.rest_inputs if self.start_inputs is None else self.start_inputs, lower, upper
        )

    @cached_property
    def most_changes(self) -> Floats:
        """How far each sample's inputs may differ from those before, as (samples, inputs).

        A held input stands for the mean of a ramp, so the rate applies from one step's middle to the next.
        """
        seconds = (self.durations + np.append(0.0, self.durations[:-1])) / 2
        return seconds[:, None] * self.mission.robot.input_rates

    def tracking_inputs(self, reference: Floats) -> Floats:
        """The (samples, inputs) with which feedback follows a (samples, variables) `reference`."""
        robot, before, most = self.mission.robot, self.inputs_before, self.most_changes
        if not isinstance(robot, Team):
            return Tracker(robot).follow(reference, self.start, self.durations, before, most)
        parts = [
            Tracker(robot.members[name]).follow(
                reference[:, own.variables],
                self.start[own.states],
                self.durations,
                before[own.inputs],
                most[:, own.inputs],
            )
            for name, own in robot.columns.items()
        ]
        return np.hstack(parts)

    def within_rates(self, inputs: Floats) -> Floats:
        """(samples, inputs), each changed as little as the rate limits ask, given the one before."""
        if not self.mission.robot.rate_limits:
            return inputs
        inputs = inputs.copy()
        for column, most, value in zip(
            inputs.T, self.most_changes.T, self.inputs_before.tolist(), strict=True
        ):
            if np.any(np.abs(np.diff(column, prepend=value)) > most):
                column[:] = [
                    value := min(max(wanted, value - change), value + change)
                    for wanted, change in zip(column.tolist(), most.tolist(), strict=True)
                ]
        return inputs

    @cached_property
    def state_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = (bound[: len(self.start)] for bound in self.mission.robot.bounds)
        if self.start_is_measured:
            return np.minimum(lower, self.start), np.maximum(upper, self.start)
        return lower, upper
