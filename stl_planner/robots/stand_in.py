"""A kinematic stand-in for a model of which only a plan is known, as in a controller without its class."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache

import casadi as ca
import numpy as np

from stl_planner.arrays import Floats, Symbolic
from stl_planner.errors import TraceError
from stl_planner.robots import names
from stl_planner.robots.model import Model
from stl_planner.robots.names import AXIS_SPEEDS, FORWARD_SPEED, HEADING, TURN_RATE
from stl_planner.robots.robot import Robot
from stl_planner.robots.tracking import FeedbackLaw

_RATE_OF = {**names.RATE_OF, names.FORWARD_ACCELERATION: FORWARD_SPEED}
_SIDEWAYS = 1e-3
"""Metres a step, beyond what turning explains, from which a plan counts as moving sideways."""
_SPARE_CURVATURE = 0.2
"""Feedback may turn tighter than the plan ever does by so much, in 1/m. So a car never turns on the spot."""
_STANDING = 1e-9
"""Stands in for a step's length of zero metres."""
_HEADROOM = 1.2
"""A rate without a stated limit may exceed the plan's greatest by this factor."""


class _Kinematic(Model):
    """Each state changes by the variable that is conventionally its rate, or else by the forward speed."""

    name = "stand-in"

    def derivative(self, state: Symbolic, control: Symbolic) -> Symbolic:
        values = dict(zip(self.states + self.inputs, ca.vertsplit(ca.vertcat(state, control)), strict=True))
        rates = {_RATE_OF[name]: value for name, value in values.items() if name in _RATE_OF}
        if FORWARD_SPEED in values:
            speed, heading = values[FORWARD_SPEED], values[HEADING]
            rates.update(x=speed * ca.cos(heading), y=speed * ca.sin(heading))
        return ca.vertcat(*[rates[name] for name in self.states])

    def tracking_law(self, robot: Robot, plan: Floats, dt: float) -> FeedbackLaw:
        law = super().tracking_law(robot, plan, dt)
        if FORWARD_SPEED not in robot.variables:
            return law
        distances = np.hypot(*np.diff(plan[:, robot.position], axis=0).T)
        turns = np.abs(np.diff(plan[:, self.states.index(HEADING)]))
        curvature = float(np.max(turns / np.maximum(distances, _STANDING))) + _SPARE_CURVATURE

        def steering(
            step: int, reference: Sequence[float], state: Sequence[float], period: float
        ) -> list[float]:
            drive, turn = law(step, reference, state, period)
            speed = drive if FORWARD_SPEED in self.inputs else state[-1] + period * drive
            most = curvature * abs(float(np.clip(speed, *robot.limit(FORWARD_SPEED))))
            return [drive, min(max(turn, -most), most)]

        return steering


@cache
def _model(states: tuple[str, ...], inputs: tuple[str, ...]) -> Model:
    return type("StandIn", (_Kinematic,), {"states": states, "inputs": inputs})()


def stand_in(
    name: str, times: Floats, states: Mapping[str, Floats], limits: Mapping[str, Sequence[float]]
) -> tuple[Robot, Floats]:
    """A robot that can drive through the poses in `states`, and its variables at `times`.

    It moves sideways only if the plan does. Raises TraceError if the states do not tell how the robot moves.
    """
    if not {"x", "y"} <= states.keys() or len(times) < 2:
        raise TraceError(f"a plan for the model '{name}' needs the states x and y at two times or more")
    unknown = [state for state in states if state not in ("x", "y", *AXIS_SPEEDS)]
    if HEADING not in states and unknown:
        raise TraceError(
            f"the model '{name}' is not registered in this process, and with no state {HEADING} it cannot be "
            f"told what {', '.join(unknown)} mean for a velocity command"
        )
    series = {state: states[state] for state in ("x", "y")}
    if HEADING in states:
        series[HEADING] = np.unwrap(states[HEADING])
    speeds = _mean_speeds(times, series)
    if all(_is_speed(states.get(speed), mean) for speed, mean in speeds.items()):
        # The speeds change gradually, and so must the commands.
        series.update({speed: states[speed] for speed in speeds})
        speeds = {}
    rates = {
        rate: np.diff(series[state]) / np.diff(times)
        for rate, state in sorted(_RATE_OF.items())
        if state in series and state not in ("x", "y")
    }
    inputs = {rate: np.append(values, 0.0) for rate, values in {**speeds, **rates}.items()}
    bounds = {}
    for variable, values in {**series, **inputs}.items():
        if variable in names.SPEEDS or variable == TURN_RATE:
            most = math.inf if variable == TURN_RATE else _HEADROOM * float(np.abs(values).max())
            low, high = limits.get(variable, (-most, most))
            bounds[variable] = min(low, values.min()), max(high, values.max())
    robot = Robot(_model(tuple(series), tuple(inputs)), limits=bounds)
    return robot, np.column_stack([*series.values(), *inputs.values()])


def _mean_speeds(times: Floats, poses: Mapping[str, Floats]) -> dict[str, Floats]:
    """During each step: the forward speed if the plan always moves along its heading, else vx and vy."""
    chords, spans = np.diff(poses["x"] + 1j * poses["y"]), np.diff(times)
    if HEADING in poses:
        half_turns = np.diff(poses[HEADING]) / 2
        local = chords * np.exp(-1j * (poses[HEADING][:-1] + half_turns))
        if np.all(np.abs(local.imag) <= np.abs(chords * np.sin(half_turns)) + _SIDEWAYS):
            return {FORWARD_SPEED: local.real / np.sinc(half_turns / math.pi) / spans}
    return dict(zip(AXIS_SPEEDS, (chords.real / spans, chords.imag / spans), strict=True))


def _is_speed(state: Floats | None, mean: Floats) -> bool:
    """Whether a state, at both ends of each step, brackets the mean speed that its name promises."""
    if state is None:
        return False
    middle, spread = (state[:-1] + state[1:]) / 2, np.abs(np.diff(state)) / 2
    return bool(np.all(np.abs(mean - middle) <= spread + (_HEADROOM - 1) * np.abs(middle) + _SIDEWAYS))
