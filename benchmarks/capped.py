"""Runs a solver that cannot be trusted to stop in a child process, which can be."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

_SET_UP_SECONDS = 120.0


class Timed(NamedTuple):
    """`value` is None if the cap cut in. `seconds` is then a lower bound."""

    value: Any
    seconds: float


def run_capped(prepare: Callable[..., Callable[[], Any]], arguments: tuple[Any, ...], cap: float) -> Timed:
    """Times the function that `prepare(*arguments)` returns, for at most `cap` seconds.

    Raises RuntimeError if the child dies or never gets ready, since that is no measure of the solver.
    """
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(sender, prepare, arguments), daemon=True)
    child.start()
    sender.close()
    try:
        if not receiver.poll(_SET_UP_SECONDS):
            raise RuntimeError(f"{prepare.__name__} was not ready within {_SET_UP_SECONDS:g} s")
        receiver.recv()
        return receiver.recv() if receiver.poll(cap) else Timed(None, cap)
    except EOFError:
        raise RuntimeError(f"the process of {prepare.__name__} ended without a result") from None
    finally:
        child.kill()
        child.join()
        receiver.close()


def _serve(sender: Connection, prepare: Callable[..., Callable[[], Any]], arguments: tuple[Any, ...]) -> None:
    solve = prepare(*arguments)
    sender.send(None)
    started = time.perf_counter()
    value = solve()
    sender.send(Timed(value, time.perf_counter() - started))
