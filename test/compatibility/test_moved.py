"""The imports from submodules that the manual of version 0.1.0 taught, each as a program's first line."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import stl_planner

PAGE = (Path(__file__).parent / "data" / "explanations_page.txt").read_text()
TAUGHT = re.findall(r"^from (\S+) import (\w+)$", PAGE, re.MULTILINE)


def printed_by(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("index", range(5))
def test_a_taught_import_gives_the_public_function(index):
    module, name = TAUGHT[index]
    code = f"from {module} import {name}; import stl_planner; print({name} is stl_planner.{name})"
    assert printed_by(code) == "True"


def test_an_old_module_may_be_imported_whole():
    from stl_planner.report import breakdown

    assert breakdown.explain is stl_planner.explain


@pytest.mark.parametrize("module", ["report.conflict", "runtime", "mission.map_file"])
def test_no_other_old_module_is_made_up(module):
    with pytest.raises(ModuleNotFoundError, match=module):
        importlib.import_module(f"stl_planner.{module}")


def test_the_hook_is_installed_once_and_loads_nothing():
    code = (
        "import importlib, sys, stl_planner; hooks = len(sys.meta_path); importlib.reload(stl_planner); "
        "print(len(sys.meta_path) - hooks, 'numpy' in sys.modules)"
    )
    assert printed_by(code) == "0 False"
