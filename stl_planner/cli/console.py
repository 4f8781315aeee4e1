"""Plain text to the terminal: results on standard output, and all else on standard error."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TextIO

from stl_planner.text import printable


def say(text: str) -> None:
    """Prints a result."""
    _write(sys.stdout, printable(text) + "\n")


def note(text: str) -> None:
    """Prints progress, a warning or an error."""
    _write(sys.stderr, printable(text) + "\n")


def flush() -> None:
    _write(sys.stdout, "")


def warning_printer() -> Callable[..., None]:
    """A stand-in for `warnings.showwarning` that prints each message once, without a place in our source."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            note(f"warning: {message}")

    return show


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as failure:
        # The work goes on, and its files and exit code still count. Python would flush again on leaving.
        with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        if stream is not sys.stderr and not isinstance(failure, BrokenPipeError):
            note(f"warning: the output could not be written: {failure.strerror}")
