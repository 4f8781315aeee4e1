"""A global plan as a route: its legs between stops, and what the spec needs at each place on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from stl_planner.arrays import Bools, Floats, Ints
from stl_planner.execution.avoidance.tuning import LINE
from stl_planner.execution.local.global_plan import GlobalPlan, VerifiedPath
from stl_planner.geometry.samples import Samples
from stl_planner.logic.progression import goal_atoms
from stl_planner.logic.term import Kind, Term, atoms_of, variables_of
from stl_planner.robots.kinematics import cruising

_CRAWL = 0.005
"""The m/s below which a step of the plan is a stop."""
_MOST_PARTS = 50


class Legs:
    """The geometry of a path. A *leg* is a run of steps in one gear, between stops or turns on the spot.

    A place on the path is a row with a fraction. Points are complex.
    """

    def __init__(self, path: VerifiedPath) -> None:
        self.path, robot = path, path.mission.robot
        self.points = path.variables[:, robot.position] @ [1, 1j]
        moves = np.append(np.diff(self.points), 0)
        self.along: Floats = np.append(0.0, np.cumsum(np.abs(moves[:-1])))
        self.gears: Ints = (np.abs(moves) > _CRAWL * path.mission.dt).astype(int)
        """For the step from each row: 1 forwards, -1 backwards, and 0 in a stop."""
        if not robot.structure.is_holonomic:
            headings = path.variables[:, robot.structure.pose[2]]
            middles = (headings + np.append(headings[1:], 0.0)) / 2
            self.gears[(moves * np.exp(-1j * middles)).real < 0] *= -1
        self._changes = np.flatnonzero(np.diff(self.gears)) + 1

    def leg_at(self, row: int) -> tuple[int, int]:
        """The first and last row of the leg, or the stop, that holds the step from `row`."""
        index = int(np.searchsorted(self._changes, row, side="right"))
        last = int(self._changes[index]) if index < len(self._changes) else len(self.points) - 1
        return int(self._changes[index - 1]) if index else 0, last

    def metres_at(self, row: float) -> float:
        whole = min(int(row), len(self.along) - 2)
        return float(self.along[whole] + (row - whole) * (self.along[whole + 1] - self.along[whole]))

    def due_at(self, rows: Floats) -> Floats:
        """The mission's times at which the plan, with no delay, passes these places."""
        return self.path.mission.dt * (self.path.plan.problem.first_step + rows - 1)

    def stretch(self, row: float, last: int, metres: float) -> tuple[np.ndarray, Floats]:
        """Close points with their places, from `row` on for at least so many metres, but not past `last`."""
        robot, size = self.path.mission.robot, len(self.path.mission.robot.model.states)
        first = min(int(row), last - 1)
        end = min(max(int(np.searchsorted(self.along, self.metres_at(row) + metres)), first + 1), last)
        parts = min(math.ceil(np.diff(self.along[first : end + 1]).max() / LINE.spacing), _MOST_PARTS)
        steps, shares = np.divmod(np.arange(first * parts, end * parts), parts)
        durations = np.where(steps == 1, self.path.plan.problem.durations[0], self.path.mission.dt)
        table = self.path.variables[steps]
        states = robot.dynamics.step(table[:, :size], table[:, size:], durations * shares / parts)
        points, rows = (
            np.append(states[:, robot.position] @ [1, 1j], self.points[end]),
            steps + shares / parts,
        )
        rows = np.append(rows, end)
        kept = np.append(row, rows[rows > row])
        return np.interp(kept, rows, points), kept


class Conditions:
    """The conditions that a plan's witness needs, by the row of its path, whenever that row is reached."""

    def __init__(self, plan: GlobalPlan) -> None:
        self._path, self._mission = plan.path, plan.path.mission
        self._needed = np.zeros(plan.path.leaves.shape, dtype=bool)
        np.logical_or.at(self._needed, plan.rows, plan.summary.needed)
        self._needed[: plan.rows[0]] = self._needed[plan.rows[0]]
        leaves, goals = self._mission.leaves, goal_atoms(self._mission.term)
        self._needed[:, [leaf.kind not in (Kind.ATOM, Kind.ALONG) for leaf in leaves]] = False
        self._terms = [leaf.operands[0] if leaf.kind is Kind.ALONG else leaf for leaf in leaves]
        self._is_goal = np.array([leaf in goals for leaf in leaves], dtype=bool)

    def goals_at(self, rows: Floats) -> Bools:
        """Whether the plan meets a goal at each of these places."""
        return np.asarray(self._needed[np.rint(rows).astype(int)][:, self._is_goal].any(axis=1))

    def shortfall(self, rows: Floats, motion: Samples, comfort: float) -> tuple[Floats, Bools]:
        """For a robot at the places `rows`: how much of a planned margin it lacks, and whether it breaks one.

        `motion` is as from `moving`.
        """
        whole, lack, breaks = np.rint(rows).astype(int), np.zeros(rows.shape), np.zeros(rows.shape, bool)
        for column, value in self._values(whole, motion, lambda _: True):
            wanted = np.minimum(self._path.leaves[whole, column], comfort)
            lack, breaks = np.maximum(lack, np.minimum(wanted - value, 1.0)), breaks | (value < 0)
        return lack, breaks

    def speed_limits(self, rows: Floats, points: np.ndarray, headings: Floats, speeds: Floats) -> Floats:
        """At each point, the size of the last of the growing `speeds` before one that breaks a condition."""
        speed_names = set(self._mission.robot.speeds)
        whole = np.tile(np.rint(rows).astype(int), (len(speeds), 1))
        motion = self.moving(self._path.start_time, points, headings, speeds[:, None])
        holds = np.ones(whole.shape, dtype=bool)
        for _, value in self._values(whole, motion, lambda term: bool(variables_of(term) & speed_names)):
            # A condition that fails at a crawl, such as a least speed, sets no upper limit there.
            holds &= (value >= 0) | ~np.logical_or.accumulate(value >= 0)
        fastest = np.abs(speeds)[np.logical_and.accumulate(holds).sum(axis=0) - 1]
        return np.where(holds.all(axis=0), math.inf, fastest)

    def depth_between(self, first: float, last: float) -> Callable[[np.ndarray], Floats]:
        """The least margin at complex points, of the fixed places to keep to all the way between two rows."""
        kept = self._needed[math.ceil(first) : max(int(last), math.ceil(first) + 1)].all(axis=0)
        terms = [
            term
            for term in dict.fromkeys(
                term for term, is_kept in zip(self._terms, np.ravel(kept), strict=True) if is_kept
            )
            if variables_of(term) <= set("xy") and not any(a.atom.is_time_varying for a in atoms_of(term))
        ]

        def depth(points: np.ndarray) -> Floats:
            samples = Samples(0.0, {"x": points.real, "y": points.imag})
            margins = [self._mission.robustness_at(term, samples) for term in terms]
            return np.asarray(np.min([np.full(points.shape, math.inf), *margins], axis=0))

        return depth

    def moving(self, times: Floats | float, points: np.ndarray, headings: Floats, speeds: Floats) -> Samples:
        """The variables that follow from a motion, whose arrays broadcast together."""
        values = cruising(self._mission.robot, speeds, headings)
        if self._mission.robot.structure.is_holonomic:
            values.pop(self._mission.robot.heading or "", None)
        return Samples(times, {**values, "x": points.real, "y": points.imag})

    def _values(
        self, rows: Ints, motion: Samples, is_wanted: Callable[[Term], bool]
    ) -> Iterator[tuple[int, Floats]]:
        """Each needed condition's column and robustness, which is infinite where it is not needed."""
        columns = np.flatnonzero(self._needed[rows.min() : rows.max() + 1].any(axis=0))
        values: Mapping[str, Floats] | None = None
        for column in columns.tolist():
            if is_wanted(self._terms[column]):
                values = values or {
                    name: np.broadcast_to(motion.values.get(name, planned[rows]), rows.shape)
                    for name, planned in zip(
                        self._mission.robot.variables, self._path.variables.T, strict=True
                    )
                }
                samples = Samples(np.broadcast_to(motion.time, rows.shape), values)
                value = self._mission.robustness_at(self._terms[column], samples)
                yield column, np.where(self._needed[rows, column], value, math.inf)
