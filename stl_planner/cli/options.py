"""The arguments that several commands share."""

from __future__ import annotations

import argparse
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

from stl_planner.errors import StlPlannerError
from stl_planner.resources import mission_path

if TYPE_CHECKING:
    from stl_planner.mission.mission import Mission

_LARGEST_SEED = 2**32 - 1


def add_mission(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", metavar="MISSION", help="a mission file, or the name of a bundled example")


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="F.json", help="write the result file")
    parser.add_argument("--plot", metavar="F", help="draw a picture: .png, .svg, .pdf or an animated .gif")


def add_seed(parser: argparse.ArgumentParser, of_what: str) -> None:
    parser.add_argument("--seed", type=_seed, default=0, metavar="N", help=f"seeds {of_what} (default: 0)")


def add_when_lost(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--when-lost",
        choices=("stop", "best_effort"),
        default="stop",
        help="once the mission cannot be met: stop (default), or keep safety and give up deadlines",
    )


def add_loop_method(parser: argparse.ArgumentParser) -> None:
    # `ExecutionOptions` checks the name: importing the list here would load the solvers on every start.
    parser.add_argument(
        "--method",
        default="auto",
        metavar="M",
        help="how each replan is solved: auto (default), exact or smooth",
    )


def positive(text: str) -> float:
    """An argument type: a finite number above 0."""
    if not 0 < (value := _number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a finite number above 0, not '{text}'")
    return value


def not_negative(text: str) -> float:
    """An argument type: a finite number, 0 or more."""
    if not 0 <= (value := _number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a finite number, 0 or more, not '{text}'")
    return value


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _seed(text: str) -> int:
    if not (text.isdecimal() and len(text) <= 10 and int(text) <= _LARGEST_SEED):
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 to {_LARGEST_SEED}, not '{text}'")
    return int(text)


def check_order(mission: str, drive: str, usage: str) -> None:
    """Raises StlPlannerError if the mission and the recorded drive have changed places."""

    def is_mission(path: Path) -> bool:
        return path.suffix.lower() in (".yaml", ".yml") and path.name != "metadata.yaml"

    if is_mission(Path(drive)) and not is_mission(Path(mission)) and os.path.lexists(mission):
        raise StlPlannerError(f"{drive} looks like the mission; the order is `stl-planner {usage}`")


def read_mission(given: str) -> Mission:
    """Raises StlPlannerError."""
    path = mission_path(given)
    from stl_planner.io.mission_file import load_mission

    return load_mission(path)
