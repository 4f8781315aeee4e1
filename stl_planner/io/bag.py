"""Reads rosbag2 recordings without ROS: MCAP or sqlite3, as a folder or a bare file."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from stl_planner.errors import StlPlannerError, TraceError
from stl_planner.io.bag_topics import STATE_ROLES, TRANSFORM_ROLES, assign_topics
from stl_planner.io.files import PathLike, reason_of

ROLES = ("odom", "pose", "localization", "spec", "spec_text", "map", "clock")
"""The planner's inputs. The roles `tf` and `tf_static` are read only when asked for."""
_OWN_TYPES = {
    "Region": "uint8 CIRCLE=0\nuint8 BOX=1\nuint8 POLYGON=2\n"
    "string name\nuint8 shape\ngeometry_msgs/Point[] points\nfloat64 radius",
    "Predicate": "string name\nstring expression",
    "Spec": "string id\nstring formula\nRegion[] regions\nPredicate[] predicates\nfloat64 horizon",
}


class BagMessage(NamedTuple):
    """A decoded message, with the role that its topic plays."""

    role: str
    log_time: float
    """When the recorder received it, in seconds. That may be on another clock than the header's stamp."""
    message: Any


def bag_topics(
    path: PathLike, topics: Mapping[str, str] | None = None, roles: Collection[str] = ROLES
) -> dict[str, str]:
    """The topic that `read_bag` reads for each role. Raises TraceError."""
    with _opened(path) as reader:
        return _assigned(reader, topics, roles)


def drive_topics(path: PathLike, topics: Mapping[str, str] | None, roles: Collection[str]) -> dict[str, str]:
    """The topics of `roles` in a recorded drive, and the transforms where no localiser relates the frames.

    Raises TraceError, also if the bag does not hold the robot's state.
    """
    found = bag_topics(path, topics, (*roles, *TRANSFORM_ROLES))
    if found.keys().isdisjoint(STATE_ROLES):
        raise TraceError(f"{path}: the bag has no Odometry or PoseStamped topic with the robot's state")
    if "localization" in found:
        return {role: topic for role, topic in found.items() if role not in TRANSFORM_ROLES}
    return found


def read_bag(
    path: PathLike, topics: Mapping[str, str] | None = None, roles: Collection[str] = ROLES
) -> Iterator[BagMessage]:
    """The messages of `roles`, in log order. Only one of `odom` and `pose` is read, unless both are named.

    `topics` names a role's topic, or switches it off with an empty name. Other roles are found by their
    usual name, in the robot's namespace, or else by type. Raises TraceError while it is iterated.
    """
    with _opened(path) as reader:
        role_of = {topic: role for role, topic in _assigned(reader, topics, roles).items()}
        connections = [connection for connection in reader.connections if connection.topic in role_of]
        for connection, nanoseconds, data in reader.messages(connections) if connections else ():
            message = _types().deserialize_cdr(data, connection.msgtype)
            yield BagMessage(role_of[connection.topic], nanoseconds / 1e9, message)


def _assigned(reader: Reader, topics: Mapping[str, str] | None, roles: Collection[str]) -> dict[str, str]:
    present = {c.topic: c.msgtype for c in reader.connections if c.msgcount}
    return assign_topics(present, topics or {}, roles)


@cache
def _types() -> Typestore:
    """These types are the same in every distribution, so a bag need not hold their definitions."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, definition in _OWN_TYPES.items():
        store.register(get_types_from_msg(definition, f"stl_planner/msg/{name}"))
    return store


@contextmanager
def _opened(path: PathLike) -> Iterator[Reader]:
    try:
        with Reader(_storage(Path(path))) as reader:
            yield reader
    except StlPlannerError as error:
        raise TraceError(f"{path}: {error}") from None
    # Damage surfaces as an error of whichever layer meets it: struct, zstd, lz4, SQLite, YAML or CDR.
    except Exception as failure:
        raise TraceError(f"{path}: the bag is cut off or damaged: {reason_of(failure)}") from None


def _storage(path: Path) -> Path:
    if not path.exists():
        raise TraceError("there is no such bag")
    if path.name == "metadata.yaml":
        return path.parent
    if not path.is_dir():
        if path.suffix not in (".mcap", ".db3"):
            advice = "; convert a ROS 1 bag with rosbags-convert" if path.suffix == ".bag" else ""
            raise TraceError(f"a bag is a rosbag2 folder, a .mcap file or a .db3 file{advice}")
        return path
    if (path / "metadata.yaml").exists():
        return path
    files = [*path.glob("*.mcap"), *path.glob("*.db3")]
    if len(files) != 1:
        advice = "run `ros2 bag reindex` on it" if files else "it is not a bag"
        raise TraceError(f"the folder has no metadata.yaml: {advice}")
    return files[0]
