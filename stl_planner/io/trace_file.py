"""Loads what a robot or a team did from a result file, a table of text or a bag."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, StlPlannerWarning, TraceError
from stl_planner.geometry.pose import Pose
from stl_planner.geometry.samples import qualified
from stl_planner.io.files import PathLike, read_text
from stl_planner.io.result_file import parse_result
from stl_planner.io.tables.reader import NO_TOPICS, read_table_robots
from stl_planner.io.team_trace import joined_trace
from stl_planner.io.trace_request import (
    RobotRecord,
    TraceRequest,
    mismatch,
    origin_of,
    requests_of,
    seconds_after,
)
from stl_planner.logic.signal_terms import signals_in
from stl_planner.mission.mission import Mission
from stl_planner.mission.signal_trace import changes_in, with_signals
from stl_planner.mission.trace import Trace
from stl_planner.mission.wording import listed
from stl_planner.robots.names import FORWARD_SPEED, HEADING, STEERING_ANGLE, TURN_RATE
from stl_planner.robots.robot import Robot
from stl_planner.robots.team import own_values

_ANGLE_TOLERANCE = 1e-3


def load_trace(path: PathLike, mission: Mission, topic: str | Mapping[str, str] | None = None) -> Trace:
    """The robot's variables in the mission's frame, with times that count from the first sample.

    `topic` names the robot's state in a bag, or in an export of several topics; for a bag it may also map
    roles to topics. A team's trace covers the time for which all its robots are known, and a role such as
    `a/odom` is one robot's. A StlPlannerWarning tells of a column that may mean something else, and of rates
    that are derived because the spec needs them and the file lacks them. Raises TraceError or LimitError.
    """
    requests = requests_of(mission)
    records = _read(path, requests, topic)
    traces = {
        request.name: _trace(origin_of(path, request.name), record, request)
        for record, request in zip(records, requests, strict=True)
    }
    stamps = np.array([record.start for record in records])
    starts = seconds_after(stamps.max(), stamps).tolist()
    changes = [change._replace(time=change.time + starts[0]) for change in records[0].changes]
    first = {name: mission.signals[name] for _, name, _ in changes}
    for name in sorted(signals_in(mission.term) - first.keys()):
        raise TraceError(f"{path}: the mission needs the signal {name}, but the trace does not have it")
    try:
        trace = traces.get("") or joined_trace(mission, traces, dict(zip(traces, starts, strict=True)))
        whole = with_signals(mission.robot, trace, first, changes)
    except (TraceError, LimitError) as error:
        raise type(error)(f"{path}: {error}") from None
    return replace(whole, assumed=records[0].assumed, notes=trace.notes)


def _trace(origin: str, record: RobotRecord, request: TraceRequest) -> Trace:
    """One robot's, with its angles unwrapped and with the rates that the spec needs."""
    robot, times, series = request.robot, record.times, record.series
    if request.steps is None and times[-1] / request.dt > limits.TRACE_SAMPLES:
        raise LimitError(
            f"{origin}: the trace lasts {times[-1]:g} s; the limit is {limits.TRACE_SAMPLES:,} steps"
        )
    for name in series.keys() & {HEADING, *robot.angles}:
        if np.ptp(series[name]) <= math.tau + _ANGLE_TOLERANCE and not _is_explained(
            name, times, series, robot
        ):
            series[name] = np.unwrap(series[name])
    missing = sorted((request.variables | {"x", "y"}) - series.keys())
    for name in missing:
        if len(times) < 2 or not _derive(name, times, series, robot):
            raise TraceError(f"{origin}: the mission needs {name}, but {_lack(name, series, robot)}")
    if missing:
        note = f"{origin}: the trace has no {', '.join(missing)}; derived from the change between samples"
        warnings.warn(note, StlPlannerWarning, stacklevel=3)
    groups = [
        {n: series[n] for n in names if n in series} for names in (robot.model.states, robot.model.inputs)
    ]
    try:
        return Trace(times, groups[0], groups[1])
    except TraceError as error:
        raise TraceError(f"{origin}: {error}") from None


def _read(
    path: PathLike, requests: Sequence[TraceRequest], topic: str | Mapping[str, str] | None
) -> list[RobotRecord]:
    if _is_bag(Path(path)):
        # rosbags is slow to import, and most traces are not bags.
        from stl_planner.io.bag_trace import read_bag_robots

        return read_bag_robots(path, requests, topic)
    if isinstance(topic, Mapping):
        raise TraceError(f"{path}: only a bag's topics have roles; give the topic's name alone")
    text = read_text(path, TraceError, limits.TRACE_BYTES, ascii_suffices=True)
    if not text.lstrip().startswith("{") and Path(path).suffix.lower() != ".json":
        return read_table_robots(text, str(path), requests, topic)
    if topic:
        raise TraceError(f"{path}: {NO_TOPICS}")
    result = parse_result(text, str(path))
    if result.trace is None:
        raise TraceError(f"{path}: the result holds no trajectory; its status is {result.status}")
    return _result_robots(result.trace, str(path), requests)


def _result_robots(trace: Trace, origin: str, requests: Sequence[TraceRequest]) -> list[RobotRecord]:
    """Each robot's record in a result's trace, whose names may be in another case."""
    known = [qualified(request.name, name) for request in requests for name in request.robot.variables]
    proper, series = {name.casefold(): name for name in known}, trace.series
    series = {proper.get("".join(name.split()).casefold(), name): series[name] for name in series} | series
    wanted = [request.name for request in requests]
    found = [name.removesuffix(".x") for name in series if name.endswith(".x")] if "x" not in series else []
    if cause := mismatch(wanted, found or [""]):
        raise TraceError(f"{origin}: {cause}")
    if others := [name for name in found if name.strip().casefold() not in map(str.casefold, wanted)]:
        note = f"{origin}: the trace of {listed(others)} is left out, as the mission has no such robot"
        warnings.warn(note, StlPlannerWarning, stacklevel=4)
    changes = [change._replace(time=change.time - trace.times[0]) for change in changes_in(trace)]
    changes = [change for change in changes if change.name in requests[0].signals]
    return [
        RobotRecord.stamped(trace.times, own_values(name, series), changes)._replace(assumed=trace.assumed)
        for name in wanted
    ]


def _is_bag(path: Path) -> bool:
    with suppress(OSError):
        if path.is_dir():
            return True
    return path.suffix.lower() in (".mcap", ".db3", ".bag", ".zstd") or path.name == "metadata.yaml"


def _lack(name: str, series: dict[str, Floats], robot: Robot) -> str:
    """What a trace lacks for the variable `name`, and how a table gives it."""
    heading = robot.heading or HEADING
    if heading in series or name not in (heading, FORWARD_SPEED, TURN_RATE):
        return f"the trace has no {name}"
    also = f", nor {heading}, which tells forwards from backwards" * (name == FORWARD_SPEED)
    return f"the trace has no {name}{also}; a table gives the heading as {heading}, or as qx, qy, qz and qw"


def _is_explained(angle: str, times: Floats, series: dict[str, Floats], robot: Robot) -> bool:
    """Whether a recorded rate accounts for every change of an angle, even one of more than half a turn."""
    return any(
        np.allclose(np.diff(series[angle]), series[rate][:-1] * np.diff(times), atol=_ANGLE_TOLERANCE)
        for rate, source in robot.rate_of.items()
        if source == angle and rate in series
    )


def _derive(name: str, times: Floats, series: dict[str, Floats], robot: Robot) -> bool:
    """Adds the series `name` if it follows from the others, and tells whether it does."""
    if name in series:
        return True
    if name == FORWARD_SPEED:
        if not {"x", "y"} <= series.keys():
            return False
        chord_x, chord_y = np.diff(series["x"]), np.diff(series["y"])
        lengths = np.hypot(chord_x, chord_y)
        headings = series.get(robot.heading or HEADING)
        if headings is not None:
            half_turn = np.diff(headings) / 2
            heading = headings[:-1] + half_turn
            lengths = np.copysign(lengths, chord_x * np.cos(heading) + chord_y * np.sin(heading))
            if robot.integrator == "exact":
                lengths /= np.sinc(np.clip(half_turn / math.pi, -0.5, 0.5))
        elif robot.limit(name)[0] < 0:
            return False
        series[name] = _held(lengths / np.diff(times))
        return True
    if name == STEERING_ANGLE and name not in robot.rate_of:
        return _derive_steering(times, series, robot)
    if name not in robot.rate_of or not _derive(robot.rate_of[name], times, series, robot):
        return False
    source = series[robot.rate_of[name]]
    if name in robot.model.inputs or robot.integrator == "euler":
        series[name] = _held(np.diff(source) / np.diff(times))
    else:
        series[name] = np.gradient(source, times, edge_order=2 if len(times) > 2 else 1)
    return True


def _derive_steering(times: Floats, series: dict[str, Floats], robot: Robot) -> bool:
    """As `_derive`, for a model that tells it from its velocity. At a standstill it stays as it was."""
    if robot.heading not in series or not _derive(FORWARD_SPEED, times, series, robot):
        return False
    turn_rates = series.get(TURN_RATE, _held(np.diff(series[robot.heading]) / np.diff(times)))
    if STEERING_ANGLE not in robot.measured_variables(Pose(), (1.0, 0.0, 0.0)):
        return False
    angles = [0.0]
    for speed, turn_rate in zip(series[FORWARD_SPEED].tolist(), turn_rates.tolist(), strict=True):
        angles.append(
            robot.measured_variables(Pose(), (speed, 0.0, turn_rate)).get(STEERING_ANGLE, angles[-1])
        )
    series[STEERING_ANGLE] = np.array(angles[1:])
    return True


def _held(rates: Floats) -> Floats:
    """The last sample keeps the rate that led to it."""
    return np.append(rates, rates[-1])
