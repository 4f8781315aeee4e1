"""Reads mission files. Every error names the file, the line and the cause."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from stl_planner import limits
from stl_planner.errors import MissionError, SpecError, StlPlannerError, StlPlannerWarning
from stl_planner.io import mission_sections as sections
from stl_planner.io.files import PathLike, plain_lines, read_text
from stl_planner.io.signal_values import read_signal_value
from stl_planner.io.simulation_section import read_simulation
from stl_planner.io.speed_mask_section import read_speed_mask
from stl_planner.io.yaml_tree import Node, compose
from stl_planner.logic.formula import Formula, Truth
from stl_planner.logic.parser import parse
from stl_planner.mission.mission import PACES, SAFETY_MODES, Mission

VERSION = 1
_KEYS = (
    *("version", "name", "frame", "dt", "horizon", "lookahead", "safety", "pace", "map", "keepout"),
    *("robot", "regions", "predicates", "cost", "spec", "simulation", "speed_mask", "signals", "preferences"),
    "robots",
)
_STARTS_AS_YAML = re.compile(r"""---(?:\s|$)|%YAML|\{|(["']?)[\w -]+\1[ \t]*:(?!=)""")


def load_mission(path: PathLike, *, require_spec: bool = True) -> Mission:
    """The mission in a YAML or JSON file. What was rounded is reported as a StlPlannerWarning.

    Unless `require_spec`, a file without `spec` gives the spec `true`.
    Raises MissionError, SpecError, MapError or LimitError.
    """
    text = read_text(path, MissionError, limits.YAML_BYTES)
    mission = parse_mission(text, directory=Path(path).parent, origin=str(path), require_spec=require_spec)
    for warning in mission.warnings:
        warnings.warn(f"{path}: {warning}", StlPlannerWarning, stacklevel=2)
    return mission


def is_mission_text(text: str) -> bool:
    """Whether `text` is meant as a mission in YAML or JSON, not as a bare formula. It may still be wrong."""
    first = re.search(r"^[ \t]*([^#\s].*)", plain_lines(text[: limits.YAML_BYTES]), re.MULTILINE)
    return first is not None and _STARTS_AS_YAML.match(first[1][:200]) is not None


def parse_mission(
    text: str,
    *,
    directory: Path | None = None,
    base: Mission | None = None,
    origin: str = "mission",
    require_spec: bool = True,
) -> Mission:
    """The mission in `text`, which messages call `origin`. Map files are looked for in `directory`.

    What the text leaves out comes from `base`, down to single regions, predicates, signals and keys of the
    robot, and as in `inherited_preferences`. A key without a value goes back to its default.
    Raises as `load_mission` does.
    """
    root = compose(plain_lines(text), origin, MissionError)
    _check_version(root)
    if {"image", "resolution"} <= root.entries().keys():
        raise MissionError(f"{origin}: this is a map file, not a mission; name it under 'map:' in a mission")
    keys = root.entries(_KEYS)
    arguments = {} if base is None else {field.name: getattr(base, field.name) for field in fields(base)}
    for name in [name for name, node in keys.items() if node.is_null]:
        arguments.pop(name, None)
    given = {name: node for name, node in keys.items() if not node.is_null}
    arguments.update(_settings(given))
    if "robots" in given and "robot" in given:
        raise given["robots"].error("a mission has either 'robot' or 'robots', not both")
    if "robots" in given:
        arguments["robot"] = sections.read_team(given["robots"], {} if base is None else base.robots)
    if "robot" in given:
        inherited = None if base is not None and base.robots else arguments.get("robot")
        arguments["robot"] = sections.read_robot(given["robot"], inherited)
    if "robot" not in arguments:
        raise MissionError(f"{origin}: the key 'robot' is missing; the least is 'robot: {{model: unicycle}}'")
    if "cost" in given:
        arguments["cost"] = sections.read_cost(given["cost"], arguments["robot"])
    if "simulation" in given:
        arguments["simulation"] = read_simulation(given["simulation"])
    if "speed_mask" in given:
        arguments["speed_mask"] = read_speed_mask(given["speed_mask"], directory)
    arguments.update(_named(given, arguments))
    if "preferences" in given:
        items = given["preferences"].items("a list of formulas, each on a line that starts with '- '")
        arguments["preferences"] = [_formula_text(item) for item in items]
    elif "spec" in given and "preferences" not in keys and base is not None:
        arguments["preferences"] = inherited_preferences(base, _formula_text(given["spec"]))
    if "spec" in given:
        arguments["spec"] = _formula_text(given["spec"])
    elif "spec" not in arguments:
        if require_spec:
            raise MissionError(
                f"{origin}: the key 'spec' is missing or empty; it says what the robot must do"
            )
        arguments["spec"] = "true"
    arguments["map"] = sections.read_map(keys, directory, None if base is None else base.map)
    try:
        return Mission(**arguments)
    except StlPlannerError as error:
        raise _located(error, root, given) from None


def inherited_preferences(base: Mission, spec: str) -> tuple[Formula, ...]:
    """Those of `base` belong to its own spec. If it has none, they go with any."""
    with suppress(StlPlannerError):
        if base.preferences and base.spec in (Truth(True), parse(spec)):
            return base.preferences
    return ()


def _check_version(root: Node) -> None:
    """Comes first, since a later version may have keys that this one does not know."""
    node = root.entries(["version"], closed=False).get("version")
    if node is not None and not node.is_null and (version := node.number()) != VERSION:
        advice = "; upgrade stl_planner" if version > VERSION else ""
        raise node.error(f"this is version {version:g}, and only version {VERSION} can be read{advice}")


def _settings(given: dict[str, Node]) -> dict[str, Any]:
    settings: dict[str, Any] = {name: given[name].text() for name in ("name", "frame") if name in given}
    for name in given.keys() & {"dt", "horizon", "lookahead"}:
        is_forever = name == "horizon" and given[name].value.strip().casefold() == "forever"
        settings[name] = math.inf if is_forever else given[name].number(finite=name != "horizon")
    for name, options in (("safety", SAFETY_MODES), ("pace", PACES)):
        if name in given:
            settings[name] = given[name].choice(options)
    return settings


def _named(given: dict[str, Node], inherited: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The regions, predicates and signals. A new one takes the place of an inherited one of any kind."""
    readers: dict[str, Callable[[Node], Any]] = {
        "regions": sections.read_region,
        "predicates": _formula_text,
        "signals": read_signal_value,
    }
    named = {kind: given[kind].entries() if kind in given else {} for kind in readers}
    fresh = {name for entries in named.values() for name in entries}
    return {
        kind: {name: value for name, value in inherited.get(kind, {}).items() if name not in fresh}
        | {name: read(node) for name, node in named[kind].items()}
        for kind, read in readers.items()
    }


def _formula_text(node: Node) -> str:
    if node.shape != "scalar":
        raise node.error(
            f"YAML reads this as a {node.shape}; write one formula, in quotes if it starts with [ or {{"
        )
    # YAML folds lines into one, after which a comment would swallow the clauses below it.
    if re.search("#|//", node.value) and "\n" in node.written.rstrip():
        if node.style in ("|", ">"):
            return node.written.partition("\n")[2]
        if (
            node.style != '"'
            and re.search(r'^(?:[^"#]|"[^"]*")*(?:#|//)', node.value)
            and "\n" not in node.value
        ):
            raise node.error("a formula with comments must stand on the lines below a '>' or '|'")
    return node.text("a formula")


def _located(error: StlPlannerError, root: Node, given: dict[str, Node]) -> StlPlannerError:
    """An error from validating the mission, with its file and line added."""
    named = {kind: given[kind].entries() for kind in given if kind in ("predicates", "regions", "signals")}
    predicates = named.get("predicates", {})
    if "preferences" in given:
        named["preferences"] = {
            str(number): item for number, item in enumerate(given["preferences"].items(), 1)
        }
    section, name = (*error.key, "", "")[:2]
    node = named.get(section, {}).get(name) or given.get(section)
    if isinstance(error, SpecError) and error.offset is not None:
        # The fault may lie in a predicate that the named formula only uses.
        for holder in [node, *predicates.values()]:
            if holder is not None and unicodedata.normalize("NFC", _formula_text(holder)) == error.text:
                return _with_file_position(error, holder)
    line = "" if node is None else f", line {root.document.line((node.key or node).start)}"
    error.args = (f"{root.document.origin}{line}: {error}",)
    return error


def _with_file_position(error: SpecError, node: Node) -> SpecError:
    """The same error with its line, column and caret in the file, whatever folding YAML has done."""
    text = node.document.text
    before, written = (unicodedata.normalize("NFC", part) for part in (text[: node.start], node.written))
    position = written.find("\n") + 1 if node.style in ("|", ">") else len(node.style)
    offset = error.offset or 0
    for character in "".join(error.text[:offset].split()):
        position = max(written.find(character, position) + 1, position)
    if error.text[offset:].strip():
        position = max(written.find(error.text[offset:].lstrip()[0], position), position)
    located = SpecError(error.cause, before + written + text[node.end :], len(before) + position)
    located.args = (f"{node.document.origin}, {located}",)
    return located
