"""Reads the sections of a mission file: robot, regions, cost and map."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from stl_planner.errors import MissionError, SpecError
from stl_planner.geometry.region import Form
from stl_planner.geometry.timetable import ROW_FORM, Row, check_row_count, checked_row
from stl_planner.io.map_file import load_grid, load_mask, named_path
from stl_planner.io.yaml_tree import Node
from stl_planner.logic.formula import Formula
from stl_planner.logic.parser import parse
from stl_planner.mission.cost import Cost, objective_of
from stl_planner.robots.dynamics import INTEGRATORS
from stl_planner.robots.model import registered_model
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import Team, check_robot_name, check_team_size
from stl_planner.world.occupancy import KEEPOUT, STATIC, OccupancyMap
from stl_planner.world.regions import Region, region_kinds

_KEY_OF_LAYER = {STATIC: "map", KEEPOUT: "keepout"}
_ROBOT_KEYS = ("model", "integrator", "radius", "start", "limits", "rate_limits")
_EXAMPLES = {"start": "{x: 1, y: 2}", "limits": "{INPUT: [-1, 1]}", "rate_limits": "{INPUT: 0.5}"}
"""How each section that gives values by variable is written."""


def read_robot(node: Node, base: Robot | None) -> Robot:
    """The `robot` section. Missing keys come from `base`, except those that belong to another model."""
    robot = _with_model(node.entries(["model"], closed=False).get("model"), base or Robot())
    keys = node.entries((*_ROBOT_KEYS, *robot.parameters))
    changes: dict[str, Any] = {}
    for name, entry in keys.items():
        if name == "integrator":
            changes[name] = entry.choice(INTEGRATORS)
        elif name in _EXAMPLES:
            changes[name] = _read_by_variable(name, entry, robot)
        elif name != "model":
            changes[name] = entry.number()
            with entry.blamed():
                robot.replace(**{name: changes[name]})
    return robot.replace(**changes)


def read_team(node: Node, base: Mapping[str, Robot]) -> Team:
    """The `robots` section. Each robot's missing keys come from the one of its name in `base`."""
    if node.shape != "mapping" or not node.entries():
        raise node.error("give each robot by its name, as in 'a: {model: unicycle, radius: 0.3}'")
    with node.blamed():
        check_team_size(len(node.entries()))
    robots = {}
    for name, entry in node.entries().items():
        with entry.blamed():
            check_robot_name(name)
        robots[name] = read_robot(entry, base.get(name))
    return Team(robots)


def _with_model(node: Node | None, base: Robot) -> Robot:
    """`base` if `node` names its model, or else a robot of that model with the same size and integrator."""
    if node is None:
        return base
    name = node.text("a model's name")
    if name != base.model.name and registered_model(name) is None:
        name = name.casefold().replace("-", "_").replace(" ", "_")
    if name == base.model.name:
        return base
    with node.blamed():
        return Robot(name, radius=base.radius, integrator=base.integrator)


def _read_by_variable(section: str, node: Node, robot: Robot) -> dict[str, Any]:
    """The robot's `start`, `limits` or `rate_limits`."""
    known = {"start": robot.model.states, "limits": robot.variables, "rate_limits": robot.model.inputs}[
        section
    ]
    if node.shape != "mapping" and not node.is_null:
        example = _EXAMPLES[section].replace("INPUT", robot.model.inputs[0])
        raise node.error(f"give values by name, as in {example}; the names are {', '.join(known)}")
    values: dict[str, Any] = {}
    # A rate limit on a state is read too, so that the robot can say why it has none.
    for name, entry in node.entries(known if section == "start" else robot.variables).items():
        if section == "limits":
            values[name] = entry.numbers(2, "[low, high]", finite=False)
        else:
            values[name] = entry.number(finite=section == "start")
        # Checked one by one, so that an error has its own line.
        with entry.blamed():
            robot.replace(**{section: {name: values[name]}})
    return values


def read_region(node: Node) -> Region:
    """A region of any kind, which moves if it has a `path`. A user's kind of that name keeps its meaning."""
    kinds = region_kinds()
    given = node.entries([*kinds, "path", "period"])
    shapes = {name: given.pop(name) for name in kinds if name in given}
    if len(shapes) != 1:
        raise node.error(f"a region is exactly one of {', '.join(kinds)}")
    ((name, body),) = shapes.items()
    shape = _read_shape(kinds[name], body)
    path, period = (
        None if key not in given or given[key].is_null else given[key] for key in ("path", "period")
    )
    if path is None:
        if period is not None:
            raise period.error("a period repeats a path, and this region has none")
        return shape
    rows, seconds = _read_path(path), None if period is None else period.number()
    with (period if period is not None and rows else path).blamed():
        return shape.moving(rows, seconds)


def _read_path(node: Node) -> list[Row]:
    """Checked row by row, so that an error has its own line."""
    items = node.items(f"a list of {ROW_FORM}")
    with node.blamed():
        check_row_count(len(items))
    rows: list[Row] = []
    for item in items:
        numbers = item.numbers(3, ROW_FORM)
        try:
            rows.append(checked_row(numbers, rows[-1] if rows else None))
        except MissionError as error:
            raise item.error(str(error)) from None
    return rows


def _read_shape(kind: type[Region], body: Node) -> Region:
    """By the `forms` that its class declares."""
    declared = fields(kind)
    entries = {declared[0].name: body} if len(declared) == 1 else body.entries([f.name for f in declared])
    arguments = {}
    for field, form in zip(declared, kind.forms, strict=True):
        if field.name in entries:
            arguments[field.name] = _read_form(entries[field.name], form)
        elif field.default is MISSING:
            raise body.error(f"the key '{field.name}' is missing")
    with body.blamed():
        return kind(**arguments)


def _read_form(node: Node, form: Form) -> Any:
    if form is Form.NUMBER:
        return node.number()
    if form is Form.POINTS:
        return tuple(_read_form(item, Form.POINT) for item in node.items(form.value))
    return tuple(node.numbers(2, form.value))


def read_cost(node: Node, robot: Robot) -> Cost:
    """The `cost` section, checked against the robot's states and inputs."""
    arguments: dict[str, Any] = {}
    for name, entry in node.entries(("robustness", "weights", "Q", "R")).items():
        if name == "robustness":
            arguments[name] = entry.number()
        elif name == "weights":
            known = dict.fromkeys(key for each in (*robot.members.values(), robot) for key in each.variables)
            arguments[name] = {key: value.number() for key, value in entry.entries(list(known)).items()}
        else:
            names = robot.model.states if name == "Q" else robot.model.inputs
            form = f"[{', '.join(names)}]"
            arguments[name] = [row.numbers(len(names), form) for row in entry.items("a list of rows")]
        with entry.blamed():
            objective_of(Cost(**arguments), robot, dt=1.0, seconds=1.0)
    return Cost(**arguments)


def read_map(keys: dict[str, Node], directory: Path | None, base: OccupancyMap | None) -> OccupancyMap | None:
    """The map from the top-level keys `map` and `keepout`. Either one that is left out comes from `base`."""
    if "map" not in keys and "keepout" not in keys:
        return base
    inherited = {} if base is None else base.layers
    layers = {name: grid for name, grid in inherited.items() if _KEY_OF_LAYER.get(name) not in keys}
    if "map" in keys and not keys["map"].is_null:
        file, unknown = keys["map"], "blocked"
        if file.shape == "mapping":
            options = file.entries(("file", "unknown"))
            if "file" not in options:
                raise file.error(
                    "the key 'file' is missing; a map on a topic is set by the parameter map_unknown"
                )
            file = options["file"]
            unknown = options["unknown"].choice(("blocked", "free")) if "unknown" in options else unknown
        path = named_path(file, directory)
        with file.blamed():
            layers[STATIC] = load_grid(path, unknown_is_free=unknown == "free")
    if "keepout" in keys and not keys["keepout"].is_null:
        path = named_path(keys["keepout"], directory)
        with keys["keepout"].blamed():
            layers[KEEPOUT] = load_mask(path)
    return OccupancyMap(**layers) if layers else None


def formula_text(formula: Formula) -> str:
    """The user's words where they spell this formula, and else its printed form."""
    for text in (formula.text, str(formula)):
        try:
            if parse(text) == formula:
                return text
        except SpecError:
            continue
    raise MissionError(f"`{formula}` cannot be written to a mission file, which holds no Python functions")
