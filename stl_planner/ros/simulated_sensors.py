"""The simulator's `scan`, `obstacles`, signals and `simulation_markers`, from a mission's scenario."""

from __future__ import annotations

import math
import time
from array import array
from dataclasses import replace

import numpy as np
from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import Marker, MarkerArray

from stl_planner.execution.messages import set_header
from stl_planner.execution.sensor_messages import BASE_FRAME
from stl_planner.geometry.measurement import seconds_of
from stl_planner.geometry.pose import Pose
from stl_planner.mission.mission import Mission
from stl_planner.msg import ObstacleArray, PlanStatus
from stl_planner.perception.obstacle import Tracks
from stl_planner.perception.scan import Scan
from stl_planner.ros.marker_shapes import deletion, discs, marker
from stl_planner.ros.process import BaseNode
from stl_planner.ros.sensor_input import obstacle_array
from stl_planner.ros.signal_topics import SimulatedSignals
from stl_planner.ros.topics import latched, within
from stl_planner.simulation.contacts import touching
from stl_planner.simulation.sensors import SENSOR_PERIOD, Sensors, people_at
from stl_planner.text import one_line

_PERSON_COLOUR, _OBSTACLE_COLOUR = (0.0, 0.45, 0.7), (0.43, 0.33, 0.14)
_PERSON_HEIGHT = 1.7
_DUE = 0.99 * SENSOR_PERIOD
"""Seconds after which a reading is due. Rounding must not put it off by a whole step."""


class ScenarioClock:
    """The scenario's time, which stands at 0 until the `status` in `namespace` tells of a mission's start."""

    def __init__(self, node: BaseNode, namespace: str) -> None:
        self.started = math.inf
        """The simulated time of the first mission's start."""
        node.create_subscription(PlanStatus, within(namespace, "status"), self._take_status, latched())

    def elapsed(self, stamp: float) -> float:
        return max(stamp - self.started, 0.0)

    def _take_status(self, status: PlanStatus) -> None:
        if self.started == math.inf and PlanStatus.WAITING < status.state < PlanStatus.CANCELLED:
            self.started = seconds_of(status.header.stamp) - status.mission_time


class _Rate:
    """Tells when a sensor's reading is due."""

    def __init__(self) -> None:
        self._stamp = self._due_at = -math.inf

    def is_due(self, stamp: float) -> bool:
        # While time crawls, readings go on by the wall clock, or the nodes would take the laser for dead.
        if max(stamp - self._stamp, time.monotonic() - self._due_at) < _DUE:
            return False
        self._stamp, self._due_at = stamp, time.monotonic()
        return True


class SimulatedSensors:
    """Publishes in `namespace` what the robot `name` senses, and warns of its contacts."""

    def __init__(
        self, node: BaseNode, namespace: str, mission: Mission, name: str, clock: ScenarioClock, seed: int
    ) -> None:
        assert mission.simulation is not None
        self._node, self._mission, self._scenario, self._name = node, mission, mission.simulation, name
        self._sensors, self._clock, self._rate = Sensors(mission, seed), clock, _Rate()
        self._touching: set[str] = set()
        # Reliable, which subscribers of either kind hear.
        if self._scenario.has_things_to_sense:
            kind, topic = (LaserScan, "scan") if self._scenario.laser else (ObstacleArray, "obstacles")
            self._readings = node.create_publisher(kind, within(namespace, topic), 10)

    def update(self, stamp: float, pose: Pose) -> None:
        """Takes the simulated time, in seconds, and the robot's true pose."""
        elapsed = self._clock.elapsed(stamp)
        self._warn_of_contacts(elapsed, pose)
        if not self._rate.is_due(stamp):
            return
        if (scan := self._sensors.scan(elapsed, pose)) is not None:
            self._readings.publish(_laser_scan(scan, within(self._name, BASE_FRAME), stamp))
        elif (people := self._sensors.obstacles(elapsed)) is not None:
            if stamp < self._clock.started:
                people = [replace(each, vx=0.0, vy=0.0) for each in people]
            self._readings.publish(obstacle_array(people, self._mission.frame, stamp))

    def _warn_of_contacts(self, elapsed: float, pose: Pose) -> None:
        radius, who = self._mission.robot.members[self._name].radius, self._name or "the robot"
        before, self._touching = self._touching, touching(self._scenario, elapsed, pose, radius)
        for name in sorted(self._touching - before):
            self._node.get_logger().warning(f"{who} touches '{one_line(name, 40)}' at {elapsed:.1f} s")


class SimulatedWorld:
    """Publishes the scenario's signals, and markers for its people and obstacles."""

    def __init__(self, node: BaseNode, mission: Mission, clock: ScenarioClock) -> None:
        assert mission.simulation is not None
        self._mission, self._scenario, self._clock, self._rate = mission, mission.simulation, clock, _Rate()
        self._signals = SimulatedSignals(node, mission)
        self._markers = node.create_publisher(MarkerArray, "simulation_markers", 1)

    def update(self, stamp: float) -> None:
        """Takes the simulated time, in seconds."""
        self._signals.update(stamp - self._clock.started)
        if self._rate.is_due(stamp) and self._markers.get_subscription_count():
            self._markers.publish(self._true_world(self._clock.elapsed(stamp)))

    def _true_world(self, elapsed: float) -> MarkerArray:
        frame, people = self._mission.frame, Tracks.of(people_at(self._scenario, elapsed))
        shown = [deletion(frame), *discs(frame, "people", _PERSON_COLOUR, people, _PERSON_HEIGHT)]
        for index, obstacle in enumerate(self._scenario.obstacles):
            if obstacle.is_present(elapsed):
                outline = obstacle.shape.outline
                shown.append(
                    marker(frame, "obstacles", Marker.LINE_STRIP, _OBSTACLE_COLOUR, [*outline, outline[0]])
                )
                shown[-1].id = index
        return MarkerArray(markers=shown)


def _laser_scan(scan: Scan, frame: str, stamp: float) -> LaserScan:
    ranges = array("f", np.asarray(scan.ranges, dtype=np.float32).tobytes())
    message = LaserScan(
        angle_min=scan.angle_min,
        angle_max=scan.angle_min + (len(ranges) - 1) * scan.angle_increment,
        angle_increment=scan.angle_increment,
        scan_time=SENSOR_PERIOD,
        range_max=float(scan.range_max),
        ranges=ranges,
    )
    set_header(message.header, frame, stamp)
    return message
