"""Keeps working the imports from submodules that the manual of version 0.1.0 taught."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "stl_planner.mission.mission_file": "load_mission",
    "stl_planner.planning.planner": "plan",
    "stl_planner.report.breakdown": "explain",
    "stl_planner.report.diagnosis": "diagnose",
    "stl_planner.report.picture": "save_picture",
}
"""Each old module, and the public name that was imported from it."""
_PACKAGES = {module.rpartition(".")[0] for module in MOVED}


class _Importer:
    """A finder and loader that makes up an old module or its package. A real one of that name comes first."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in MOVED and name not in _PACKAGES:
            return None
        # Subclassing importlib.abc.Loader would slow the start of every command.
        return ModuleSpec(name, self, is_package=name in _PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Asks for an ordinary, empty module."""

    def exec_module(self, module: ModuleType) -> None:
        if name := MOVED.get(module.__name__):
            setattr(module, name, getattr(import_module("stl_planner"), name))


_IMPORTER = _Importer()


def install() -> None:
    """Adds the import hook, once, behind Python's own."""
    if _IMPORTER not in sys.meta_path:
        sys.meta_path.append(_IMPORTER)
