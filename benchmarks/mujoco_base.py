"""A TurtleBot-sized differential base among a map's walls, in MuJoCo. It imports nothing from stl_planner."""

from __future__ import annotations

import math
from collections.abc import Sequence

import mujoco
import numpy as np

from benchmarks.mobile_base import STEP, MobileBase

_WHEEL_RADIUS, _TRACK = 0.04, 0.28
"""Metres."""
_PHYSICS_STEPS = 10
"""In one `STEP`."""
_WALL_HEIGHT = 0.5

# Two driven wheels, and a frictionless caster before and behind them. The casters ride 1 mm above the floor,
# so that the wheels carry the weight, and the body rocks onto one or the other as a real base does.
_MODEL = """
<mujoco>
  <option timestep="{timestep}" integrator="implicitfast" cone="elliptic"/>
  <default>
    <geom friction="{friction} 0.005 0.0001"/>
    <joint axis="0 1 0" armature="0.002"/>
    <velocity kv="5" forcerange="-1.5 1.5"/>
    <default class="caster"><geom size="0.02" mass="0.02" condim="1" priority="1"/></default>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1"/>
    <body name="walls" pos="{origin[0]} {origin[1]} 0" quat="{map_turn}">{walls}</body>
    <body name="base" pos="{pose[0]} {pose[1]} {wheel}" quat="{turn}">
      <freejoint/>
      <geom type="cylinder" size="{radius} 0.04" pos="0 0 0.03" mass="{mass}"/>
      <geom class="caster" pos="0.13 0 {caster}"/>
      <geom class="caster" pos="-0.13 0 {caster}"/>
      <body pos="0 {half_track} 0"><joint name="left"/><geom size="{wheel}" mass="0.15"/></body>
      <body pos="0 -{half_track} 0"><joint name="right"/><geom size="{wheel}" mass="0.15"/></body>
    </body>
  </worldbody>
  <actuator><velocity joint="left"/><velocity joint="right"/></actuator>
</mujoco>
"""


def _quaternion(yaw: float) -> str:
    return f"{math.cos(yaw / 2)} 0 0 {math.sin(yaw / 2)}"


def _walls(blocked: np.ndarray, resolution: float) -> str:
    """A box for each run of blocked cells in a row. Equal runs in consecutive rows share one."""
    boxes, first_rows = [], {}
    for row, cells in enumerate(np.pad(blocked, ((0, 1), (0, 0)))):
        runs = set(map(tuple, np.flatnonzero(np.diff(cells, prepend=False, append=False)).reshape(-1, 2)))
        boxes += [(*run, first, row) for run, first in first_rows.items() if run not in runs]
        first_rows = {run: first_rows.get(run, row) for run in sorted(runs)}
    return "".join(
        f'<geom type="box" pos="{left + right} {bottom + top} {_WALL_HEIGHT / 2}" '
        f'size="{right - left} {top - bottom} {_WALL_HEIGHT / 2}"/>'
        for left, right, bottom, top in np.array(boxes) * resolution / 2
    )


class MujocoBase(MobileBase):
    """A cylinder of `radius` metres and `mass` kilograms, whose wheels have a coefficient of `friction`.

    `blocked` has the map's cells with row 0 at the bottom, and `origin` is the pose of their lower-left
    corner. The velocity that it reports is its wheels', so it is wrong when they slip.
    """

    def __init__(
        self,
        pose: Sequence[float],
        random: np.random.Generator,
        noise: float,
        *,
        radius: float,
        mass: float,
        friction: float,
        blocked: np.ndarray,
        resolution: float,
        origin: Sequence[float],
    ) -> None:
        super().__init__(pose, random, noise)
        world = {"walls": _walls(blocked, resolution), "origin": origin, "map_turn": _quaternion(origin[2])}
        body = {"pose": pose, "turn": _quaternion(pose[2]), "radius": radius, "mass": mass}
        wheels = {"wheel": _WHEEL_RADIUS, "half_track": _TRACK / 2, "caster": 0.021 - _WHEEL_RADIUS}
        text = _MODEL.format(timestep=STEP / _PHYSICS_STEPS, friction=friction, **world, **body, **wheels)
        self.model = mujoco.MjModel.from_xml_string(text)
        self.data = mujoco.MjData(self.model)
        self._is_wall = self.model.geom_bodyid == self.model.body("walls").id
        self._touches = False

    def _odometry(self) -> tuple[float, float]:
        left, right = (_WHEEL_RADIUS * self.data.qvel[-2:]).tolist()
        return (left + right) / 2, (right - left) / _TRACK

    def _move(self, v: float, omega: float) -> tuple[float, ...]:
        data, touches = self.data, False
        data.ctrl[:] = (v - omega * _TRACK / 2) / _WHEEL_RADIUS, (v + omega * _TRACK / 2) / _WHEEL_RADIUS
        for _ in range(_PHYSICS_STEPS):
            mujoco.mj_step(self.model, data)
            touches = touches or bool(self._is_wall[data.contact.geom].any())
        self.contacts += touches and not self._touches
        self._touches = touches
        (x, y, _, w, i, j, k), before = data.qpos[:7].tolist(), self.log[-1][2]
        yaw = math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k))
        forward = float(data.qvel[:2] @ (math.cos(yaw), math.sin(yaw)))
        return x, y, before + math.remainder(yaw - before, math.tau), forward, float(data.qvel[5])
