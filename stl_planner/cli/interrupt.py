"""Ctrl-C, which solvers written in C may swallow or turn into an error of their own."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_pressed = threading.Event()


def has_happened() -> bool:
    return _pressed.is_set()


def check() -> None:
    """Raises KeyboardInterrupt if Ctrl-C was pressed."""
    if _pressed.is_set():
        raise KeyboardInterrupt


@contextmanager
def watched() -> Iterator[None]:
    """Within it, any error that follows a Ctrl-C becomes a KeyboardInterrupt."""
    _pressed.clear()
    with _handled(defer=False):
        try:
            yield
        except Exception:
            check()
            raise


@contextmanager
def deferred() -> Iterator[None]:
    """For work that asks `has_happened`: the first Ctrl-C is raised only at its end."""
    with _handled(defer=True):
        yield
    check()


@contextmanager
def _handled(defer: bool) -> Iterator[None]:
    def handle(*_: object) -> None:
        is_second = _pressed.is_set()
        _pressed.set()
        if is_second or not defer:
            raise KeyboardInterrupt

    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or previous in (None, signal.SIG_IGN):
        yield
        return
    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
