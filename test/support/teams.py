"""Team missions and their traces, made without a planner."""

import numpy as np

from stl_planner import Trace

PAIR = """
name: pair
dt: 0.5
robots:
  a: {model: unicycle, radius: 0.2, limits: {v: [-1, 1], omega: [-2, 2]}}
  b: {model: unicycle, radius: 0.3, start: {y: 2}, limits: {v: [-1, 1], omega: [-2, 2]}}
regions:
  dock: {circle: {center: [4, 0], radius: 0.5}}
  shelf: {circle: {center: [2, 2], radius: 0.5}}
  pit: {box: {x: [1, 2], y: [4, 5]}}
spec: eventually[0,8] dock(a) and any(eventually[0,8] shelf) and all(always not pit)
"""
"""Met where `a` drives along x at 0.5 m/s, and `b` at 0.25 m/s."""


def rolled_out(mission, inputs):
    """The team's trace, from each robot's inputs: one row for all steps, or a row for each sample."""
    samples, team = mission.steps + 1, mission.robot
    table = np.hstack(
        [
            np.broadcast_to(np.array(inputs.get(name, 0.0), dtype=float), (samples, len(robot.model.inputs)))
            for name, robot in team.members.items()
        ]
    )
    states = team.dynamics.roll_out(team.start_state, table, np.full(mission.steps, mission.dt))
    return Trace.of(team, mission.dt * np.arange(samples), np.hstack([states, table]))


def through(times, **points):
    """The trace in which each robot goes straight from each of its points to the next, or stands at one."""
    places = {
        name: np.broadcast_to(np.array(rows, dtype=float), (len(times), 2)) for name, rows in points.items()
    }
    return Trace(
        times, {f"{name}.{axis}": rows[:, i] for name, rows in places.items() for i, axis in enumerate("xy")}
    )
