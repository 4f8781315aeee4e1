"""What Linux tells of processes."""

import time
from contextlib import suppress
from pathlib import Path


def _state_and_parent(pid):
    with suppress(OSError):
        state, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[:2]
        return state, int(parent)
    return None, None


def is_running(pid):
    return _state_and_parent(pid)[0] not in (None, "Z")


def children_of(pid):
    """Their ids, with those that have ended and were not waited for."""
    return {int(path.name) for path in Path("/proc").glob("[0-9]*") if _state_and_parent(path.name)[1] == pid}


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
