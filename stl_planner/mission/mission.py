"""A validated mission: the robot, its world and what it must do."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, MissionError, SpecError, StlPlannerError, suggestion
from stl_planner.geometry.region import MovingRegion
from stl_planner.geometry.samples import Samples
from stl_planner.geometry.speed_zone import SpeedZone
from stl_planner.logic.atoms.atom import Environment
from stl_planner.logic.atoms.moving_region import MovingRegionAtom
from stl_planner.logic.atoms.region import RegionAtom
from stl_planner.logic.atoms.speed_limit import speed_limit_clause
from stl_planner.logic.continuity import with_motion
from stl_planner.logic.formula import Formula, Name, conjuncts
from stl_planner.logic.parser import parse
from stl_planner.logic.resolve import Resolver, is_on_grid, to_steps
from stl_planner.logic.term import FALSE, TRUE, Kind, Term, all_of, leaves_of, walk
from stl_planner.minmax import fold
from stl_planner.mission.cost import Cost, Objective, objective_of
from stl_planner.mission.landmarks import landmarks_of
from stl_planner.mission.speed_limits import limited_speeds, named, speed_zones
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import OccupancyMap
from stl_planner.world.regions import Region
from stl_planner.world.scenario import Scenario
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
    `regions` also holds a `speed_mask`'s zones, and `warnings` lists what was rounded.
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

    def __init__(
        self,
        spec: Formula | str,
        robot: Robot,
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
    ) -> None:
        _check_times(dt, horizon, lookahead)
        if safety not in SAFETY_MODES:
            raise MissionError(f"unknown safety '{safety}'{suggestion(safety, SAFETY_MODES)}")
        if pace is not None and pace not in PACES:
            with _Place("pace"):
                raise MissionError(f"unknown pace '{pace}'{suggestion(str(pace), PACES)}")
        regions = {
            key: region for key, region in (regions or {}).items() if not isinstance(region, SpeedZone)
        }
        places, conditions = _by_name(regions, "regions"), _by_name(predicates or {}, "predicates")
        for both in places.keys() & conditions.keys():
            with _Place("predicates", both):
                raise MissionError(f"'{both}' names both a region and a predicate")
        _check_length(conditions)
        _check_periods(places, dt)
        conditions = {key: _formula(value, "predicates", key) for key, value in conditions.items()}
        vars(self).update(robot=robot, dt=float(dt), horizon=horizon, lookahead=lookahead, safety=safety)
        vars(self).update(regions=places, predicates=conditions, cost=cost, map=map, name=name, frame=frame)
        vars(self).update(spec=_formula(spec, "spec"), pace=pace, simulation=simulation)
        self._resolve()
        self._impose(speed_mask)
        seconds = dt * (self.steps or 2 * self.term.horizon)
        vars(self).update(_objective=objective_of(cost, robot, dt, seconds))

    @property
    def clauses(self) -> tuple[Clause, ...]:
        """Those of the spec, and then that of any speed mask."""
        return self.spec_clauses + vars(self)["_imposed"]

    @property
    def spec_clauses(self) -> tuple[Clause, ...]:
        return vars(self)["_clauses"]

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
        """The distinct leaves of both terms."""
        return list(dict.fromkeys(leaves_of(self.term) + leaves_of(self.closed_term)))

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
        return Mission(**{**{field.name: getattr(self, field.name) for field in fields(self)}, **changes})

    @cached_property
    def environment(self) -> Environment:
        """What the atoms of the spec refer to."""
        return Environment(
            self.regions,
            self.robot.radius,
            cache(partial(landmarks_of, self)),
            speed_zones=vars(self)["_zones"],
        )

    @cached_property
    def states_limited_on_steps(self) -> list[int]:
        """The places of the states whose limits have to be checked between samples too."""
        curved = self.robot.dynamics.curved_states if self.safety == "continuous" else []
        return [index for index in curved if np.isfinite(self.robot.limit(self.robot.variables[index])).any()]

    def resolver(self) -> Resolver:
        """A new resolver for formulas over this mission's names."""
        atoms = {
            name: (MovingRegionAtom if isinstance(region, MovingRegion) else RegionAtom)(name)
            for name, region in self.regions.items()
        }
        return Resolver(self.dt, self.robot.variables, atoms, self.predicates, self.horizon == math.inf)

    def robustness_at(self, condition: Term, samples: Samples) -> Floats:
        """The robustness, at each sample, of a term without temporal operators."""
        if condition.kind is Kind.ATOM:
            return condition.atom.value(samples, self.environment)
        value = fold(condition, lambda part: part.atom.value(samples, self.environment))
        return value if condition.operands else np.full(np.shape(samples.x), value)

    def _resolve(self) -> None:
        resolver = self.resolver()
        for name in self.predicates:
            with _Place("predicates", name):
                resolver.resolve(Name(name))
        with _Place("spec"):
            formulas = conjuncts(self.spec)
            terms = [resolver.resolve(formula) for formula in formulas]
            closed = [resolver.resolve(formula, closes_responses=True) for formula in formulas]
            longest = max(formulas, key=resolver.horizon)
            steps = self._count_steps(longest, resolver, is_constant=all_of(*terms) in (TRUE, FALSE))
        if self.safety == "continuous":
            strengthened = {
                term: with_motion(term, self.robot.model.inputs, self.robot.radius > 0)
                for term in {*terms, *closed}
            }
            terms, closed = ([strengthened[term] for term in group] for group in (terms, closed))
        size = len(walk(all_of(*terms))) * (steps or resolver.horizon(longest))
        if size > limits.GRAPH_EDGES:
            with _Place("spec"):
                raise LimitError(
                    f"the spec's graph would have {size:,} nodes; the limit is {limits.GRAPH_EDGES:,}"
                )
        clauses = tuple(map(Clause, formulas, terms, closed))
        vars(self).update(_clauses=clauses, _steps=steps, _warnings=tuple(resolver.warnings))

    def _impose(self, mask: SpeedMask | None) -> None:
        """Adds a mask's clause and zones. The spec is resolved by now, so it cannot name them."""
        vars(self).update(speed_mask=mask, _imposed=(), _zones=())
        if mask is None:
            return
        with _Place("speed_mask"):
            if not isinstance(mask, SpeedMask):
                raise MissionError(f"speed_mask must come from load_speed_mask, and is {mask!r:.60}")
            zones, formula = speed_zones(mask, self.robot), speed_limit_clause(limited_speeds(self.robot))
        term = self.resolver().resolve(formula)
        if self.safety == "continuous":
            term = with_motion(term, self.robot.model.inputs, has_radius=False)
        regions = {**self.regions, **named(zones, {*self.regions, *self.predicates})}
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
        with _Place("horizon"):
            steps = max(1, to_steps(self.horizon, self.dt, round_up=True))
        if not is_on_grid(self.horizon, self.dt):
            off_grid = f"the horizon {self.horizon:g} s is off the {self.dt:g} s grid"
            resolver.warnings[f"{off_grid}: rounded to {steps * self.dt:g} s"] = None
        if reach > steps:
            raise longest.error(
                f"this clause reaches to {reach * self.dt:g} s, past the horizon of {self.horizon:g} s"
            )
        return steps


class _Place:
    """Tells an error which key is at fault, and puts that key before the message of a SpecError."""

    def __init__(self, *key: str) -> None:
        self.key = key

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, StlPlannerError) and not error.key:
            error.key = self.key
            if isinstance(error, SpecError):
                error.args = (": ".join([*self.key, str(error)]),)


def _formula(given: Formula | str, *key: str) -> Formula:
    if not isinstance(given, Formula | str):
        raise MissionError(f"{': '.join(key)}: expected a formula or its text, not {given!r}")
    with _Place(*key):
        return parse(given) if isinstance(given, str) else given


def _by_name(given: Mapping[str, Any], key: str) -> dict[str, Any]:
    if len(given) > limits.REGIONS:
        with _Place(key):
            raise LimitError(f"there are {len(given):,} {key}; the limit is {limits.REGIONS:,}")
    # Editors spell an accent in one of two ways, and the parser reads this one.
    named = {unicodedata.normalize("NFC", name): value for name, value in given.items()}
    if len(named) < len(given):
        raise MissionError("two regions or predicates have the same name, apart from how an accent is stored")
    return named


def _check_length(predicates: Mapping[str, Formula | str]) -> None:
    length = sum(len(text) for text in predicates.values() if isinstance(text, str))
    if length > limits.SPEC_CHARACTERS:
        with _Place("predicates"):
            raise LimitError(
                f"the predicates have {length:,} characters in all; the limit is {limits.SPEC_CHARACTERS:,}"
            )


def _check_periods(regions: Mapping[str, Region], dt: float) -> None:
    for name, region in regions.items():
        if isinstance(region, MovingRegion) and (period := region.timetable.period) is not None:
            with _Place("regions", name):
                if period < dt:
                    raise MissionError(f"the period of '{name}', {period:g} s, is less than dt, {dt:g} s")
                if len(region.timetable.rows) * dt > limits.PATH_ROWS_PER_STEP * period:
                    raise LimitError(
                        f"the path of '{name}' repeats with more than {limits.PATH_ROWS_PER_STEP} rows "
                        "in a step, which is the limit"
                    )


def _check_times(dt: float, horizon: float | None, lookahead: float | None) -> None:
    if not 1e-6 <= dt <= 1e6:
        with _Place("dt"):
            raise MissionError(f"dt must be a positive number of seconds, not {dt}")
    if horizon is not None and not horizon > 0:
        with _Place("horizon"):
            raise MissionError(f"horizon must be a positive number of seconds or forever, not {horizon}")
    if lookahead is None:
        return
    with _Place("lookahead"):
        if not 2 * dt <= lookahead < math.inf:
            raise MissionError(
                f"lookahead must be at least two steps ({2 * dt:g} s) and finite, not {lookahead}"
            )
        to_steps(lookahead, dt, round_up=True)
