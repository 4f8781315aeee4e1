"""The arguments that several commands share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from stl_planner.io.argument_order import are_swapped
from stl_planner.resources import mission_path

if TYPE_CHECKING:
    from stl_planner.mission.mission import Mission
    from stl_planner.world.signals import SignalTimetable

DRIVE_ROLES = ("odom", "pose", "localization", "tf", "tf_static")
"""The roles of a bag's topics that tell where the robot was."""
_LARGEST_SEED = 2**32 - 1


def add_mission(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", metavar="MISSION", help="a mission file, or the name of a bundled example")


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="F.json", help="write the result file")
    parser.add_argument("--plot", metavar="F", help="draw a picture: .png, .svg, .pdf or an animated .gif")


def add_topics(parser: argparse.ArgumentParser, roles: Sequence[str]) -> None:
    """`--topic`, which gathers pairs of a role and a topic. A bare name is that of the robot's state."""

    def role_and_topic(text: str) -> tuple[str, str] | None:
        if not text:
            return None
        role, _, topic = text.partition("=") if "=" in text else ("odom", "", text)
        if role.rpartition("/")[2] not in roles and not role.startswith("signals/"):
            raise argparse.ArgumentTypeError(
                f"unknown role '{role}'; the roles are {', '.join(roles)}; "
                f"in a team, ROBOT/{roles[0]} is one robot's"
            )
        return role, topic

    parser.add_argument(
        "--topic",
        type=role_and_topic,
        action="append",
        default=[],
        metavar="[ROLE=]NAME",
        help="the topic of the robot's state, or of a role in a bag; no name switches the role off. "
        f"The roles are {', '.join(roles)} and signals/NAME. In a team, a name is sought in each robot's "
        "namespace, and ROBOT/ROLE=NAME is for one robot",
    )


def add_signals(parser: argparse.ArgumentParser) -> None:
    """`--signal`, which gathers the changes of a timetable."""
    parser.add_argument(
        "--signal",
        action="append",
        default=[],
        metavar="NAME=VALUE@S",
        help="a change of a signal at S seconds, in the place of that signal's timetable in the mission",
    )


def timetable(arguments: argparse.Namespace) -> SignalTimetable:
    """The changes that `--signal` has gathered. Raises MissionError."""
    from stl_planner.io.signal_values import read_change
    from stl_planner.world.signals import timetable_of

    return timetable_of(map(read_change, arguments.signal))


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


def mission_and_drive(mission: str, drive: str) -> tuple[str, str]:
    """The two in this order, whichever order they were given in."""
    return (drive, mission) if are_swapped(mission, drive) else (mission, drive)


def read_mission(given: str) -> Mission:
    """Raises StlPlannerError."""
    path = mission_path(given)
    from stl_planner.io.mission_file import load_mission

    return load_mission(path)
