"""Reads rosbag2 recordings without ROS: MCAP or sqlite3, as a folder or a bare file."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from stl_planner.errors import StlPlannerError, StlPlannerWarning, TraceError
from stl_planner.io.bag_storage import BagStorage
from stl_planner.io.files import PathLike, reason_of

ROLES = ("odom", "pose", "localization", "spec", "spec_text", "map", "clock", "obstacles")
"""The planner's inputs. The roles `tf`, `tf_static` and `scan` are read only when asked for."""
_OWN_TYPES = {
    "Region": "uint8 CIRCLE=0\nuint8 BOX=1\nuint8 POLYGON=2\n"
    "string name\nuint8 shape\ngeometry_msgs/Point[] points\nfloat64 radius",
    "Predicate": "string name\nstring expression",
    "Spec": "string id\nstring formula\nRegion[] regions\nPredicate[] predicates\nfloat64 horizon",
    "Obstacle": "string id\ngeometry_msgs/Point position\ngeometry_msgs/Vector3 velocity\nfloat64 radius",
    "ObstacleArray": "std_msgs/Header header\nObstacle[] obstacles",
}


class BagMessage(NamedTuple):
    """A decoded message, with the role that its topic plays."""

    role: str
    log_time: float
    """When the recorder received it, in seconds. That may be on another clock than the header's stamp."""
    message: Any


class Bag:
    """An open bag, which may be read any number of times. Made by `open_bag`."""

    def __init__(self, path: PathLike, storage: BagStorage) -> None:
        self.path, self._storage = path, storage
        self.topics = storage.topics
        """The type of each topic that has a message."""

    def part(self, topics: Iterable[str], path: PathLike) -> Bag:
        """The same bag with only these topics, which messages call `path`."""
        part = Bag(path, self._storage)
        part.topics = {topic: self.topics[topic] for topic in topics}
        return part

    def messages(self, roles: Mapping[str, str]) -> Iterator[BagMessage]:
        """Those of the topics that `roles` maps to a role, in log order. Raises TraceError."""
        with named_errors(self.path):
            for topic, kind, nanoseconds, data in self._storage.messages(roles):
                yield BagMessage(roles[topic], nanoseconds / 1e9, _types().deserialize_cdr(data, kind))

    def warn(self, text: str) -> None:
        """Issues a StlPlannerWarning that names the bag."""
        warnings.warn(f"{self.path}: {text}", StlPlannerWarning, stacklevel=2)


@contextmanager
def open_bag(path: PathLike) -> Iterator[Bag]:
    """Raises TraceError. A bag that can be read only in part gives a StlPlannerWarning."""
    with ExitStack() as resources:
        with named_errors(path):
            storage = BagStorage(Path(path), _types(), resources)
        bag = Bag(path, storage)
        for text in storage.warnings:
            bag.warn(text)
        yield bag


@contextmanager
def named_errors(path: PathLike) -> Iterator[None]:
    """Turns whatever goes wrong in reading a bag into a TraceError that names it."""
    try:
        yield
    except StlPlannerError as error:
        raise TraceError(f"{path}: {error}") from None
    except OSError as failure:
        raise TraceError(f"{path}: cannot be read: {reason_of(failure)}") from None
    # Damage surfaces as an error of whichever layer meets it: struct, zstd, lz4, SQLite or CDR.
    except Exception as failure:
        raise TraceError(f"{path}: the bag is cut off or damaged: {reason_of(failure)}") from None


@cache
def _types() -> Typestore:
    """These types are the same in every distribution, so a bag need not hold their definitions."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, definition in _OWN_TYPES.items():
        store.register(get_types_from_msg(definition, f"stl_planner/msg/{name}"))
    return store
