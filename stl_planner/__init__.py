"""Signal Temporal Logic motion planning for mobile robots.

The names in `__all__` are the whole public API. Each is imported on first use, so that commands start
quickly and a node that only needs `stl_planner.msg` does not load the solvers.
"""

from __future__ import annotations

import importlib
from typing import Any

from stl_planner import _moved

_moved.install()

_NAMES_BY_MODULE = {
    "errors": "StlPlannerError SpecError MissionError MapError TraceError LimitError StlPlannerWarning",
    "logic.expression": "Variable predicate",
    "logic.formula": "Formula Name",
    "logic.parser": "parse",
    "world.regions": "Box Circle Polygon",
    "io.map_file": "load_map",
    "robots.model": "Model register_model",
    "robots.robot": "Robot",
    "mission.cost": "Cost",
    "mission.mission": "Mission",
    "io.mission_file": "load_mission",
    "mission.result": "Result Status",
    "io.result_file": "load_result save_result",
    "mission.trace": "Trace",
    "io.trace_file": "load_trace",
    "planning.planner": "Planner plan",
    "simulation.simulate": "simulate",
    "simulation.replay": "replay",
    "monitoring.breakdown": "explain",
    "diagnosis.diagnosis": "diagnose",
    "visualization.picture": "save_picture",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'stl_planner' has no attribute '{name}'")
    return getattr(importlib.import_module(f"stl_planner.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
