"""Fills scans and lists of obstacles, whether rclpy's messages or those of `blank`."""

import math
from array import array

import numpy as np

from stl_planner.execution.messages import set_header

RAYS = 360


def fill_scan(message, stamp, frame="base_link", hits=None, nothing=math.inf):
    """A full turn of one-degree rays from -180 degrees. `hits` maps degrees to metres."""
    ranges = np.full(RAYS, nothing, dtype=np.float32)
    for degrees, metres in (hits or {}).items():
        ranges[(degrees + 180) % RAYS] = metres
    set_header(message.header, frame, stamp)
    message.angle_min, message.angle_increment, message.range_max = -math.pi, math.tau / RAYS, 6.0
    message.ranges = array("f", ranges.tobytes())
    return message


def fill_obstacles(message, new_obstacle, stamp, frame, *rows):
    """Each row is (x, y, vx, vy)."""
    set_header(message.header, frame, stamp)
    message.obstacles = [new_obstacle() for _ in rows]
    for index, (each, row) in enumerate(zip(message.obstacles, rows, strict=True)):
        each.id, each.radius = str(index), 0.3
        each.position.x, each.position.y, each.velocity.x, each.velocity.y = map(float, row)
    return message
