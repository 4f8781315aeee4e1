"""Turns what arrives on the spec topics into a mission. It changes nothing, so it can run on any thread."""

from __future__ import annotations

import hashlib
import math
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from stl_planner import limits
from stl_planner.errors import LimitError, MissionError, SpecError, StlPlannerError
from stl_planner.io.files import plain_lines
from stl_planner.io.mission_file import inherited_preferences, is_mission_text, parse_mission
from stl_planner.logic.formula import Truth
from stl_planner.logic.term import walk
from stl_planner.mission.mission import Mission
from stl_planner.world.regions import Box, Circle, Polygon, Region

NAME_CHARACTERS = 200
"""The longest id, and the longest name of a region or predicate, in a message."""
_CIRCLE, _BOX, _POLYGON = range(3)
"""The constants of stl_planner/Region."""


class SpecRequest(NamedTuple):
    """A mission to run, or with none a request to cancel."""

    spec_id: str
    mission: Mission | None
    is_anonymous: bool = False
    """Whether the id comes from the content. Such a request starts a finished mission again."""


def request_of_spec(message: Any, base: Mission | None) -> SpecRequest:
    """From a stl_planner/Spec, over the robot and world of `base`. Raises StlPlannerError."""
    if not message.formula.strip():
        return SpecRequest("", None)
    _check_sizes(message)
    if math.isnan(message.horizon):
        raise MissionError(
            "horizon: give seconds, 0 for the default or a negative number for forever, not NaN"
        )
    base = _needed(base)
    names = Counter(_name(entry) for entry in (*message.regions, *message.predicates))
    for name, count in names.items():
        if count > 1 or not name:
            raise MissionError(
                f"the name '{name}' is given twice" if name else "a region or predicate has no name"
            )
    regions = {name: region for name, region in base.regions.items() if name not in names}
    predicates: dict[str, Any] = {name: text for name, text in base.predicates.items() if name not in names}
    regions.update({_name(entry): _region(entry) for entry in message.regions})
    predicates.update({_name(entry): entry.expression for entry in message.predicates})
    changes = {"spec": message.formula, "regions": regions, "predicates": predicates}
    changes["preferences"] = inherited_preferences(base, message.formula)
    if message.horizon == 0:
        mission = _with_default_horizon(base, changes)
    else:
        mission = base.replace(**changes, horizon=math.inf if message.horizon < 0 else float(message.horizon))
    return SpecRequest(message.id, mission) if message.id else _anonymous(mission)


def request_of_text(text: str, base: Mission | None, directory: Path | None = None) -> SpecRequest:
    """From a formula, or a mission in YAML whose map files lie in `directory`. Raises StlPlannerError."""
    if len(text) > limits.YAML_BYTES:
        raise LimitError(f"the text has {len(text):,} characters; the limit is {limits.YAML_BYTES:,}")
    text = plain_lines(text)
    if not text.strip():
        return SpecRequest("", None)
    if not is_mission_text(text):
        changes = {"spec": text, "preferences": inherited_preferences(_needed(base), text)}
        return _anonymous(_with_default_horizon(_needed(base), changes))
    mission = parse_mission(text, directory=directory, base=base, origin="spec_text")
    if base is not None and mission.spec is base.spec and not has_spec(base):
        raise MissionError("spec_text: the key 'spec' is missing; it says what the robot must do")
    return _anonymous(mission)


def has_spec(mission: Mission) -> bool:
    """False for a mission that only sets up a robot and its world."""
    return mission.spec != Truth(True)


def _needed(base: Mission | None) -> Mission:
    if base is None:
        raise MissionError(
            "a formula needs a robot, and no mission file is configured; "
            "configure one, or send a whole mission as YAML on spec_text"
        )
    return base


def _with_default_horizon(base: Mission, changes: dict[str, Any]) -> Mission:
    """`base` with `changes`, and a horizon as far as the spec reaches.

    An operator without an interval runs for the base's horizon, if that is longer.
    """
    endless = base.replace(**changes, horizon=math.inf)
    is_open = any(term.last is None for clause in endless.spec_clauses for term in walk(clause.term))
    if is_open and base.horizon == math.inf:
        return endless
    try:
        shortest = endless.replace(horizon=None)
    except (MissionError, SpecError):
        if not is_open or base.steps is None or (base.horizon is None and not has_spec(base)):
            raise
        return endless.replace(horizon=base.horizon or base.steps * base.dt)
    if is_open and base.horizon is not None and (base.steps or 0) >= (shortest.steps or 0):
        return endless.replace(horizon=base.horizon)
    return shortest


def _anonymous(mission: Mission) -> SpecRequest:
    """A request whose id is a hash of its content. Regions are left out: moving them is an update."""
    predicates = sorted((name, str(formula)) for name, formula in mission.predicates.items())
    content = repr(
        (str(mission.spec), predicates, mission.steps, mission.dt, *map(str, mission.preferences))
    ).encode()
    return SpecRequest(f"spec-{hashlib.sha256(content).hexdigest()[:8]}", mission, is_anonymous=True)


def _check_sizes(message: Any) -> None:
    def check(what: str, count: int, limit: int) -> None:
        if count > limit:
            raise LimitError(f"the spec has {count:,} {what}; the limit is {limit:,}")

    check("characters in its id", len(message.id), NAME_CHARACTERS)
    check("characters", len(message.formula), limits.SPEC_CHARACTERS)
    check("regions", len(message.regions), limits.REGIONS)
    check("predicates", len(message.predicates), limits.REGIONS)
    for entry in (*message.regions, *message.predicates):
        check("characters in one name", len(entry.name), NAME_CHARACTERS)
    for region in message.regions:
        check(f"points in the region '{region.name}'", len(region.points), limits.POLYGON_VERTICES)


def _name(entry: Any) -> str:
    return unicodedata.normalize("NFC", entry.name.strip())


def _region(message: Any) -> Region:
    points = [(float(point.x), float(point.y)) for point in message.points]
    try:
        if message.shape == _POLYGON:
            return Polygon(points)
        if message.shape == _CIRCLE and len(points) == 1:
            return Circle(points[0], float(message.radius))
        if message.shape == _BOX and len(points) == 2:
            (left, right), (bottom, top) = (sorted(axis) for axis in zip(*points, strict=True))
            return Box((left, right), (bottom, top))
        needs = {_CIRCLE: "a circle needs one point, its centre", _BOX: "a box needs two opposite corners"}
        if message.shape in needs:
            raise MissionError(f"{needs[message.shape]}, not {len(points)}")
        raise MissionError(f"unknown shape {message.shape}; use CIRCLE (0), BOX (1) or POLYGON (2)")
    except StlPlannerError as error:
        raise MissionError(f"regions: {message.name}: {error}") from None
