"""The poses in a table, with the heading from an angle or from a quaternion."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.io.tables import evidence
from stl_planner.io.tables.columns import BARE_W, QUATERNION, YAW, Column, Rank
from stl_planner.io.tables.evidence import Vectors
from stl_planner.io.tables.orientation import is_unit_length, lengths, uprightness, yaws
from stl_planner.io.tables.source import Source
from stl_planner.io.tables.stamps import Stamps, read_stamps
from stl_planner.io.trace_request import TraceRequest
from stl_planner.robots.names import FORWARD_SPEED, HEADING, TURN_RATE

_ON_ITS_SIDE = math.cos(math.radians(45))
"""The `uprightness` below which a frame is a camera's or a sensor's, and not a base's."""
_ALIGNED, _CLEARLY_MORE, _SIDEWAYS = 0.15, 0.2, 0.5
"""Shares of `slip`: what noise and sampling explain, a clear difference, and what no wheels allow."""
_TURN = math.tau + 0.01
_LEAST_PIXELS = 20
"""The span from which whole numbers under `px` and `py` look like an image's coordinates."""
_LEAST_CLIMB = 0.5
"""Metres along z that are more than a floor's unevenness."""


class Poses(NamedTuple):
    """The poses of a source, one for each of its rows: positions as x + iy in metres, headings in radians."""

    source: Source
    stamps: Stamps
    positions: Vectors
    headings: Floats | None
    w_is_quaternion: bool = False


def needs(request: TraceRequest, *names: str) -> bool:
    """Whether the spec or the robot's limits speak of any of the variables."""
    return not (request.variables | request.robot.limits.keys()).isdisjoint(names)


def read_poses(source: Source, request: TraceRequest) -> Poses:
    """The poses at rising times. Warns of a column that may mean something else. Raises TraceError."""
    source, stamps = read_stamps(source, request)
    positions = _positions(source, request)
    angles, quaternion = source.candidates(YAW), _quaternions(source, request)
    is_export = source.table.layout.is_export
    # An exporter's yaw is computed from the quaternion, in degrees, radians or both by its version.
    if quaternion is not None and (is_export or not angles):
        headings = _from_quaternions(source, quaternion[0], request)
    elif angle := source.single([a for a in angles if a.unit and is_export] or angles, "the heading"):
        headings = source.values(angle)
        _check_angle(Poses(source, stamps, positions, headings), angle, headings, request)
    else:
        headings = None
    return Poses(source, stamps, positions, headings, quaternion is not None and quaternion[1])


def _needs_heading(request: TraceRequest) -> bool:
    """The speeds may be derived from it, or get their sign by it."""
    return needs(request, request.robot.heading or HEADING, TURN_RATE, FORWARD_SPEED)


def _positions(source: Source, request: TraceRequest) -> Vectors:
    table, x_column, y_column = source.table, source.column("x"), source.column("y")
    if x_column is None or y_column is None:
        raise table.error(f"{'x' if x_column is None else 'y'} is empty", source.rows[0])
    x, y = source.values(x_column), source.values(y_column)
    labels = f"the columns '{x_column.label}' and '{y_column.label}'"
    parts = source.if_sound(("x", "y", "z", BARE_W))
    has_orientation = source.candidates(YAW) or source.candidates(QUATERNION[2])
    if parts is not None and is_unit_length(parts).all() and not has_orientation:
        raise table.error(
            f"{labels} form a unit quaternion with z and w, so they may be no position; "
            "name a quaternion's parts qx, qy, qz and qw, and a turn rate omega"
        )
    is_whole = not np.any(x % 1) and not np.any(y % 1)
    if x_column.label.casefold() == "px" and is_whole and max(np.ptp(x), np.ptp(y)) >= _LEAST_PIXELS:
        table.warn(f"{labels} are read as metres, but may be pixels; if they are metres, name them x and y")
    if table.layout.is_export and "z" not in request.robot.variables and _climb(source) > np.ptp(y):
        table.warn(
            f"{labels} are read as the floor, but the poses spread more along z than along y, as in a "
            "camera's frame; if so, export them in a frame whose z is up"
        )
    return x + 1j * y


def _climb(source: Source) -> float:
    """The metres that z spans, or 0 if that is no more than a floor's unevenness."""
    heights = source.if_sound("z")
    span = 0.0 if heights is None else float(np.ptp(heights)) * source.table.scale(source.candidates("z")[0])
    return span if span > _LEAST_CLIMB else 0.0


def _quaternions(source: Source, request: TraceRequest) -> tuple[Floats, bool] | None:
    """The table's quaternions, if it has any, and whether their w is the column `w`."""
    x, y, z, w = QUATERNION
    is_rate = any(column.unit for column in source.candidates(BARE_W))
    if (parts := source.if_sound(QUATERNION)) is not None:
        return parts, False
    parts = source.if_sound((x, y, z, BARE_W))
    if parts is not None and not is_rate and not source.candidates(w) and is_unit_length(parts).any():
        return parts, True
    if all(map(source.candidates, QUATERNION)) and _needs_heading(request) and not source.candidates(YAW):
        # The cell or column that is at fault is named.
        return np.column_stack([source.values(c) for c in map(source.column, QUATERNION) if c]), False
    choices = [(z, w), (z, BARE_W)]
    # People log a planar pose as the position's x and y, and the orientation's z and w.
    if "z" not in request.robot.variables and not source.candidates(YAW):
        choices.append(("z", BARE_W))
    for choice in choices:
        parts = None if is_rate and BARE_W in choice else source.if_sound(choice)
        if parts is not None and is_unit_length(parts).all():
            if "z" in choice:
                source.table.warn(
                    "the columns 'z' and 'w' are read as a quaternion's, since their squares add up to 1; "
                    "name them qz and qw, or name a turn rate omega"
                )
            return np.pad(parts, ((0, 0), (len(QUATERNION) - len(choice), 0))), BARE_W in choice
    return None


def _from_quaternions(source: Source, quaternions: Floats, request: TraceRequest) -> Floats | None:
    table, is_zero = source.table, lengths(quaternions) == 0
    if is_zero.all() or (is_zero.any() and not _needs_heading(request)):
        return None
    if is_zero.any():
        raise table.error("the quaternion is zero, so it gives no heading", source.rows[np.argmax(is_zero)])
    if not (is_unit := is_unit_length(quaternions)).all():
        line = table.lines[source.rows[np.argmin(is_unit)]]
        table.warn(f"the quaternion in line {line} is not of length 1; check the names of its columns")
    if np.median(np.abs(uprightness(quaternions))) < _ON_ITS_SIDE and _needs_heading(request):
        table.warn(
            "the quaternions lie on their side, as those of a camera or an IMU may, so the heading of their "
            "x axis may not be the robot's; export the pose of the base, or add a column theta"
        )
    return yaws(quaternions)


def _check_angle(poses: Poses, column: Column, headings: Floats, request: TraceRequest) -> None:
    """Warns if a heading may be in degrees or a compass's. Raises TraceError if it is, and is needed."""
    table, robot, times = poses.source.table, request.robot, poses.stamps.elapsed
    if robot.heading is None:
        return
    largest = float(np.abs(headings).max())
    may_be_degrees = not column.unit and _TURN < largest <= 360
    in_degrees = f"name it '{column.label} [deg]'"
    compass = "convert it to an angle anticlockwise from the x axis"
    readings = {f"a compass's, clockwise from the y axis; {compass}": math.pi / 2 - headings}
    readings[f"clockwise; {compass}"] = -headings
    if not column.unit:
        readings = {f"in degrees; {in_degrees}": np.radians(headings)} | readings
        readings[f"a compass's, in degrees clockwise from the y axis; {compass}"] = np.radians(90 - headings)
    slip = None if robot.structure.is_holonomic else evidence.slip(times, poses.positions, headings)
    if slip is None:
        rates = poses.source.if_sound([TURN_RATE])
        if may_be_degrees and (
            rates is None or evidence.misfit(times, rates[:, 0], headings) > evidence.AGREES
        ):
            table.warn(
                f"'{column.label}' reaches {largest:g} and is read as radians; if it is in degrees, "
                f"{in_degrees}, and else '{column.label} [rad]'"
            )
        return
    slips = {text: evidence.slip(times, poses.positions, other) or 0.0 for text, other in readings.items()}
    best = min(slips, key=lambda text: round(slips[text], 2))
    cause = f"the robot does not move the way that '{column.label}' points"
    if slips[best] < _ALIGNED and slip > slips[best] + (0.0 if may_be_degrees else _CLEARLY_MORE):
        message = f"{cause}, unless the column is {best}"
        # An unwrapped angle may pass one turn, but hardly two while also fitting as degrees.
        if may_be_degrees and largest > 2 * _TURN and slip > _ALIGNED and _needs_heading(request):
            raise table.error(message)
        if may_be_degrees or column.rank is not Rank.PROPER or _needs_heading(request):
            table.warn(message)
    elif slip > _SIDEWAYS and (
        may_be_degrees or (column.rank is not Rank.PROPER and _needs_heading(request))
    ):
        table.warn(f"{cause}; it is read as the heading, anticlockwise from the x axis, so check its unit")
