"""What a model's variables mean, read from its dynamics at a few generic points."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.robots.dynamics import Dynamics
from stl_planner.robots.names import HEADING

_SAMPLES = 8
_SAMPLE_RANGE = (0.1, 1.2)
"""Positive and below π/2, so that roots, quotients and tangents are finite."""
_ZERO = 1e-6


class Structure:
    """Which variable is the heading, which are speeds, and which states depend on what."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._model = dynamics, dynamics.model
        self._states = self._model.states
        self._variables = self._states + self._model.inputs
        self._points = np.random.default_rng(0).uniform(*_SAMPLE_RANGE, (_SAMPLES, len(self._variables)))

    @cached_property
    def heading(self) -> str | None:
        """The state `theta`, or else an angle along which the robot always moves."""
        if HEADING in self._states:
            return HEADING
        return next((name for name in self._states if name in self._model.angles and self._leads(name)), None)

    @cached_property
    def is_holonomic(self) -> bool:
        """Whether the robot can move other than along a heading."""
        return self.heading is None or not self._leads(self.heading)

    @cached_property
    def pose(self) -> list[int]:
        """Where x, y and any heading stand among the states."""
        return [self._states.index(name) for name in ("x", "y", self.heading) if name]

    @cached_property
    def depends(self) -> Bools:
        """Whether each state's rate depends on each variable, of shape (states, variables)."""
        return np.abs(self._jacobians(self._points)).max(axis=0) > _ZERO

    @cached_property
    def has_inertia(self) -> bool:
        """Whether the pose's rates depend on other states, such as speeds, and not on the inputs alone."""
        others = [index for index in range(len(self._states)) if index not in self.pose]
        return bool(self.depends[np.ix_(self.pose, others)].any())

    @cached_property
    def speed_inputs(self) -> Bools:
        """Which inputs move the position directly, even from rest, such as a forward speed."""
        return self._acts_at_rest[self.pose[:2]].max(axis=0)

    @cached_property
    def steering_inputs(self) -> Bools:
        """Which inputs have no effect on a robot at rest, such as a steering angle."""
        return ~self._acts_at_rest.max(axis=0)

    @cached_property
    def rate_of(self) -> dict[str, str]:
        """For each variable that is a state's time derivative, that state."""
        same = (np.abs(self._rates[:, :, None] - self._points[:, None, :]) < _ZERO).all(axis=0)
        # Only a later variable counts, so that following rates back always ends.
        return {
            self._variables[rate]: self._states[state] for state, rate in np.argwhere(same) if rate > state
        }

    @cached_property
    def observable_speeds(self) -> tuple[list[int], list[int]]:
        """States of the pose, and the variables that their rates are linear in and determine."""
        others = [index for index in range(len(self._variables)) if index not in self.pose]
        at_one_pose = self._points.copy()
        at_one_pose[:, self.pose] = self._points[0, self.pose]
        slopes = self._jacobians(at_one_pose)[:, :, others]
        rows = [row for row in self.pose if np.ptp(slopes[:, row], axis=0).max() < _ZERO]
        used = np.abs(slopes[0, rows]).max(axis=0, initial=0.0) > _ZERO
        if not used.any() or np.linalg.matrix_rank(slopes[0, rows][:, used], _ZERO) < used.sum():
            return [], []
        return rows, np.array(others)[used].tolist()

    @cached_property
    def _rates(self) -> Floats:
        return self._dynamics.rates(*np.hsplit(self._points, [len(self._states)]))

    @cached_property
    def _acts_at_rest(self) -> Bools:
        """Whether each state's rate depends on each input where all but the pose is zero."""
        points = np.zeros_like(self._points)
        points[:, self.pose] = self._points[:, self.pose]
        return np.abs(self._jacobians(points)[:, :, len(self._states) :]).max(axis=0) > _ZERO

    def _jacobians(self, points: Floats) -> Floats:
        return np.nan_to_num(self._dynamics.rate_jacobians(*np.hsplit(points, [len(self._states)])))

    def _leads(self, angle: str) -> bool:
        vx, vy = (self._rates[:, self._states.index(axis)] for axis in "xy")
        direction = self._points[:, self._states.index(angle)]
        return bool(np.all(np.abs(vy * np.cos(direction) - vx * np.sin(direction)) < _ZERO))


@lru_cache(maxsize=16)
def structure_of(dynamics: Dynamics) -> Structure:
    return Structure(dynamics)
