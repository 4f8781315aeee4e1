"""The speeds and other variables in a table. A name that leaves room for doubt is tested on the motion."""

from __future__ import annotations

import numpy as np

from stl_planner.arrays import Floats
from stl_planner.io.tables import evidence
from stl_planner.io.tables.columns import BARE_W, BODY_VELOCITY, WORLD_VELOCITY, Column, Rank
from stl_planner.io.tables.evidence import Vectors
from stl_planner.io.tables.pose import Poses, needs
from stl_planner.io.trace_request import TraceRequest
from stl_planner.robots.names import AXIS_SPEEDS, FORWARD_SPEED, HEADING, TURN_RATE

_CLEARLY_BETTER = 0.1
"""The difference in `misfit` by which a velocity's other frame must beat the one that its name implies."""
_AXES = {True: "the robot's own axes", False: "the frame's axes"}


def read_variables(poses: Poses, request: TraceRequest) -> dict[str, Floats]:
    """The pose, and each of the robot's other variables that the table gives. Raises TraceError."""
    return _Variables(poses, request).series


class _Variables:
    def __init__(self, poses: Poses, request: TraceRequest) -> None:
        self._poses, self._source, self._times = poses, poses.source, poses.stamps.elapsed
        self._request, self._robot, self._warn = request, request.robot, poses.source.table.warn
        self.series: dict[str, Floats] = {"x": poses.positions.real, "y": poses.positions.imag}
        self._columns: dict[str, Column] = {}
        if poses.headings is not None:
            self.series[self._robot.heading or HEADING] = poses.headings
        for name in self._robot.variables:
            if name not in self.series and (column := self._source.column(name)):
                self._take(name, column, self._values(column, name))
        self._read_bare_w()
        self._read_velocity()
        self._restore_sign()
        for name, column in list(self._columns.items()):
            self._check(name, column)
        for name, column in self._columns.items():
            # As in a bag: a twist tells the inputs that led to its pose, and a trace those that follow it.
            if name in self._robot.model.inputs and _is_twist(column) and self._source.table.layout.is_export:
                self.series[name] = np.append(self.series[name][1:], self.series[name][-1])

    def _values(self, column: Column, name: str) -> Floats:
        return self._source.values(column, may_end_early=name in self._robot.model.inputs)

    def _take(self, name: str, column: Column, values: Floats) -> None:
        self.series[name], self._columns[name] = values, column

    def _lacks(self, name: str) -> bool:
        return name in self._robot.variables and name not in self.series

    def _read_bare_w(self) -> None:
        if not self._lacks(TURN_RATE) or self._poses.w_is_quaternion:
            return
        if column := self._source.column(BARE_W):
            self._take(TURN_RATE, column, self._values(column, TURN_RATE))
            if not column.unit and self._poses.headings is None and needs(self._request, TURN_RATE):
                self._warn(
                    f"'{column.label}' is read as the turn rate, and no heading confirms that; "
                    "name it omega, or qw if it belongs to a quaternion"
                )

    def _read_velocity(self) -> None:
        """Gives v, vx and vy from a vector along the robot's own axes or along the frame's."""
        # In a user's model, vx and vy may be other things than the rates of x and y.
        has_axis_speeds = [self._robot.structure.rate_of.get(name) for name in AXIS_SPEEDS] == ["x", "y"]
        if has_axis_speeds and self.series.keys() >= set(AXIS_SPEEDS):
            quantities = AXIS_SPEEDS
        elif self._lacks(FORWARD_SPEED) or (has_axis_speeds and self._lacks(AXIS_SPEEDS[0])):
            quantities = BODY_VELOCITY if self._source.candidates(BODY_VELOCITY[0]) else WORLD_VELOCITY
        else:
            return
        first, second = (self._source.column(quantity) for quantity in quantities)
        if first is None or (second is None and quantities != BODY_VELOCITY):
            return
        body, world = self._in_both_frames(first, second, is_body=quantities == BODY_VELOCITY)
        if body is not None and self._lacks(FORWARD_SPEED):
            self._take(FORWARD_SPEED, first, body)
        if world is not None and second is not None and has_axis_speeds:
            self._take(AXIS_SPEEDS[0], first, world.real)
            self._take(AXIS_SPEEDS[1], second, world.imag)

    def _in_both_frames(
        self, first: Column, second: Column | None, is_body: bool
    ) -> tuple[Floats | None, Vectors | None]:
        """The forward speed and the velocity along the frame's axes, as far as they can be known."""
        across = 0.0 if second is None else self._values(second, FORWARD_SPEED)
        given: Vectors = self._values(first, FORWARD_SPEED) + 1j * across
        if self._poses.headings is None:
            return (given.real, None) if is_body else (None, given)
        facing = np.exp(1j * self._poses.headings)
        misfits = {
            body: evidence.misfit(self._times, given * facing if body else given, self._poses.positions)
            for body in (True, False)
        }
        if misfits[not is_body] <= min(evidence.AGREES, misfits[is_body] - _CLEARLY_BETTER):
            is_body = not is_body
            names = "linear_x and linear_y" if is_body else "v_RS_R_x and v_RS_R_y"
            self._warn(
                f"'{first.label}' fits the motion only along {_AXES[is_body]}, and is read so, although its "
                f"name implies {_AXES[not is_body]}; to confirm that, name the columns {names}"
            )
        if is_body:
            return given.real, given * facing
        return np.copysign(np.abs(given), (given / facing).real), given

    def _restore_sign(self) -> None:
        """A column such as `speed` may hold the size of v."""
        column, headings = self._columns.get(FORWARD_SPEED), self._poses.headings
        if column is None or column.quantity != FORWARD_SPEED or column.rank is Rank.PROPER:
            return
        speeds = self.series[FORWARD_SPEED]
        if speeds.min() < 0:
            return
        if headings is None:
            if self._robot.limit(FORWARD_SPEED)[0] < 0 and needs(self._request, FORWARD_SPEED):
                self._warn(
                    f"'{column.label}' is read as v, which is negative in reverse, and no heading shows "
                    "whether the robot reverses; name it v if it has that sign, or add a column theta"
                )
        elif (backwards := evidence.reversing(self._times, self._poses.positions, headings, speeds)).any():
            self.series[FORWARD_SPEED] = np.where(backwards, -speeds, speeds)
            self._warn(
                f"'{column.label}' has no sign, so v is made negative where the robot moves backwards, "
                f"first at {self._times[np.argmax(backwards)]:g} s; name it v to have it read as it is"
            )

    def _check(self, name: str, column: Column) -> None:
        """Warns of a rate that contradicts the motion, unless its column has the variable's own name."""
        if column.rank is Rank.PROPER or self._misfit(name) < evidence.CONTRADICTS:
            return
        if column.rank is Rank.EXPORTED and not self.series[name].any():
            # Localisers leave the twist of their odometry zero.
            del self.series[name], self._columns[name]
        else:
            self._warn(
                f"'{column.label}' is read as {name}, but does not match the change between samples; "
                f"check its unit and the time's, or remove it to have {name} derived"
            )

    def _misfit(self, name: str) -> float:
        """How badly a variable fits the one of which it is the rate; 0 where there is none."""
        rates, headings = self.series[name], self._poses.headings
        if name == FORWARD_SPEED:
            velocity = rates if headings is None else rates * np.exp(1j * headings)
            return evidence.misfit(self._times, velocity, self._poses.positions, signed=headings is not None)
        integral = self._robot.rate_of.get(name)
        if integral not in self.series:
            return 0.0
        values = self.series[integral]
        readings = [values, np.unwrap(values)] if integral in self._robot.angles else [values]
        return min(evidence.misfit(self._times, rates, reading) for reading in readings)


def _is_twist(column: Column) -> bool:
    return "twist" in column.label.casefold()
