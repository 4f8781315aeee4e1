"""The `stl-planner` command."""

from __future__ import annotations

import argparse
import importlib
import warnings
from collections.abc import Sequence
from typing import NoReturn

from stl_planner.cli import console, interrupt
from stl_planner.errors import StlPlannerError, StlPlannerWarning

COMMANDS = (
    "plan",
    "simulate",
    "check",
    "replay",
    "demo",
)
"""Modules of this package, each with a docstring, `add_arguments(parser)` and `run(arguments) -> int`.

All are imported on every start, so they import what is slow, and ROS, inside `run`.
"""
_BAD_INPUT, _INTERRUPTED = 2, 130
_EXIT_CODES = "exit codes: 0 satisfied; 1 no plan found, violated or undecided; 2 bad input"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        console.note(f"{self.prog}: error: {message}\nRun `{self.prog} --help` for the arguments.")
        raise SystemExit(_BAD_INPUT)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command, by default the one in `sys.argv`, and returns its exit code."""
    try:
        with interrupt.watched(), warnings.catch_warnings():
            warnings.simplefilter("always", StlPlannerWarning)
            warnings.showwarning = console.warning_printer()
            return _run(argv)
    except StlPlannerError as error:
        console.note(f"error: {error}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        console.note("interrupted")
        return _INTERRUPTED
    finally:
        console.flush()


def _run(argv: Sequence[str] | None) -> int:
    parser = _parser()
    try:
        arguments = parser.parse_args(argv)
        if arguments.command is None and not arguments.version:
            parser.error(f"give a command: {', '.join(COMMANDS)}")
    except SystemExit as stop:
        return _BAD_INPUT if stop.code else 0
    if arguments.version:
        console.say(f"stl-planner {_version()}")
        return 0
    return int(arguments.run(arguments))


def _parser() -> argparse.ArgumentParser:
    # Abbreviated options would break as soon as a new option shared their start.
    parser = _Parser(
        prog="stl-planner",
        description="Plans, drives and checks robot missions written in Signal Temporal Logic.",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f"stl_planner.cli.{name}")
        about = module.__doc__ or ""
        command = commands.add_parser(
            name, help=about.partition("\n")[0], description=about, epilog=_EXIT_CODES, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _version() -> str:
    from importlib import metadata

    try:
        return metadata.version("stl_planner")
    except metadata.PackageNotFoundError:
        return "(version unknown: the package is not installed)"
