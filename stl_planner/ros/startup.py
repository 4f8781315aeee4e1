"""What a node's executable calls. It imports nothing slow, so that it is in charge of signals at once."""

import importlib
import os
import signal


def start(node: str) -> int:
    """Runs the module `node` of this package, and returns its exit code."""
    for number in (signal.SIGINT, signal.SIGTERM):
        # Nothing needs stopping yet, and a library that is being imported may garble an exception.
        signal.signal(number, lambda *_: os._exit(0))
    return int(importlib.import_module(f"stl_planner.ros.{node}").main())
