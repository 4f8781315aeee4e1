"""One robot as the team planner sees it: its pace, its free space, and its ways to goals."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.geometry.complex_points import as_rows
from stl_planner.geometry.samples import qualified
from stl_planner.logic.term import TRUE, Term, all_of, substitute
from stl_planner.mission.problem import Commitment, PlanningProblem
from stl_planner.planning.team.conditions import anonymous, margin, placed, plain_atoms
from stl_planner.planning.team.free_space import CostToGo, FreeSpace, Place
from stl_planner.planning.team.options import MARGINS, Attempt
from stl_planner.planning.team.primitives import Primitives, Speeds, States
from stl_planner.planning.team.workspace import Workspace
from stl_planner.robots.kinematics import cruising
from stl_planner.robots.twist import command_from_dynamics

Barriers = frozenset[Term]
"""Conditions on a robot's position that bound its free space."""
_LONGEST_HEADWAY = 3.0
"""Seconds."""
_LEAST_BODY = 0.75
"""Spacings. A smaller disc is taken to be this large, or a thin wall could lie between two cells."""


class Known(NamedTuple):
    """What has been computed on one workspace. Robots of one size and alike conditions share it."""

    workspace: Workspace
    spaces: dict[object, FreeSpace]
    ways: dict[tuple[FreeSpace, Term], tuple[Place, CostToGo]]


class Member:
    """The robot `name` in one attempt.

    `first` has its states up to the end of the inputs to which it is committed, from which it is routed.
    """

    def __init__(
        self, problem: PlanningProblem, name: str, speeds: Speeds, known: Known, attempt: Attempt
    ) -> None:
        self.problem, self.name, self._known, self._attempt = problem, name, known, attempt
        self.robot, self.index = problem.team.members[name], list(problem.team.members).index(name)
        self.commitment = problem.commitments.get(name, Commitment())
        self.primitives = Primitives(self.robot, speeds, attempt, problem.mission.dt, known.workspace.spacing)
        self.first = self._committed()
        self._spaces: dict[Barriers, FreeSpace] = {}
        self._trips: dict[tuple[Barriers, Term, complex], tuple[float, complex]] = {}

    @property
    def headway(self) -> int:
        """The steps that it stays behind another robot where there is time."""
        braking = self.primitives.speed / self.primitives.acceleration / 2
        return math.ceil(min(MARGINS.headway + braking, _LONGEST_HEADWAY) / self.problem.mission.dt)

    @property
    def is_immobile(self) -> bool:
        """Whether it could not even leave its cell by the horizon."""
        return bool(self.primitives.speed * np.ptp(self.problem.times) < self._known.workspace.spacing)

    def _committed(self) -> States:
        problem, robot, own = self.problem, self.robot, self.problem.team.columns[self.name]
        inputs, states = problem.inputs_before[None, own.inputs], problem.start[None, own.states]
        if self.commitment.inputs is not None and len(self.commitment.inputs):
            inputs = self.commitment.inputs[: problem.steps]
            states = robot.dynamics.roll_out(states[0], inputs, problem.durations[: len(inputs)])
        positions = states[:, robot.position] @ np.array([1, 1j])
        headings = np.array([robot.pose_at(state).yaw for state in states])
        forward, lateral = command_from_dynamics(robot, states[-1], inputs[-1], 0.0)[:2]
        if not self.primitives.steers:
            headings, forward = headings + math.atan2(lateral, forward), math.hypot(forward, lateral)
        return States(positions, headings, np.full(len(states), forward))

    def values(self, states: States) -> dict[str, Floats]:
        """The variables that some states tell, by their names in the team."""
        known = cruising(self.robot, states.speed, states.heading)
        if self.robot.structure.is_holonomic:
            known.pop(self.robot.heading or "", None)
        named = {
            qualified(self.name, name): row for name, row in known.items() if name in self.robot.variables
        }
        return {**named, **placed(self.name, states.position)}

    def depth(self, condition: Term, points: np.ndarray, time: Floats | float | None = None) -> Floats:
        """A condition's margin at complex points. Without a `time`, all that changes with it holds."""
        if time is None:
            condition, time = _while_still(condition), 0.0
        return margin(self.problem.mission, condition, time, placed(self.name, points))

    def space(self, barriers: Barriers) -> FreeSpace:
        if barriers not in self._spaces:
            limits = tuple(self.robot.limit(axis) for axis in "xy")
            key = self.robot.radius, limits, frozenset(map(anonymous, barriers)), self._attempt.comfort
            if key not in self._known.spaces:
                self._known.spaces[key] = FreeSpace(
                    self._known.workspace,
                    lambda points: self._clearance(barriers, points),
                    MARGINS.walls * self._attempt.comfort,
                )
            self._spaces[barriers] = self._known.spaces[key]
        return self._spaces[barriers]

    def _clearance(self, barriers: Barriers, points: np.ndarray) -> Floats:
        """From the barriers, the map and the limits of the position."""
        robot, world, spacing = self.robot, self.problem.mission.map, self._known.workspace.spacing
        least = self.depth(all_of(*barriers), points)
        if world is not None:
            least = np.minimum(least, world.approximate_distance(as_rows(points)) - robot.radius)
        least = least - max(_LEAST_BODY * spacing - robot.radius, 0.0)
        for values, (low, high) in ((points.real, robot.limit("x")), (points.imag, robot.limit("y"))):
            least = np.minimum(least, np.minimum(values - low, high - values))
        return np.asarray(least)

    def way_to(self, goal: Term, barriers: Barriers) -> tuple[Place, CostToGo]:
        """Where a condition holds, and the shortest ways there."""
        space = self.space(barriers)
        key = space, anonymous(goal)
        if key not in self._known.ways:
            place = space.place(lambda points: self.depth(goal, points))
            self._known.ways[key] = place, space.cost_to_go(place)
        return self._known.ways[key]

    def ways_to(self, place: Place, space: FreeSpace) -> CostToGo:
        """The shortest ways to any place."""
        known = (ways for each, ways in self._known.ways.values() if each is place)
        return next(known, None) or space.cost_to_go(place)

    def trip(self, start: complex, goal: Term, barriers: Barriers) -> tuple[float, complex]:
        """The weighted metres from a point to a goal, and the point at which the way ends."""
        key = barriers, goal, start
        if key not in self._trips:
            (place, ways), cell = self.way_to(goal, barriers), self.space(barriers).cells(np.array(start))
            metres = float(ways.metres[cell]) if place.depth > -self.space(barriers).tolerance else math.inf
            self._trips[key] = metres, complex(ways.points[ways.end[cell]])
        return self._trips[key]


def _while_still(condition: Term) -> Term:
    if not any(leaf.atom.is_time_varying for leaf in plain_atoms(condition)):
        return condition
    return substitute(condition, lambda leaf: TRUE if leaf.atom.is_time_varying else leaf)
