"""Reads a robot's trace from a table: picks the topic that holds its poses, and checks their frame."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stl_planner.arrays import Ints
from stl_planner.errors import LimitError, TraceError, suggestion
from stl_planner.io.tables.columns import CHILD_FRAME, FRAME, TIME, YAW, Column, Vocabulary, topic_of
from stl_planner.io.tables.layout import HeaderError, headers_of
from stl_planner.io.tables.pose import Poses, read_poses
from stl_planner.io.tables.rates import read_variables
from stl_planner.io.tables.signals import read_signals
from stl_planner.io.tables.source import Source
from stl_planner.io.tables.table import Table
from stl_planner.io.tables.team import robot_tables, robots_in_headers, robots_in_rows
from stl_planner.io.tables.transforms import base_frame, chained_poses
from stl_planner.io.trace_request import RobotRecord, TraceRequest, mismatch
from stl_planner.mission.wording import listed
from stl_planner.world.frames import frame_name

NO_TOPICS = "only a bag has topics, or a table that was exported with their names, and this is neither"
_MOST_FRAMES = 1000
"""Each frame costs a pass over all rows."""
_TRANSFORMS = "/tf"
_TRANSFORM_PATH = re.compile(r"(?:.*/)?tf(?:_static)?/+(.+)")
_NOT_THE_ROBOT = re.compile(
    r"goal|target|setpoint|initial|clicked|waypoint|desired|reference|error|cmd|obstacle|plan(?![a-z])",
    re.IGNORECASE,
)
_THE_ROBOT = re.compile(
    r"odom|amcl|robot|base|body|local|ekf|slam|truth|mocap|vicon|turtle|(?:^|/)pose_?(?:2d|stamped)?$",
    re.IGNORECASE,
)
_USUAL_FRAMES = {"odom": "odom", "amcl": "map"}
"""The frame in which a topic usually is, by a word in its name."""


def read_table_robots(
    text: str, origin: str, requests: Sequence[TraceRequest], topic: str | None = None
) -> list[RobotRecord]:
    """Each robot's record.

    `topic` names the robot's topic, or its frame among transforms. A column that may mean something else
    gives a StlPlannerWarning. Raises TraceError or LimitError.
    """
    if not text.strip():
        raise TraceError(f"{origin}: there is nothing in it")
    tables = robot_tables(text, origin, requests) if requests[0].name else [_table(text, origin, requests[0])]
    return [_record(table, request, topic) for table, request in zip(tables, requests, strict=True)]


def _table(text: str, origin: str, request: TraceRequest) -> Table:
    """That of a robot on its own. Raises TraceError for a team's, unless its robots count as topics."""
    try:
        table = Table(text, origin, Vocabulary(request.robot, request.signals))
    except HeaderError as error:
        if team := robots_in_headers(headers_of(text)):
            raise TraceError(f"{error}; it seems that {mismatch([''], team)}") from None
        raise
    if team := robots_in_rows(table):
        raise table.error(f"{mismatch([''], team)}; keep only one robot's rows")
    return table


def _record(table: Table, request: TraceRequest, topic: str | None) -> RobotRecord:
    # Absurdly large cells overflow in the comparisons, which then confirm nothing.
    with np.errstate(over="ignore", invalid="ignore"):
        poses = _robot_poses(table, request, topic)
        _check_frame(poses.source, frame_name(request.frame))
        return RobotRecord(
            *poses.stamps, read_variables(poses, request), read_signals(poses, request.signals)
        )


def _robot_poses(table: Table, request: TraceRequest, topic: str | None) -> Poses:
    sources = _sources(table)
    links = [link for source in sources for link in _links(source)]
    topics = {source.topic: source for source in sources if not _is_transform(source)}
    child = frame_name(topic or "")
    if child and child in [link.child for link in links] and child not in map(frame_name, topics):
        return chained_poses(links, child, request)
    names = [*topics, *[_TRANSFORMS] * bool(links)]
    chosen = _named(table, names, topic) if topic else _unnamed(table, names, topics)
    if chosen not in topics:
        child = base_frame(links)
        _warn_unless_robot(table, child)
        return chained_poses(links, child, request)
    return read_poses(_with_frame(topics[chosen]), request)


def _sources(table: Table) -> list[Source]:
    """A source for each topic that has an x and a y. Columns that name no topic are shared by all."""
    by_topic: dict[str, list[Column]] = {}
    for column in table.columns:
        by_topic.setdefault(column.topic, []).append(column)
    shared = [column for column in by_topic.get("", []) if column.quantity not in ("x", "y")]
    sources = []
    for topic, columns in by_topic.items():
        position = [column for column in columns if column.quantity in ("x", "y")]
        if len({column.quantity for column in position}) < 2:
            continue
        if not topic:
            sources.append(Source(table, topic, columns, table.rows))
        # Each message has a row of its own, in which the other topics' cells are empty.
        elif len(rows := np.intersect1d(table.rows, np.concatenate(list(map(table.filled_rows, position))))):
            kept = [
                c for c in columns + shared if c in position or c.quantity == TIME or _fills(table, c, rows)
            ]
            sources.append(Source(table, topic, kept, rows))
    if not sources:
        raise table.error("no topic has both an x and a y")
    return sources


def _fills(table: Table, column: Column, rows: Ints) -> bool:
    return bool(np.isin(rows, table.filled_rows(column)).all())


def _is_transform(source: Source) -> bool:
    return source.table.layout.repeats_from is not None or bool(_TRANSFORM_PATH.fullmatch(source.topic))


def _links(source: Source) -> list[Source]:
    """The transforms in a source, one for each pair of frames."""
    if not _is_transform(source):
        return []
    if path := _TRANSFORM_PATH.fullmatch(source.topic):
        # PlotJuggler writes /tf/PARENT/CHILD, and either frame may have a namespace.
        parts = list(filter(None, path[1].split("/")))
        middle = len(parts) // 2
        return [replace(source, frame="/".join(parts[:middle]), child="/".join(parts[middle:]))]
    (frames, frame), (children, child) = _frames(source, FRAME), _frames(source, CHILD_FRAME)
    pairs = np.unique(np.column_stack([frame, child]), axis=0)
    if len(pairs) > _MOST_FRAMES:
        raise LimitError(f"{source.table.origin}: more than {_MOST_FRAMES:,} frames, which is the limit")
    return [
        replace(source.only((frame == f) & (child == c)), frame=frames[f], child=children[c])
        for f, c in pairs
    ]


def _frames(source: Source, quantity: str) -> tuple[list[str], Ints]:
    """The frames that a column names, and which of them each row has. Without a column, there are none."""
    column = next((column for column in source.columns if column.quantity == quantity), None)
    if column is None:
        if _is_transform(source):
            raise source.table.error("the transforms do not name their frames")
        return [], source.rows[:0]
    texts, text_of_row = source.table.names(column, source.rows)
    used, use_of_row = np.unique(text_of_row, return_inverse=True)
    names, name_of_use = np.unique([frame_name(texts[index]) for index in used], return_inverse=True)
    # A column `frame` may number or name a video's images.
    if column.label.casefold() == "frame" and any(re.search(r"^\d|\d\d", name) for name in names):
        return [], source.rows[:0]
    return names.tolist(), name_of_use[use_of_row]


def _named(table: Table, names: list[str], topic: str) -> str:
    if names == [""]:
        raise TraceError(f"{table.origin}: {NO_TOPICS}")
    for wanted in (topic, topic_of(topic)):
        for name in names:
            if name.strip("/") == wanted.strip("/"):
                return name
    raise TraceError(
        f"{table.origin}: there are no poses of '{topic}'{suggestion(topic, filter(None, names))}"
    )


def _unnamed(table: Table, names: list[str], topics: dict[str, Source]) -> str:
    """The one topic that can be the robot's. A goal has the same fields, and a vector an x and a y too."""
    if "" in topics:
        x = next(column for column in topics[""].columns if column.quantity == "x")
        if x.label == "field.x" and not _is_position(topics[""]):
            table.warn(
                "'field.x' and 'field.y' are read as a position, but any vector has them; name them x and y"
            )
        return ""
    likely = [
        name
        for name in names
        if name not in topics or (_is_position(topics[name]) and not _NOT_THE_ROBOT.search(name))
    ]
    team = [name for name in robots_in_headers([table.layout.header]) if not _NOT_THE_ROBOT.search(name)]
    # Where `a.x` was read as an acceleration, the heading beside it still shows a robot.
    turning = {column.topic for column in table.columns if column.quantity == YAW}.intersection(team)
    if len(team) > 1 and (len(likely) != 1 or len(turning) > 1):
        advice = f"; to read one, name it with --topic, as in --topic {names[-1]}"
        raise table.error(f"{mismatch([''], team)}{advice}")
    if len(likely) != 1:
        cause = "several topics could be" if likely else "no topic is plainly"
        raise table.error(f"{cause} the robot's pose: {', '.join(likely or names)}; name one with --topic")
    if likely[0] in topics:
        _warn_unless_robot(table, likely[0])
    return likely[0]


def _warn_unless_robot(table: Table, name: str) -> None:
    if not _THE_ROBOT.search(name):
        table.warn(f"{name} is read as the robot's pose, since there is no other; confirm it with --topic")


def _is_position(source: Source) -> bool:
    """Whether x and y are called a position, or stand beside a heading as in a Pose2D."""
    return any(
        column.quantity == YAW
        or (
            column.quantity == "x"
            and re.search(r"(position|translation|point|pose)[/._]x", column.label.casefold())
        )
        for column in source.columns
        if column.topic == source.topic
    )


def _with_frame(source: Source) -> Source:
    """The source with the frame that its rows name. Raises TraceError if an export's frames change."""
    (frames, _), (children, _) = _frames(source, FRAME), _frames(source, CHILD_FRAME)
    for field, names in (("frame_id", frames), ("child_frame_id", children)):
        if len(names) > 1:
            quoted = listed(f"'{name}'" for name in names)
            _refuse_or_warn(source, f"the {field} holds {quoted}; keep only the rows of one frame")
    return replace(source, frame=frames[0]) if len(frames) == 1 else source


def _check_frame(source: Source, frame: str) -> None:
    if source.frame is None:
        usual = next((name for word, name in _USUAL_FRAMES.items() if word in source.topic), frame)
        if usual not in frame:
            source.table.warn(
                f"{source.topic} is read as if in the mission's frame, '{frame}', but such a topic is "
                f"usually in '{usual}'; if so, set 'frame: {usual}' in the mission, or export another topic"
            )
    elif not source.frame:
        if source.table.layout.is_export:
            source.table.warn(f"the frame_id is empty, so the poses are read as if in '{frame}'")
    elif source.frame != frame:
        _refuse_or_warn(
            source,
            f"by their frame_id the poses are in '{source.frame}', and the mission is in '{frame}'; "
            f"export them in that frame, check a bag with /tf, or set 'frame: {source.frame}' in the mission",
        )


def _refuse_or_warn(source: Source, cause: str) -> None:
    """A message's frame is binding. In a table of someone's own making, it may be a leftover."""
    if source.table.layout.is_export:
        raise source.table.error(cause)
    source.table.warn(cause)
