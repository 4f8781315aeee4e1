"""Serialises a nav_msgs/Path with NumPy. It needs no ROS.

rclpy builds an object for each pose, and holds the GIL while it converts them, so no thread could hide that.
"""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.execution.messages import LATEST_NANOSECOND, yaws_of
from stl_planner.execution.status import PlanCommand

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
"""The encapsulation header. After it, each number is aligned to its own size."""


def path_bytes(command: PlanCommand) -> bytes:
    """The message that `fill_path` gives, in the CDR encoding that a publisher takes as it is."""
    times, poses = _poses(command)
    start = _padded(_headers(command.frame, np.array([command.stamp])), 4).tobytes()
    start += len(times).to_bytes(4, "little")
    headers, numbers = _headers(command.frame, command.stamp + times), poses.astype("<f8").view(np.uint8)
    # A pose ends on a multiple of 8 bytes, so all but the first are padded alike.
    first = np.hstack([_padded(headers[:1], 8, offset=len(start)), numbers[:1]])
    others = np.hstack([_padded(headers[1:], 8), numbers[1:]])
    return b"".join([_LITTLE_ENDIAN_CDR, start, first.tobytes(), others.tobytes()])


def _poses(command: PlanCommand) -> tuple[Floats, Floats]:
    """The (n,) times, and the (n, 7) positions and quaternions."""
    robot, trace = command.robot, command.trace
    if robot is None or trace is None:
        return np.zeros(0), np.zeros((0, 7))
    half, zeros = yaws_of(robot, trace) / 2, np.zeros((len(trace.times), 3))
    return trace.times, np.column_stack(
        [trace.states["x"], trace.states["y"], zeros, np.sin(half), np.cos(half)]
    )


def _headers(frame: str, seconds: Floats) -> np.ndarray:
    """A row of bytes for the std_msgs/Header of each time."""
    name = np.frombuffer(frame.encode() + b"\0", np.uint8)
    nanoseconds = np.clip(np.round(seconds * 1e9), 0, LATEST_NANOSECOND).astype(np.int64)
    numbers = np.column_stack([*np.divmod(nanoseconds, 10**9), np.full(len(seconds), len(name))])
    return np.hstack([numbers.astype("<u4").view(np.uint8), np.tile(name, (len(seconds), 1))])


def _padded(rows: np.ndarray, size: int, offset: int = 0) -> np.ndarray:
    """Rows of bytes that begin at `offset`, with zeros up to a multiple of `size`."""
    return np.pad(rows, ((0, 0), (0, -(offset + rows.shape[1]) % size)))
