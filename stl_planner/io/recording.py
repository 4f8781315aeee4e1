"""Writes rosbag2 recordings without ROS."""

from __future__ import annotations

import os
import secrets
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Connection,
    Nodetype,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from stl_planner.errors import StlPlannerError, suggestion
from stl_planner.io.files import PathLike, check_writable, reason_of
from stl_planner.resources import config_directory

_PLUGINS = {"mcap": StoragePlugin.MCAP, "sqlite3": StoragePlugin.SQLITE3}
_ZEROS = {"string": "", "bool": False, "float32": 0.0, "float64": 0.0}
_ARRAY_TYPES = {"byte": "int8", "char": "uint8", "octet": "uint8"}
_LATCHED_TOPICS = ("map", "markers", "plan", "robot_model", "spec", "status", "tf_static", "trajectory")
"""By the last part of their names. A latched subscriber, as RViz's, hears only a latched player."""
_DEPTH = 10
"""That of the other topics, as rosbag2 plays them by default."""


def blank(kind: str) -> Any:
    """A message such as "nav_msgs/msg/Path" with every field at zero, for a `Recorder`."""
    return _converted(None, kind)


class Recorder:
    """Made by `recording`. It is for one thread."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, Connection] = {}

    def write(self, topic: str, message: Any, seconds: float) -> None:
        """Logs a message of rclpy's, of `blank` or from a bag, as received at `seconds`."""
        kind = getattr(message, "__msgtype__", None)
        kind = kind or f"{type(message).__module__.partition('.')[0]}/msg/{type(message).__name__}"
        topic = f"/{topic.lstrip('/')}"
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=message_types(), offered_qos_profiles=[_qos_of(topic)]
            )
        data = message_types().serialize_cdr(_converted(message, kind), kind)
        self._writer.write(self._connections[topic], max(round(seconds * 1e9), 0), data)


def _qos_of(topic: str) -> Qos:
    """What `ros2 bag play` is to offer: reliable, and latched if the topic is when it is live."""
    is_latched, unlimited = topic.rpartition("/")[2] in _LATCHED_TOPICS, QosTime(0, 0)
    return Qos(
        history=QosHistory.KEEP_LAST,
        depth=1 if is_latched else _DEPTH,
        reliability=QosReliability.RELIABLE,
        durability=QosDurability.TRANSIENT_LOCAL if is_latched else QosDurability.VOLATILE,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )


def check_recordable(path: PathLike) -> None:
    """Raises StlPlannerError if no bag can be made at `path`. Call it before long work."""
    if not os.fspath(path):
        raise StlPlannerError("a bag needs a name")
    if os.path.lexists(path):
        raise StlPlannerError(f"{path}: it exists already, and a bag is never written over anything")
    check_writable(path)


@contextmanager
def recording(path: PathLike, storage: str | None = None) -> Iterator[Recorder]:
    """Yields a recorder whose bag appears at `path` only if the block succeeds. Raises StlPlannerError.

    A name that ends in .mcap or .db3 gives a bare file. Any other gives a rosbag2 folder, whose `storage`
    is "mcap" (the default) or "sqlite3".
    """
    check_recordable(path)
    target = Path(path)
    of_suffix = {".mcap": "mcap", ".db3": "sqlite3"}.get(target.suffix)
    storage = of_suffix or storage or "mcap"
    if storage not in _PLUGINS:
        raise StlPlannerError(f"unknown bag storage '{storage}'{suggestion(storage, _PLUGINS)}")
    scratch = target.parent / f".part-{secrets.token_hex(8)}"
    folder = scratch / ("bag" if of_suffix else target.name)
    try:
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            with Writer(folder, version=8, storage_plugin=_PLUGINS[storage]) as writer:
                yield Recorder(writer)
            check_recordable(path)
            (folder / f"bag{target.suffix}" if of_suffix else folder).rename(target)
    except (OSError, sqlite3.Error) as failure:
        raise StlPlannerError(f"{path}: cannot be written: {reason_of(failure)}") from None


@cache
def message_types() -> Typestore:
    """The standard messages and our own. Raises StlPlannerError if the installation lacks our definitions."""
    store, folder = get_typestore(Stores.ROS2_JAZZY), config_directory().parent / "msg"
    types = {}
    for file in sorted(folder.glob("*.msg")):
        types.update(get_types_from_msg(file.read_text(encoding="utf-8"), f"stl_planner/msg/{file.stem}"))
    if not types:
        raise StlPlannerError(f"{folder} holds no message definitions: install stl_planner again")
    store.register(types)
    return store


def _converted(message: Any, kind: str) -> Any:
    """A copy as `rosbags` wants it. None gives zeros."""
    store = message_types()
    values = [
        _field(None if message is None else getattr(message, name), form)
        for name, form in store.fielddefs[kind][1]
    ]
    return store.types[kind](*values)


def _field(value: Any, form: Any) -> Any:
    node, detail = form
    if node == Nodetype.NAME:
        return _converted(value, detail)
    if node == Nodetype.BASE:
        if isinstance(value, bytes):
            return int.from_bytes(value, "little", signed=True)
        return _ZEROS.get(detail[0], 0) if value is None else value
    element, length = detail
    if value is None:
        value = [_field(None, element)] * length if node == Nodetype.ARRAY else []
    if element[0] == Nodetype.BASE and element[1][0] != "string":
        return np.ascontiguousarray(value, dtype=_ARRAY_TYPES.get(element[1][0], element[1][0]))
    return [_field(item, element) for item in value]
