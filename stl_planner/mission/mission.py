"""A validated mission: the robot, its world and what it must do."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, MissionError, suggestion
from stl_planner.geometry.region import MovingRegion
from stl_planner.geometry.samples import Samples
from stl_planner.geometry.speed_zone import SpeedZone
from stl_planner.logic.atoms.atom import Atom, Environment
from stl_planner.logic.atoms.moving_region import MovingRegionAtom
from stl_planner.logic.atoms.region import RegionAtom
from stl_planner.logic.atoms.signal import SignalAtom
from stl_planner.logic.atoms.speed_limit import speed_limit_clause
from stl_planner.logic.contextual import TeamNames
from stl_planner.logic.continuity import with_motion
from stl_planner.logic.formula import Formula, Name, conjuncts
from stl_planner.logic.resolve import Resolver, is_on_grid, to_steps
from stl_planner.logic.signal_terms import signals_in
from stl_planner.logic.team_resolver import TeamResolver
from stl_planner.logic.term import FALSE, TRUE, Kind, Term, all_of, leaves_of, walk
from stl_planner.minmax import fold
from stl_planner.mission.cost import Cost, Objective, objective_of
from stl_planner.mission.landmarks import Landmarks
from stl_planner.mission.speed_limits import limited_speeds, named, speed_zones
from stl_planner.mission.validation import (
    Place,
    by_name,
    check_length,
    check_periods,
    check_times,
    formula_of,
    preferences_of,
    robot_of,
    signals_of,
)
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import Team
from stl_planner.world.occupancy import OccupancyMap
from stl_planner.world.regions import Region
from stl_planner.world.scenario import Scenario
from stl_planner.world.signals import SignalValue, changes_of
from stl_planner.world.speed_mask import SpeedMask

SAFETY_MODES = ("continuous", "samples")
PACES = ("brisk", "thrifty")


class Clause(NamedTuple):
    """One top-level part of the spec."""

    formula: Formula
    term: Term
    closed_term: Term
    """The same, with no triggered response left open at the horizon. The planner tries this first."""


@dataclass(frozen=True, init=False)
class Mission:
    """A robot, its world and what it must do, validated.

    The arguments are the keys of a mission file, with times in seconds and `math.inf` for `forever`.
    `regions` also holds a `speed_mask`'s zones, and `warnings` lists what was rounded. Given `robots`, the
    mission's `robot` is the whole team, whose variables have names such as `a.x`.
    Raises MissionError, SpecError or LimitError.
    """

    spec: Formula
    robot: Robot
    dt: float
    horizon: float | None
    lookahead: float | None
    safety: str
    regions: Mapping[str, Region]
    predicates: Mapping[str, Formula]
    cost: Cost | None
    map: OccupancyMap | None
    name: str
    frame: str
    pace: str | None
    simulation: Scenario | None
    speed_mask: SpeedMask | None
    signals: Mapping[str, SignalValue]
    preferences: tuple[Formula, ...]

    def __init__(
        self,
        spec: Formula | str,
        robot: Robot | None = None,
        *,
        dt: float = 0.5,
        horizon: float | None = None,
        lookahead: float | None = None,
        safety: str = "continuous",
        regions: Mapping[str, Region] | None = None,
        predicates: Mapping[str, Formula | str] | None = None,
        cost: Cost | None = None,
        map: OccupancyMap | None = None,  # noqa: A002 (the mission file's key)
        name: str = "mission",
        frame: str = "map",
        pace: str | None = None,
        simulation: Scenario | None = None,
        speed_mask: SpeedMask | None = None,
        signals: Mapping[str, SignalValue] | None = None,
        preferences: Iterable[Formula | str] = (),
        robots: Mapping[str, Robot] | None = None,
    ) -> None:
        robot = robot_of(robot, robots)
        check_times(dt, horizon, lookahead)
        if safety not in SAFETY_MODES:
            raise MissionError(f"unknown safety '{safety}'{suggestion(safety, SAFETY_MODES)}")
        if pace is not None and pace not in PACES:
            with Place("pace"):
                raise MissionError(f"unknown pace '{pace}'{suggestion(str(pace), PACES)}")
        regions = {
            key: region for key, region in (regions or {}).items() if not isinstance(region, SpeedZone)
        }
        places, conditions = by_name(regions, "regions"), by_name(predicates or {}, "predicates")
        for both in places.keys() & conditions.keys():
            with Place("predicates", both):
                raise MissionError(f"'{both}' names both a region and a predicate")
        check_length(conditions)
        check_periods(places, dt)
        variables = {name for each in (robot, *robot.members.values()) for name in each.variables}
        own = {*places, *conditions}
        team = TeamNames(
            own,
            robot.members.keys() - {"", *own, *variables, *(signals if isinstance(signals, Mapping) else ())},
        )
        conditions = {key: formula_of(value, team, "predicates", key) for key, value in conditions.items()}
        vars(self).update(robot=robot, dt=float(dt), horizon=horizon, lookahead=lookahead, safety=safety)
        vars(self).update(regions=places, predicates=conditions, cost=cost, map=map, name=name, frame=frame)
        vars(self).update(spec=formula_of(spec, team, "spec"), pace=pace, simulation=simulation)
        taken = {"a region": places, "a predicate": conditions, "a variable of the robot": variables}
        vars(self).update(
            signals=signals_of(signals or {}, taken), preferences=preferences_of(preferences, team)
        )
        if simulation is not None:
            with Place("simulation"):
                changes_of(dict(simulation.signals), self.signals)
        self._resolve()
        self._impose(speed_mask)
        seconds = dt * (self.steps or 2 * self.term.horizon)
        vars(self).update(_objective=objective_of(cost, robot, dt, seconds))

    @property
    def robots(self) -> Mapping[str, Robot]:
        """A team's robots by name. It is empty for a mission with one `robot`."""
        return self.robot.members if isinstance(self.robot, Team) else {}

    @property
    def clauses(self) -> tuple[Clause, ...]:
        """Those of the spec, and then that of any speed mask."""
        return self.spec_clauses + vars(self)["_imposed"]

    @property
    def spec_clauses(self) -> tuple[Clause, ...]:
        return vars(self)["_clauses"]

    @property
    def preference_clauses(self) -> tuple[Clause, ...]:
        """One for each preference. No verdict reads them."""
        return vars(self)["_preferred"]

    @cached_property
    def term(self) -> Term:
        """The whole spec, ready to compute with."""
        return all_of(*[clause.term for clause in self.clauses])

    @cached_property
    def closed_term(self) -> Term:
        """`term`, with no triggered response left open at the horizon."""
        return all_of(*[clause.closed_term for clause in self.clauses])

    @cached_property
    def leaves(self) -> list[Term]:
        """The distinct leaves of both terms, and of the preferences."""
        preferred = [term for clause in self.preference_clauses for term in clause[1:]]
        terms = (self.term, self.closed_term, *preferred)
        return list(dict.fromkeys(leaf for term in terms for leaf in leaves_of(term)))

    @property
    def steps(self) -> int | None:
        """The horizon in steps, or None for a mission that never ends."""
        return vars(self)["_steps"]

    @property
    def is_brisk(self) -> bool:
        """Whether the pace is brisk, which it is by default unless there is a cost."""
        return self.cost is None if self.pace is None else self.pace == "brisk"

    @property
    def objective(self) -> Objective:
        return vars(self)["_objective"]

    @property
    def warnings(self) -> tuple[str, ...]:
        return vars(self)["_warnings"]

    def replace(self, **changes: Any) -> Mission:
        """A mission with some arguments changed, validated anew."""
        changes = {"robot": None, **changes} if "robots" in changes else changes
        return Mission(**{**{field.name: getattr(self, field.name) for field in fields(self)}, **changes})

    def with_signals(self, values: Mapping[str, SignalValue]) -> Mission:
        """This mission with other values for some of its signals. Unlike `replace`, it checks nothing."""
        changed, signals = copy.copy(self), {**self.signals, **values}
        vars(changed).update(signals=signals, environment=self.environment._replace(signals=signals))
        return changed

    def without_signals(self, leaves: Iterable[Term], is_brisk: bool) -> Mission:
        """What a solver sees of this mission, for terms over these `leaves`, which read no signal."""
        seen = copy.copy(self)
        vars(seen).pop("environment", None)
        vars(seen).update(signals={}, leaves=list(leaves), pace=PACES[not is_brisk])
        return seen

    def alone(self, robot: str, term: Term) -> Mission:
        """What a solver or a proof sees of one robot of a team, for a term in that robot's own names."""
        seen = copy.copy(self)
        vars(seen).pop("states_limited_on_steps", None)
        own = self.environment.members[robot]._replace(landmarks=Landmarks(seen))
        vars(seen).update(robot=self.robots[robot], environment=own, term=term, leaves=leaves_of(term))
        return seen

    @cached_property
    def environment(self) -> Environment:
        """What the atoms of the spec refer to."""
        own = {
            name: Environment(
                self.regions,
                robot.radius,
                Landmarks(self),
                speed_zones=vars(self)["_zones"].get(name, ()),
                signals=self.signals,
                members={},
            )
            for name, robot in self.robot.members.items()
        }
        return next(iter(own.values()))._replace(members=own) if self.robots else own[""]

    @cached_property
    def states_limited_on_steps(self) -> list[int]:
        """The places of the states whose limits have to be checked between samples too."""
        curved = self.robot.dynamics.curved_states if self.safety == "continuous" else []
        return [index for index in curved if np.isfinite(self.robot.limit(self.robot.variables[index])).any()]

    def resolver(self) -> Resolver:
        """A new resolver for formulas over this mission's names."""
        atoms: dict[str, Atom] = {
            name: (MovingRegionAtom if isinstance(region, MovingRegion) else RegionAtom)(name)
            for name, region in self.regions.items()
        }
        atoms.update(
            {name: SignalAtom(name) for name, value in self.signals.items() if isinstance(value, bool)}
        )
        is_endless = self.horizon == math.inf
        names = self.dt, self.robot.variables, atoms, self.predicates, is_endless, self.signals
        if self.robots:
            return TeamResolver({name: robot.variables for name, robot in self.robots.items()}, *names)
        return Resolver(*names)

    def robustness_at(self, condition: Term, samples: Samples) -> Floats:
        """The robustness, at each sample, of a term without temporal operators."""
        if condition.kind is Kind.ATOM:
            return condition.atom.value(samples, self.environment)
        value = fold(condition, lambda part: part.atom.value(samples, self.environment))
        return value if condition.operands else np.full(samples.shape, value)

    def _resolve(self) -> None:
        resolver = self.resolver()
        for name in self.predicates:
            with Place("predicates", name):
                resolver.check_part(Name(name))
        with Place("spec"):
            clauses = [self._clause(formula, resolver) for formula in conjuncts(self.spec)]
            term = all_of(*[clause.term for clause in clauses])
            longest = max([clause.formula for clause in clauses], key=resolver.horizon)
            steps = self._count_steps(longest, resolver, is_constant=term in (TRUE, FALSE))
        preferred = []
        for number, formula in enumerate(self.preferences, 1):
            with Place("preferences", str(number)):
                preferred.append(self._clause(formula, resolver))
                steps = self._steps_with(formula, resolver.horizon(formula), steps, term)
        size = len(walk(all_of(term, *[each.term for each in preferred]))) * (
            steps or resolver.horizon(longest)
        )
        if size > limits.GRAPH_EDGES:
            with Place("spec"):
                raise LimitError(
                    f"the spec's graph would have {size:,} nodes; the limit is {limits.GRAPH_EDGES:,}"
                )
        vars(self).update(_clauses=tuple(clauses), _preferred=tuple(preferred))
        vars(self).update(_steps=steps, _warnings=tuple(resolver.warnings))

    def _clause(self, formula: Formula, resolver: Resolver) -> Clause:
        """One that reads a signal is judged between samples whatever the safety, or it would miss a pulse."""
        terms = [resolver.resolve(formula, closes_responses) for closes_responses in (False, True)]
        if self.safety == "continuous" or signals_in(terms[0]):
            moving = {
                term: with_motion(term, self.robot.model.inputs, self.robot.radius > 0) for term in {*terms}
            }
            terms = [moving[term] for term in terms]
        return Clause(formula, *terms)

    def _steps_with(self, preference: Formula, reach: int, steps: int | None, spec: Term) -> int | None:
        """A preference lengthens a mission that has no horizon, if the spec then still means the same."""
        if steps is None or reach <= steps:
            return steps
        if self.horizon is None and all(term.last is not None for term in walk(spec)):
            return to_steps(reach * self.dt, self.dt, round_up=True)
        advice = "; set a horizon" * (self.horizon is None)
        raise preference.error(
            f"this preference reaches to {reach * self.dt:g} s, "
            f"past the horizon of {steps * self.dt:g} s{advice}"
        )

    def _impose(self, mask: SpeedMask | None) -> None:
        """Adds a mask's clause and zones. The spec is resolved by now, so it cannot name them."""
        vars(self).update(speed_mask=mask, _imposed=(), _zones={})
        if mask is None:
            return
        with Place("speed_mask"):
            if not isinstance(mask, SpeedMask):
                raise MissionError(f"speed_mask must come from load_speed_mask, and is {mask!r:.60}")
            members = self.robot.members
            zones = {name: speed_zones(mask, robot) for name, robot in members.items()}
            formula = speed_limit_clause({name: limited_speeds(robot) for name, robot in members.items()})
        term = self.resolver().resolve(formula)
        if self.safety == "continuous":
            term = with_motion(term, self.robot.model.inputs, has_radius=False)
        regions = {**self.regions, **named(max(zones.values(), key=len), {*self.regions, *self.predicates})}
        vars(self).update(_imposed=(Clause(formula, term, term),), _zones=zones, regions=regions)
        vars(self).update(_warnings=(*self.warnings, *mask.warnings))

    def _count_steps(self, longest: Formula, resolver: Resolver, is_constant: bool) -> int | None:
        reach = resolver.horizon(longest)
        to_steps(reach * self.dt, self.dt, round_up=True)
        if self.horizon is None:
            if reach == 0 and not is_constant:
                raise MissionError("the spec has no time bound, so the mission needs a horizon in seconds")
            return max(1, reach)
        if self.horizon == math.inf:
            return None
        with Place("horizon"):
            steps = max(1, to_steps(self.horizon, self.dt, round_up=True))
        if not is_on_grid(self.horizon, self.dt):
            off_grid = f"the horizon {self.horizon:g} s is off the {self.dt:g} s grid"
            resolver.warnings[f"{off_grid}: rounded to {steps * self.dt:g} s"] = None
        if reach > steps:
            raise longest.error(
                f"this clause reaches to {reach * self.dt:g} s, past the horizon of {self.horizon:g} s"
            )
        return steps
