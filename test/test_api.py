"""The public names are a promise: this list may grow, and must never shrink."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import stl_planner

PUBLIC = """
    Box Circle Cost ExecutionState Formula LimitError MapError Mission MissionError Model Name Navigator
    Obstacle Planner Polygon Result Robot Scan SpecError Status StlPlannerError StlPlannerWarning Trace
    TraceError Variable diagnose explain load_map load_mission load_result load_speed_mask load_trace parse
    plan predicate register_model replay save_picture save_result simulate
"""


def test_the_public_names_are_exactly_these():
    assert sorted(stl_planner.__all__) == PUBLIC.split()
    assert all(callable(getattr(stl_planner, name)) for name in PUBLIC.split())


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="planer"):
        _ = stl_planner.planer


def test_the_whole_api_imports_no_ros():
    script = "import sys; from stl_planner import *; print('rclpy' in sys.modules, 'casadi' in sys.modules)"
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert shown.stdout.split() == ["False", "True"]


def test_importing_the_package_loads_no_solver():
    script = "import sys, stl_planner; print({'casadi', 'numpy'} & set(sys.modules))"
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert shown.stdout.strip() == "set()"


def test_a_type_checker_sees_every_public_name_and_catches_misuse(tmp_path):
    pytest.importorskip("mypy", reason="mypy is part of the dev extra")
    names = PUBLIC.split()
    lines = [
        "import stl_planner",
        "stl_planner.planer",
        "stl_planner.plan('errand.yaml')",
        "stl_planner.Navigator(stl_planner.load_mission('errand.yaml')).step(0, (0, 0, 0)).speed",
        *[f"reveal_type(stl_planner.{name})" for name in names],
    ]
    (tmp_path / "user.py").write_text("\n".join(lines))
    # From the project's root, mypy finds the package and its cache.
    command = [sys.executable, "-m", "mypy", str(tmp_path / "user.py")]
    shown = subprocess.run(
        command, capture_output=True, text=True, check=False, cwd=Path(__file__).parents[1]
    )
    errors = re.findall(r"user.py:(\d+): error: .*\[([a-z-]+)\]", shown.stdout)
    assert errors == [("2", "attr-defined"), ("3", "arg-type"), ("4", "attr-defined")], shown.stdout
    revealed = re.findall(r'Revealed type is "(.*)"', shown.stdout)
    assert [kind.startswith(("def ", "Overload(")) for kind in revealed] == [True] * len(names)
