"""The topic on which a team's controller tells the planner what stands in its robot's way."""

from __future__ import annotations

import math

import numpy as np
from rclpy.node import Node

from stl_planner.execution.control.controller import Controller
from stl_planner.execution.state_sink import StateSink
from stl_planner.execution.team.tuning import TEAM
from stl_planner.geometry.measurement import Measurement, seconds_of
from stl_planner.msg import ObstacleArray
from stl_planner.perception.obstacle import Obstacle
from stl_planner.perception.obstacle_layer import RESOLUTION
from stl_planner.ros.sensor_input import obstacle_array
from stl_planner.ros.topics import BLOCKAGE, within
from stl_planner.world.frames import frame_name

_PERIOD, _LIFETIME = 0.25, 1.5
"""Seconds on the robot's clock between two messages, and for which one holds."""
_MOST_POINTS = 200


class BlockageReporter:
    """The controller's end. It publishes the nearest points that stand, as discs with no radius."""

    def __init__(self, node: Node, controller: Controller) -> None:
        self._publisher, self._controller = node.create_publisher(ObstacleArray, BLOCKAGE, 1), controller
        self._sent_at = -math.inf

    def update(self, state: Measurement) -> None:
        """Takes the state, in the plan's frame, that the controller has just answered."""
        if not self._controller.braking_cause or abs(state.stamp - self._sent_at) < _PERIOD:
            return
        self._sent_at, points = state.stamp, self._controller.standing_points().astype(complex)
        points = points[np.unique(np.round(points / RESOLUTION), return_index=True)[1]]
        distances = np.abs(points - complex(*state.pose[:2]))
        nearest = np.argsort(distances)[: min(int((distances < TEAM.blockage_reach).sum()), _MOST_POINTS)]
        discs = [Obstacle("", each.real, each.imag, radius=0.0) for each in points[nearest].tolist()]
        self._publisher.publish(obstacle_array(discs, state.frame, state.stamp))


class BlockageListener:
    """The planner's end, for the robot `name`, whose states go to `sink`."""

    def __init__(self, node: Node, name: str, sink: StateSink) -> None:
        self._sink, self._newest = sink, ObstacleArray()
        node.create_subscription(ObstacleArray, within(name, BLOCKAGE), self._take, 1)

    def points(self) -> np.ndarray:
        """Complex, in the mission's frame. There are none unless they were reported lately."""
        header, sink = self._newest.header, self._sink
        is_current = sink.stamp is not None and abs(sink.stamp - seconds_of(header.stamp)) <= _LIFETIME
        is_usable = is_current and frame_name(header.frame_id) == sink.frames.mission_frame
        discs = self._newest.obstacles[:_MOST_POINTS] if is_usable else []
        points = np.array([complex(each.position.x, each.position.y) for each in discs], dtype=complex)
        return points[np.isfinite(points)]

    def _take(self, message: ObstacleArray) -> None:
        self._newest = message
