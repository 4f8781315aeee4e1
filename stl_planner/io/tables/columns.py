"""What the cells of a header name: a quantity, its unit, and the topic that it came from."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from stl_planner.io.tables import units
from stl_planner.robots.names import HEADING, STEERING_ANGLE
from stl_planner.robots.robot import Robot

# A quantity is a variable's name or one of these, which have a dot so that no variable shares them.
TIME, STAMP = "row.time", "header.stamp"
FRAME, CHILD_FRAME = "header.frame", "child.frame"
ROBOT = "row.robot"
"""The name of the robot whose row it is."""
YAW = "pose.yaw"
QUATERNION = ("q.x", "q.y", "q.z", "q.w")
BODY_VELOCITY = ("body.x", "body.y")
"""Forward and to the left, as in the twist of a nav_msgs/Odometry."""
WORLD_VELOCITY = ("world.x", "world.y")
BARE_W = "bare.w"
"""A column called `w`: a turn rate, or a quaternion's scalar part."""
SIGNAL = "signal."
"""Before a signal's name."""
_SIGNAL_PATH = re.compile(r"(?:.*/)?signals?[/._](.+?)(?:[/.]data)?", re.IGNORECASE)


class Rank(IntEnum):
    """How a column is named. Of two that give the same quantity, the lower is read."""

    PROPER = 0
    ALIAS = 1
    EXPORTED = 2
    """As a tool writes it: TUM's `tx`, or the path of a message's field."""


class Column(NamedTuple):
    """One cell of a header. `label` is its text, and `topic` is empty unless a path names one."""

    position: int
    label: str
    topic: str
    quantity: str
    unit: str
    rank: Rank


def _axes(quantities: Sequence[str], prefixes: str) -> dict[str, str]:
    """Names such as `q_x`, from each prefix and the letter in which each quantity ends."""
    return {prefix + quantity[-1]: quantity for prefix in prefixes.split() for quantity in quantities}


def _words(spellings: dict[str, str]) -> dict[str, str]:
    return {word: quantity for quantity, words in spellings.items() for word in words.split()}


_PROPER = {"t": TIME, **{name: name for name in ("x", "y", "z", "v", "omega", "vx", "vy", "ax", "ay")}}
_SECONDS_WORDS = ("sec", "secs", "seconds")
_FRACTION_WORDS = ("nsec", "nsecs", "nanos", "nanosec", "nanosecs", "nanoseconds", "usec", "usecs")
_ALIASES = {
    **dict.fromkeys(_SECONDS_WORDS + _FRACTION_WORDS, TIME),
    **_axes("xy", "pos_ position_ pose_ p"),
    **_axes(("vx", "vy"), "v_ vel_ velocity_"),
    **_axes(("ax", "ay"), "a_ acc_ accel_ acceleration_"),
    **_axes(BODY_VELOCITY, "linear_"),
    **_words(
        {
            TIME: "time times stamp timestamp time_stamp elapsed elapsed_time",
            "x": "x_pos x_position",
            "y": "y_pos y_position",
            YAW: "theta yaw heading θ psi th",
            "v": "speed velocity vel linear_velocity",
            "omega": "ω yaw_rate angular_velocity angular_z",
            BARE_W: "w",
            ROBOT: "robot robot_id robot_name agent agent_id vehicle id name namespace",
        }
    ),
}
_EXPORTED = {
    **_axes("xyz", "t p p_ pos_ p_rs_r_ p_ws_w_"),
    **_axes(QUATERNION, "q q_ quat quat_ o ori_ orient_ r rot_ q_rs_ q_ws_"),
    **_axes(WORLD_VELOCITY, "v_rs_r_ v_ws_w_"),
    **{f"{quantity[-1]}_{word}": quantity for quantity in QUATERNION for word in ("quat", "orientation")},
    **_words({"omega": "wz", FRAME: "frame"}),
}
_FIELDS = {
    **_axes("xyz", "position_ translation_ point_"),
    **_axes(QUATERNION, "orientation_ rotation_ quaternion_"),
    **_axes(BODY_VELOCITY, "linear_"),
    **_words(
        {
            STAMP: "header_stamp stamp",
            FRAME: "header_frame_id frame_id",
            CHILD_FRAME: "child_frame_id",
            YAW: "orientation_yaw rotation_yaw theta yaw",
            "x": "x",
            "y": "y",
            "z": "z",
            BARE_W: "w",
            "v": "linear_velocity",
            "omega": "angular_z angular_velocity",
        }
    ),
}
"""The ends of the paths of messages' fields."""
_NESTING = ("field", "pose", "twist", "transform")
"""Parts of a path that lie between a topic and those ends."""
_FLAT_NESTING = re.compile(rf"^(?:(?:{'|'.join(_NESTING)})_)+", re.IGNORECASE)
_VECTOR = re.compile(r"(?:linear|angular|velocity|acceleration|force|torque|_field|vector)$", re.IGNORECASE)
"""The ends of paths whose x, y and z are no position."""
_UNITS = {
    **dict.fromkeys((TIME, STAMP), units.SECONDS),
    **dict.fromkeys("xyz", units.METRES),
    **dict.fromkeys((YAW, STEERING_ANGLE), units.RADIANS),
    **dict.fromkeys(("omega", BARE_W), units.TURN_RATES),
    **dict.fromkeys(("v", "vx", "vy", *BODY_VELOCITY, *WORLD_VELOCITY), units.SPEEDS),
    **dict.fromkeys(("ax", "ay"), units.ACCELERATIONS),
}
_LONGEST_LABEL = 200


class Vocabulary:
    """The names that columns may have for one robot. Its variables and `signals` come before all else."""

    def __init__(self, robot: Robot | None = None, signals: Collection[str] = ()) -> None:
        self._signals = {_word(name): SIGNAL + name for name in signals}
        robot = robot or Robot()
        own = {name.casefold(): name for name in robot.variables}
        own[(robot.heading or HEADING).casefold()] = YAW
        ranked = ((Rank.EXPORTED, _EXPORTED), (Rank.ALIAS, _ALIASES), (Rank.PROPER, _PROPER | own))
        self._names = {word: (quantity, rank) for rank, names in ranked for word, quantity in names.items()}
        self._own = own
        self._units = dict.fromkeys(robot.angles, units.RADIANS) | _UNITS

    def units_of(self, quantity: str) -> units.Units:
        """Empty where nothing is known of the quantity, as for most variables of a user's model."""
        return self._units.get(quantity, {})

    def columns_of(self, header: Sequence[str]) -> list[Column]:
        """The columns whose names are known."""
        found = [self._column(position, cell) for position, cell in enumerate(header)]
        columns = [column for column in found if column is not None]
        stamped = {column.topic for column in columns if column.quantity == STAMP}
        return [column._replace(topic=topic_of(column.topic, stamped)) for column in columns]

    def _column(self, position: int, cell: str) -> Column | None:
        label = cell[:_LONGEST_LABEL].strip()
        for name, unit, is_suffix in _readings(label):
            meaning = self._meaning(name)
            if meaning is None or (unit and meaning[1] == ROBOT):
                continue
            if not is_suffix or unit in self.units_of(meaning[1]):
                path, quantity, rank = meaning
                is_its_own_unit = quantity == TIME and _word(name) in _SECONDS_WORDS + _FRACTION_WORDS
                return Column(position, label, path, quantity, unit or _word(name) * is_its_own_unit, rank)
        return None

    def _meaning(self, name: str) -> tuple[str, str, Rank] | None:
        """The path that leads to a field, the quantity and the rank."""
        topic = _SIGNAL_PATH.fullmatch(name) if self._signals else None
        for word in [_word(name)] * (_word(name) != "t") + ([_word(topic[1])] if topic else []):
            if word in self._signals:
                return "", self._signals[word], Rank.PROPER
        if _word(name) in self._names:
            return "", *self._names[_word(name)]
        for start in [0, *(separator.end() for separator in re.finditer("[/.]", name))]:
            word = _word(_FLAT_NESTING.sub("", name[start:]).replace("/", "_"))
            path, quantity = name[:start].rstrip("/."), self._own.get(word) or _FIELDS.get(word)
            if quantity is not None:
                is_component = word in ("x", "y", "z") and _VECTOR.search(path)
                return None if is_component else (path, quantity, Rank.EXPORTED)
        return None


def topic_of(path: str, known: Collection[str] = ()) -> str:
    """The topic in a path such as `/odom/pose/pose`. One that is `known` may itself end in `pose`."""
    path = re.sub(r"^field(?:\.|$)", "", path, flags=re.IGNORECASE)
    while path not in known:
        last = re.split("[/.]", path)[-1]
        parent = path.removesuffix(last)[:-1]
        if last.casefold() not in _NESTING or (path.startswith("/") and not parent):
            break
        path = parent
    return path


def _word(name: str) -> str:
    return re.sub(r"[\s._-]+", "_", name.casefold())


def _readings(label: str) -> Iterator[tuple[str, str, bool]]:
    """The ways to split `Yaw [deg]`, `time_ms` or `v/m/s`: a name, a unit, and whether that must fit."""
    text, *bracketed = re.split(r"[(\[]", unicodedata.normalize("NFKC", label), maxsplit=1)
    name = re.sub("^__(?=time$)", "", text.strip("#%'\" \t\u200b\ufeff"))
    yield name, units.unit_text("".join(bracketed)), False
    if not bracketed and (suffixed := re.fullmatch(r"(.+)[\s._/-]([^\s._/-]+)", name)):
        yield suffixed[1].rstrip(" ._-"), units.unit_text(suffixed[2]), True
    head, slash, unit = name.partition("/")
    if slash and head and unit.casefold() not in ("x", "y", "z"):
        yield head.strip(), units.unit_text(unit + "".join(bracketed)), False
