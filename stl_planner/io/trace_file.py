"""Loads what a robot did from a result file, a table of text or a bag."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stl_planner import limits
from stl_planner.arrays import Floats
from stl_planner.errors import LimitError, StlPlannerWarning, TraceError
from stl_planner.geometry.pose import Pose
from stl_planner.io.files import PathLike, read_text
from stl_planner.io.result_file import parse_result
from stl_planner.io.tables.reader import NO_TOPICS, read_table_series
from stl_planner.io.tables.stamps import EPOCH
from stl_planner.logic.signal_terms import signals_in
from stl_planner.logic.term import variables_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.signal_trace import changes_in, with_signals
from stl_planner.mission.trace import Trace
from stl_planner.robots.names import FORWARD_SPEED, HEADING, STEERING_ANGLE, TURN_RATE
from stl_planner.robots.robot import Robot
from stl_planner.world.signals import SignalChange

_ANGLE_TOLERANCE = 1e-3


def load_trace(path: PathLike, mission: Mission, topic: str | Mapping[str, str] | None = None) -> Trace:
    """The robot's variables in the mission's frame, with times that count from the first sample.

    `topic` names the robot's state in a bag, or in an export of several topics; for a bag it may also map
    roles to topics. A StlPlannerWarning tells of a column that may mean something else, and of rates that are
    derived because the spec needs them and the file lacks them. Raises TraceError or LimitError.
    """
    stamps, series, changes, assumed = _read(path, mission, topic)
    robot, times = mission.robot, stamps - stamps[0]
    if abs(stamps[0]) > EPOCH:
        # Such stamps hold no more than microseconds, and the rest would put the last sample off the grid.
        times = np.round(times, 6)
    if mission.steps is None and times[-1] / mission.dt > limits.TRACE_SAMPLES:
        raise LimitError(
            f"{path}: the trace lasts {times[-1]:g} s; the limit is {limits.TRACE_SAMPLES:,} steps"
        )
    for name in series.keys() & {HEADING, *robot.angles}:
        if np.ptp(series[name]) <= math.tau + _ANGLE_TOLERANCE and not _is_explained(
            name, times, series, robot
        ):
            series[name] = np.unwrap(series[name])
    missing = sorted((variables_of(mission.term) | {"x", "y"}) - series.keys())
    for name in missing:
        if len(times) < 2 or not _derive(name, times, series, robot):
            raise TraceError(f"{path}: the mission needs {name}, but {_lack(name, series, robot)}")
    if missing:
        note = f"{path}: the trace has no {', '.join(missing)}; derived from the change between samples"
        warnings.warn(note, StlPlannerWarning, stacklevel=2)
    groups = [
        {n: series[n] for n in names if n in series} for names in (robot.model.states, robot.model.inputs)
    ]
    first = {name: mission.signals[name] for _, name, _ in changes}
    for name in sorted(signals_in(mission.term) - first.keys()):
        raise TraceError(f"{path}: the mission needs the signal {name}, but the trace does not have it")
    try:
        return replace(
            with_signals(robot, Trace(times, groups[0], groups[1]), first, changes), assumed=assumed
        )
    except TraceError as error:
        raise TraceError(f"{path}: {error}") from None


class _Recording(NamedTuple):
    stamps: Floats
    series: dict[str, Floats]
    changes: list[SignalChange]
    """In seconds from the first stamp."""
    assumed: tuple[str, ...] = ()


def _read(path: PathLike, mission: Mission, topic: str | Mapping[str, str] | None) -> _Recording:
    if _is_bag(Path(path)):
        # rosbags is slow to import, and most traces are not bags.
        from stl_planner.io.bag_trace import read_bag_series

        stamps, measured, changes = read_bag_series(path, mission.frame, topic, mission.signals)
        if mission.robot.heading is not None:
            measured[mission.robot.heading] = measured[HEADING]
        # Odometry tells the inputs that led to a state, and a trace those that follow it.
        for name in measured.keys() & {TURN_RATE, *mission.robot.model.inputs} - {
            *mission.robot.model.states
        }:
            measured[name] = np.append(measured[name][1:], measured[name][-1])
        return _Recording(stamps, measured, changes)
    if isinstance(topic, Mapping):
        raise TraceError(f"{path}: only a bag's topics have roles; give the topic's name alone")
    text = read_text(path, TraceError, limits.TRACE_BYTES, ascii_suffices=True)
    if not text.lstrip().startswith("{") and Path(path).suffix.lower() != ".json":
        return _Recording(*read_table_series(text, str(path), mission, topic))
    if topic:
        raise TraceError(f"{path}: {NO_TOPICS}")
    result = parse_result(text, str(path))
    if result.trace is None:
        raise TraceError(f"{path}: the result holds no trajectory; its status is {result.status}")
    proper = {name.casefold(): name for name in mission.robot.variables}
    trace, series = result.trace, result.trace.series
    series = {proper.get(name.strip().casefold(), name): series[name] for name in series} | series
    changes = [
        c._replace(time=c.time - trace.times[0]) for c in changes_in(trace) if c.name in mission.signals
    ]
    return _Recording(trace.times, series, changes, trace.assumed)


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
