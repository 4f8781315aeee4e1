"""The public names are a promise: this list may grow, and must never shrink."""

import subprocess
import sys

import pytest

import stl_planner

PUBLIC = """
    Box Circle Cost Formula LimitError MapError Mission MissionError Model Name Planner Polygon Result Robot
    SpecError Status StlPlannerError StlPlannerWarning Trace TraceError Variable diagnose explain load_map
    load_mission load_result load_trace parse plan predicate register_model replay save_picture save_result
    simulate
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
