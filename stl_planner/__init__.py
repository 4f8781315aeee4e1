"""Signal Temporal Logic motion planning for mobile robots.

The names in `__all__` are the whole public API. Each is imported on first use, so that commands start
quickly and a node that only needs `stl_planner.msg` does not load the solvers.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

# Type checkers and editors read these imports, and Python the table below. A test keeps them alike.
if TYPE_CHECKING:
    from stl_planner.diagnosis.diagnosis import diagnose
    from stl_planner.errors import (
        LimitError,
        MapError,
        MissionError,
        SpecError,
        StlPlannerError,
        StlPlannerWarning,
        TraceError,
    )
    from stl_planner.execution.navigator import Navigator
    from stl_planner.execution.status import ExecutionState
    from stl_planner.io.map_file import load_map, load_speed_mask
    from stl_planner.io.mission_file import load_mission
    from stl_planner.io.result_file import load_result, save_result
    from stl_planner.io.trace_file import load_trace
    from stl_planner.logic.expression import Variable, predicate
    from stl_planner.logic.formula import Formula, Name
    from stl_planner.logic.parser import parse
    from stl_planner.mission.cost import Cost
    from stl_planner.mission.mission import Mission
    from stl_planner.mission.result import Result, Status
    from stl_planner.mission.trace import Trace
    from stl_planner.monitoring.breakdown import explain
    from stl_planner.perception.obstacle import Obstacle
    from stl_planner.perception.scan import Scan
    from stl_planner.planning.planner import Planner, plan
    from stl_planner.robots.model import Model, register_model
    from stl_planner.robots.robot import Robot
    from stl_planner.simulation.replay import replay
    from stl_planner.simulation.simulate import simulate
    from stl_planner.visualization.picture import save_picture
    from stl_planner.world.regions import Box, Circle, Polygon

__all__ = [
    "Box",
    "Circle",
    "Cost",
    "ExecutionState",
    "Formula",
    "LimitError",
    "MapError",
    "Mission",
    "MissionError",
    "Model",
    "Name",
    "Navigator",
    "Obstacle",
    "Planner",
    "Polygon",
    "Result",
    "Robot",
    "Scan",
    "SpecError",
    "Status",
    "StlPlannerError",
    "StlPlannerWarning",
    "Trace",
    "TraceError",
    "Variable",
    "diagnose",
    "explain",
    "load_map",
    "load_mission",
    "load_result",
    "load_speed_mask",
    "load_trace",
    "parse",
    "plan",
    "predicate",
    "register_model",
    "replay",
    "save_picture",
    "save_result",
    "simulate",
]

from stl_planner import _moved

_moved.install()

_NAMES_BY_MODULE = {
    "errors": "StlPlannerError SpecError MissionError MapError TraceError LimitError StlPlannerWarning",
    "logic.expression": "Variable predicate",
    "logic.formula": "Formula Name",
    "logic.parser": "parse",
    "world.regions": "Box Circle Polygon",
    "io.map_file": "load_map load_speed_mask",
    "robots.model": "Model register_model",
    "robots.robot": "Robot",
    "mission.cost": "Cost",
    "mission.mission": "Mission",
    "io.mission_file": "load_mission",
    "mission.result": "Result Status",
    "io.result_file": "load_result save_result",
    "mission.trace": "Trace",
    "io.trace_file": "load_trace",
    "perception.obstacle": "Obstacle",
    "perception.scan": "Scan",
    "planning.planner": "Planner plan",
    "execution.navigator": "Navigator",
    "execution.status": "ExecutionState",
    "simulation.simulate": "simulate",
    "simulation.replay": "replay",
    "monitoring.breakdown": "explain",
    "diagnosis.diagnosis": "diagnose",
    "visualization.picture": "save_picture",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'stl_planner' has no attribute '{name}'")
        return getattr(importlib.import_module(f"stl_planner.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
