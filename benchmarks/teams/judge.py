"""A second opinion on a team's plan or drive: its limits, the spec, the map and the contact of discs.

Only the parser, the arithmetic of comparisons and the loaded mission are the product's. Intervals must lie on
the grid of `dt`. A speed mask is not judged.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from benchmarks import judge
from benchmarks.contacts import least_lengths
from benchmarks.dense import judged_operator, judged_region
from stl_planner import Mission, Robot, Trace
from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Comparison, Expression, Number, Variable
from stl_planner.logic.team_formula import About, AllRobots, AnyRobot, Count, Distance
from stl_planner.world.occupancy import Grid

PARTS = 64
"""The motion is sampled at the ends of this many parts of each step."""
_CHORD_ERROR = 2e-5
"""Metres by which discs may seem to overlap because an arc is taken as `PARTS` chords."""
_STATE_TOLERANCE = 1e-4
"""How far a plan's states may lie from those that its inputs give."""
_NEAREST_CELLS = 6
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


def plan_faults(mission: Mission, trace: Trace) -> list[str]:
    """What is wrong with a plan, which is rolled out anew from its inputs. Empty if nothing is."""
    return TeamMotion.of_plan(mission, trace).faults + list(_limit_faults(mission, trace))


def drive_faults(mission: Mission, trace: Trace) -> list[str]:
    """What is wrong with a measured drive, which is not held to the robots' limits. Empty if nothing is."""
    return TeamMotion.of_drive(mission, trace).faults


@dataclass(frozen=True, eq=False)
class TeamMotion:
    """A team's variables, the signals and the time `t`, each as (steps + 1, `PARTS` + 1).

    Row k is the step that starts at sample k.
    """

    mission: Mission
    values: judge.Values

    @classmethod
    def of_plan(cls, mission: Mission, trace: Trace) -> TeamMotion:
        """The motion that the inputs of `trace` give from the mission's start."""
        values = _clock_and_signals(mission, trace)
        for name in mission.robots:
            own = _drive(mission, name, trace).values
            values.update({f"{name}.{variable}": rows for variable, rows in own.items() if variable != "t"})
        return cls(mission, values)

    @classmethod
    def of_drive(cls, mission: Mission, trace: Trace) -> TeamMotion:
        """States change steadily between the entries of `trace`, and inputs hold. After it, all stand."""
        values = _clock_and_signals(mission, trace)
        clock = trace.times[0] + values["t"]
        values.update({name: np.interp(clock, trace.times, each) for name, each in trace.states.items()})
        values.update({name: _held(trace, each, values["t"]) for name, each in trace.inputs.items()})
        return cls(mission, values)

    @cached_property
    def paths(self) -> dict[str, np.ndarray]:
        """Each robot's centre as x + iy, at every instant up to the horizon."""
        points = {name: self.values[f"{name}.x"] + 1j * self.values[f"{name}.y"] for name in self._radii}
        return {name: np.append(rows[:-1, :-1], rows[-1, 0]) for name, rows in points.items()}

    @cached_property
    def gaps(self) -> dict[tuple[str, str], float]:
        """The least metres between the discs of each two robots."""
        paths, radii = self.paths, self._radii
        return {
            (a, b): float(least_lengths(paths[a] - paths[b]).min()) - radii[a] - radii[b]
            for a, b in combinations(paths, 2)
        }

    @property
    def least_gap(self) -> float:
        return min(self.gaps.values(), default=math.inf)

    @property
    def faults(self) -> list[str]:
        """Each clause that fails, and each touch of the map or of another robot."""
        mission = self.mission
        margins = {clause.text: self.margin(clause) for clause in stl.conjuncts(mission.spec)}
        faults = [f"{text} fails by {-by:.3g}" for text, by in margins.items() if by < -judge.ROUNDING]
        faults += [
            f"{a} touches {b} by {-gap:.3g} m" for (a, b), gap in self.gaps.items() if gap < -_CHORD_ERROR
        ]
        for grid in mission.map.grids if mission.map else ():
            distances = _distances_to_cells(grid, np.array(list(self.paths.values()))).min(axis=1)
            for (name, radius), distance in zip(self._radii.items(), distances, strict=True):
                if distance == 0 or distance < radius - judge.ROUNDING:
                    faults.append(f"{name} touches the map by {radius - distance:.3g} m")
        return faults

    def margin(self, formula: stl.Formula) -> float:
        """The margin by which the motion meets a formula over the mission's names."""
        drive = judge.RecordedDrive(self.values, self._radii)
        return judge.Judge(drive, self.mission.safety == "continuous").margin(self._translated(formula, ""))

    @cached_property
    def _radii(self) -> dict[str, float]:
        return {name: robot.radius for name, robot in self.mission.robots.items()}

    def _translated(self, formula: stl.Formula, robot: str) -> judge.Formula:
        """`robot` is the one that an enclosing `any`, `all`, `count` or `name(robot)` is about."""
        mission = self.mission
        match formula:
            case About(name, other):
                return self._translated(stl.Name(name), other)
            case stl.Name(name) if name in mission.regions:
                return replace(judged_region(name, mission.regions[name]), robot=robot)
            case stl.Name(name) if name in mission.signals:
                return judge.Comparison(
                    name, lambda values: np.where(values[name], math.inf, -math.inf), ">=", 0
                )
            case stl.Name(name):
                return self._translated(mission.predicates[name], robot)
            case stl.Truth(value):
                return judge.Comparison(
                    "truth", lambda values: values["t"] + math.inf, ">=" if value else "<", 0
                )
            case AnyRobot(operand) | AllRobots(operand):
                return judge.Operator(
                    "or" if isinstance(formula, AnyRobot) else "and", self._for_each(operand)
                )
            case Comparison(Count(condition), relation, Number(number)):
                return _counted(self._for_each(condition), relation, number)
            case Comparison(Number(number), relation, Count(condition)):
                return _counted(self._for_each(condition), _MIRRORED[relation], number)
            case Comparison(left, relation, right):
                return judge.Comparison(
                    formula.text, self._in_team(left - right, robot).evaluate, relation, 0
                )
        operands = tuple(self._translated(operand, robot) for operand in formula.operands)
        return judged_operator(formula, operands, mission.dt)

    def _for_each(self, formula: stl.Formula) -> tuple[judge.Formula, ...]:
        return tuple(self._translated(formula, robot) for robot in self.mission.robots)

    def _in_team(self, expression: Expression, robot: str) -> Expression:
        """`expression` over the team's variables, with distances written out."""
        match expression:
            case Distance(a, b):
                dx, dy = (Variable(f"{a}.{axis}") - Variable(f"{b}.{axis}") for axis in "xy")
                return (dx * dx + dy * dy) ** 0.5
            case Variable(name) if f"{robot}.{name}" in self.values:
                return Variable(f"{robot}.{name}")
        return expression.with_operands([self._in_team(each, robot) for each in expression.operands])


def _counted(conditions: tuple[judge.Formula, ...], relation: str, number: float) -> judge.Formula:
    """That the number of `conditions` that hold stands in `relation` to `number`."""
    reached = judge.AtLeast(math.ceil(number), conditions)
    passed = judge.AtLeast(math.floor(number) + 1, conditions)
    short, within = judge.Operator("not", (reached,)), judge.Operator("not", (passed,))
    equal, unequal = judge.Operator("and", (reached, within)), judge.Operator("or", (short, passed))
    return {">=": reached, ">": passed, "<": short, "<=": within, "==": equal, "!=": unequal}[relation]


def _held(trace: Trace, series: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """A series that holds between entries, on a `clock` whose rows each end just before the next begins."""
    nudge = np.append(np.full(clock.shape[1] - 1, 1e-9), -1e-9)
    return series[np.searchsorted(trace.times - trace.times[0], clock + nudge) - 1]


def _clock_and_signals(mission: Mission, trace: Trace) -> dict[str, np.ndarray]:
    clock = mission.dt * (np.arange(mission.steps + 1)[:, None] + np.linspace(0, 1, PARTS + 1))
    signals = {name: np.full(len(trace.times), float(value)) for name, value in mission.signals.items()}
    return {"t": clock} | {
        name: _held(trace, each, clock) for name, each in (signals | trace.signals).items()
    }


def _on_samples(mission: Mission, trace: Trace, name: str) -> np.ndarray:
    """A series of a plan on the mission's samples. A plan has further entries where a signal changes."""
    return trace.series[name][np.searchsorted(trace.times, mission.dt * np.arange(mission.steps + 1) - 1e-9)]


def _drive(mission: Mission, name: str, trace: Trace) -> judge.Drive:
    robot = mission.robots[name]
    inputs = {each: _on_samples(mission, trace, f"{name}.{each}") for each in robot.model.inputs}
    is_euler = robot.integrator == "euler"
    return judge.Drive(robot.start, inputs, mission.dt, parts=PARTS, is_euler=is_euler, **robot.parameters)


def _limit_faults(mission: Mission, trace: Trace) -> Iterator[str]:
    for name, robot in mission.robots.items():
        drive = _drive(mission, name, trace)
        for variable, limits in robot.limits.items():
            if not drive.keeps({variable: limits}, mission.safety == "continuous"):
                yield f"{name}.{variable} leaves its limits"
        for variable in _too_abrupt(robot, drive.inputs, mission.dt):
            yield f"{name}.{variable} breaks its rate limit"
        for state in robot.model.states:
            error = _on_samples(mission, trace, f"{name}.{state}") - drive.values[state][:, 0]
            if np.abs(error).max() > _STATE_TOLERANCE:
                yield f"{name}.{state} is not what the inputs give"


def _too_abrupt(robot: Robot, inputs: Mapping[str, np.ndarray], dt: float) -> Iterator[str]:
    """The inputs that change too fast. The first change, from rest, has half a step."""
    for name, rate in robot.rate_limits.items():
        first = 2 * (inputs[name][0] - np.clip(0, *robot.limit(name)))
        if np.abs([first, *np.diff(inputs[name])]).max() > rate * dt + judge.ROUNDING:
            yield name


def _distances_to_cells(grid: Grid, points: np.ndarray) -> np.ndarray:
    """The metres from points x + iy, in an array of any shape, to the nearest blocked cell."""
    local = (points - complex(*grid.origin[:2])) * np.exp(-1j * grid.origin[2]) / grid.resolution
    cells = np.stack([local.real, local.imag], axis=-1)
    is_bounded = not grid.unknown_is_free
    blocked = np.pad((grid.cells >= 65) | (grid.cells < 0) & is_bounded, 1, constant_values=is_bounded)
    centres = np.argwhere(blocked)[:, ::-1] - 0.5
    if not len(centres):
        return np.full(points.shape, math.inf)
    nearest = centres[cKDTree(centres).query(cells, k=range(1, min(_NEAREST_CELLS, len(centres)) + 1))[1]]
    sides = np.maximum(np.abs(nearest - cells[..., None, :]) - 0.5, 0)
    return np.linalg.norm(sides, axis=-1).min(axis=-1) * grid.resolution
