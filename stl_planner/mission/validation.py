"""Checks of a mission's arguments. Each error carries the key that is at fault."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from stl_planner import limits
from stl_planner.errors import LimitError, MissionError, SpecError, StlPlannerError
from stl_planner.geometry.region import MovingRegion, Region
from stl_planner.logic.contextual import TeamNames
from stl_planner.logic.formula import Formula
from stl_planner.logic.parser import parse
from stl_planner.logic.resolve import to_steps
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import Team
from stl_planner.world.signals import SignalValue, first_value


class Place:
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


def robot_of(robot: Robot | None, robots: Mapping[str, Robot] | None) -> Robot:
    """The one robot, or the team."""
    with Place("robots"):
        if robots is not None and robot is not None:
            raise MissionError("a mission has either 'robot' or 'robots', not both")
        if robots is not None:
            return Team(robots)
    if not isinstance(robot, Robot):
        raise MissionError(f"a mission needs a Robot as 'robot', or several as 'robots', not {robot!r:.60}")
    return robot


def formula_of(given: Formula | str, team: TeamNames, *key: str) -> Formula:
    if not isinstance(given, Formula | str):
        raise MissionError(f"{': '.join(key)}: expected a formula or its text, not {given!r}")
    with Place(*key):
        return parse(given, team) if isinstance(given, str) else given


def by_name(given: Mapping[str, Any], key: str) -> dict[str, Any]:
    if len(given) > limits.REGIONS:
        with Place(key):
            raise LimitError(f"there are {len(given):,} {key}; the limit is {limits.REGIONS:,}")
    # Editors spell an accent in one of two ways, and the parser reads this one.
    named = {unicodedata.normalize("NFC", name): value for name, value in given.items()}
    if len(named) < len(given):
        raise MissionError(
            "two regions, predicates or signals have the same name, apart from how an accent is stored"
        )
    return named


def check_length(predicates: Mapping[str, Formula | str]) -> None:
    length = sum(len(text) for text in predicates.values() if isinstance(text, str))
    if length > limits.SPEC_CHARACTERS:
        with Place("predicates"):
            raise LimitError(
                f"the predicates have {length:,} characters in all; the limit is {limits.SPEC_CHARACTERS:,}"
            )


def check_periods(regions: Mapping[str, Region], dt: float) -> None:
    for name, region in regions.items():
        if isinstance(region, MovingRegion) and (period := region.timetable.period) is not None:
            with Place("regions", name):
                if period < dt:
                    raise MissionError(f"the period of '{name}', {period:g} s, is less than dt, {dt:g} s")
                if len(region.timetable.rows) * dt > limits.PATH_ROWS_PER_STEP * period:
                    raise LimitError(
                        f"the path of '{name}' repeats with more than {limits.PATH_ROWS_PER_STEP} rows "
                        "in a step, which is the limit"
                    )


def check_times(dt: float, horizon: float | None, lookahead: float | None) -> None:
    if not 1e-6 <= dt <= 1e6:
        with Place("dt"):
            raise MissionError(f"dt must be a positive number of seconds, not {dt}")
    if horizon is not None and not horizon > 0:
        with Place("horizon"):
            raise MissionError(f"horizon must be a positive number of seconds or forever, not {horizon}")
    if lookahead is None:
        return
    with Place("lookahead"):
        if not 2 * dt <= lookahead < math.inf:
            raise MissionError(
                f"lookahead must be at least two steps ({2 * dt:g} s) and finite, not {lookahead}"
            )
        to_steps(lookahead, dt, round_up=True)


def signals_of(given: Any, taken: Mapping[str, Collection[str]]) -> dict[str, SignalValue]:
    """Each signal's first value. `taken` has the names that mean something else, by what they mean."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        with Place("signals"):
            raise MissionError(f"signals must map names to their first values, not {given!r:.60}")
    signals = {}
    for name, value in by_name(given, "signals").items():
        with Place("signals", name):
            for meaning in [meaning for meaning, names in taken.items() if name in names]:
                raise MissionError(f"'{name}' names both a signal and {meaning}")
            signals[name] = first_value(name, value)
    return signals


def preferences_of(given: Iterable[Formula | str], team: TeamNames) -> tuple[Formula, ...]:
    with Place("preferences"):
        if isinstance(given, str | Formula | Mapping) or not isinstance(given, Iterable):
            raise MissionError(f"preferences must be a list of formulas, not {given!r:.60}")
        if len(given := list(given)) > limits.PREFERENCES:
            raise LimitError(f"there are {len(given):,} preferences; the limit is {limits.PREFERENCES}")
    return tuple(formula_of(each, team, "preferences", str(number)) for number, each in enumerate(given, 1))
