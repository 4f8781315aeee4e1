"""The `markers` topic. Each message holds the whole scene, so a late subscriber misses nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from stl_planner.arrays import Floats
from stl_planner.execution.executive import Executive
from stl_planner.execution.status import ExecutionState, PlanCommand
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.logic.term import TRUE, Term
from stl_planner.mission.mission import Mission
from stl_planner.perception.obstacle import Tracks
from stl_planner.ros.marker_shapes import deletion, marker, sensed
from stl_planner.ros.process import BaseNode
from stl_planner.ros.topics import latched
from stl_planner.ros.worker import Worker
from stl_planner.text import one_line
from stl_planner.visualization.marker_scene import AreaStatus, MarkerScene, extended
from stl_planner.visualization.roles import caption_of

_PERIOD = 0.5
"""The least seconds between two messages."""
_MOST_PLACES, _MOST_PLAN_POINTS, _MOST_WALLS, _MOST_TRACKS, _MOST_CELLS = 300, 500, 2000, 100, 2000
"""These bound the time that rclpy holds the GIL to convert a message."""
_PLAN_COLOUR, _TRAIL_COLOUR, _WALL_COLOUR = (0.0, 0.45, 0.7), (0.8, 0.47, 0.65), (0.3, 0.3, 0.3)


class _Update(NamedTuple):
    """What has happened since the last update. `left` is what remains of each clause."""

    mission: Mission
    is_new_run: bool
    positions: list[Floats]
    """Each is x, y and the mission time."""
    plan: PlanCommand | None
    left: list[Term]
    is_heard: bool
    tracks: Tracks
    layer: np.ndarray


class Markers:
    """Draws the executive's mission, or with none the regions of `base`, while someone listens.

    The callbacks only take notes, and `worker` draws.
    """

    def __init__(self, node: BaseNode, executive: Executive, base: Mission) -> None:
        self._executive, self._base, self._drawing = executive, base, _Drawing(base)
        self._supervisor: PlanSupervisor | None = None
        self._positions: list[Floats] = []
        self._plan: PlanCommand | None = None
        self._is_new_run = self._is_drawing = False
        self._publisher = node.create_publisher(MarkerArray, "markers", latched())
        self.worker: Worker[MarkerArray | None] = Worker(node, self._publish)
        node.every(_PERIOD, self._update)

    def show_plan(self, command: PlanCommand) -> None:
        self._plan = command

    def note_position(self) -> None:
        self._follow_executive()
        if self._supervisor is not None:
            progress = self._supervisor.progress
            self._positions.append(np.append(progress.position, progress.monitor.time))

    def _follow_executive(self) -> None:
        if self._executive.supervisor is not self._supervisor:
            self._supervisor, self._positions, self._is_new_run = self._executive.supervisor, [], True

    def _update(self) -> None:
        if self._is_drawing:
            return
        self._follow_executive()
        supervisor, mission = self._supervisor, self._executive.mission or self._base
        left = [c.term for c in mission.clauses] if supervisor is None else supervisor.progress.monitor.left
        if self._executive.report.state is ExecutionState.SUCCEEDED:
            left = [TRUE] * len(mission.clauses)
        is_heard = self._publisher.get_subscription_count() > 0
        around = self._executive.surroundings
        layer = np.array(around.layer.points if is_heard else [], dtype=complex)
        update = _Update(
            mission, self._is_new_run, self._positions, self._plan, list(left), is_heard, around.tracks, layer
        )
        self._is_new_run, self._positions, self._plan, self._is_drawing = False, [], None, True
        self.worker.submit(lambda: self._drawing.redrawn(update))

    def _publish(self, array: MarkerArray | None) -> None:
        self._is_drawing = False
        if array is not None:
            self._publisher.publish(array)


class _Drawing:
    """The scene as it was last drawn. Only the worker's thread uses it."""

    def __init__(self, mission: Mission) -> None:
        self._scene = MarkerScene(mission)
        self._trail = self._plan = np.empty((0, 2))
        self._fixed: list[Marker] = []
        self._statuses: list[AreaStatus] | None = None
        self._has_changed, self._time = True, 0.0

    def redrawn(self, update: _Update) -> MarkerArray | None:
        """The message after `update`, or None if nothing has changed or nobody listens."""
        self._take(update)
        if not update.is_heard:
            return None
        statuses = self._scene.statuses(update.left)
        if statuses != self._statuses:
            self._statuses, self._fixed, self._has_changed = statuses, list(self._world(statuses)), True
        if not (self._has_changed or update.tracks.ids or len(update.layer)):
            return None
        around = list(self._surroundings(update.tracks, update.layer))
        # What is sensed changes all the time, and one more message must erase the last of it.
        self._has_changed = bool(around)
        return MarkerArray(
            markers=[*self._fixed, *self._areas(statuses, moving=True), *self._motion(), *around]
        )

    def _take(self, update: _Update) -> None:
        visited, trail, time = self._scene.visited, self._trail, self._time
        if update.mission is not self._scene.mission:
            self._scene, self._statuses = MarkerScene(update.mission), None
            self._scene.visited = visited
        if update.is_new_run:
            self._trail, self._time = np.empty((0, 2)), 0.0
            visited.clear()
        for position in update.positions:
            self._scene.visit(*position)
            self._trail, self._time = extended(self._trail, position[:2]), float(position[2])
        if update.plan is not None:
            trace = update.plan.trace
            self._plan = np.column_stack([[] if trace is None else trace.states[axis] for axis in "xy"])
        self._has_changed |= update.plan is not None or self._trail is not trail
        self._has_changed |= bool(self._scene.moving) and self._time != time

    def _world(self, statuses: list[AreaStatus]) -> Iterator[Marker]:
        yield deletion(self._scene.mission.frame)
        yield from self._areas(statuses, moving=False)
        world = self._scene.mission.map
        if world is not None and 0 < len(world.walls) <= _MOST_WALLS:
            yield self._marker("walls", Marker.LINE_LIST, _WALL_COLOUR, world.walls.reshape(-1, 2))

    def _areas(self, statuses: list[AreaStatus], moving: bool) -> Iterator[Marker]:
        """The outlines and names of the areas that stand, or of those that move, as they now lie."""
        shown = sorted(zip(self._scene.areas, statuses, strict=True), key=lambda pair: -pair[0].role)
        for index, (place, status) in enumerate(shown[:_MOST_PLACES]):
            if (place.timetable is not None) != moving:
                continue
            offset = place.offset(self._time)
            outline = self._marker(
                "regions", Marker.LINE_STRIP, status.value, np.array(place.shape.exterior.coords) + offset
            )
            label = self._marker("names", Marker.TEXT_VIEW_FACING, status.value)
            middle = place.shape.representative_point()
            label.pose.position = Point(x=middle.x + float(offset[0]), y=middle.y + float(offset[1]), z=0.1)
            label.text, label.scale.z = one_line(caption_of(place.name, self._scene.mission), 40), 0.25
            outline.id = label.id = index
            yield from (outline, label) if label.text else (outline,)

    def _motion(self) -> Iterator[Marker]:
        plan = self._plan[:: 1 + len(self._plan) // _MOST_PLAN_POINTS]
        for name, colour, points in (("plan", _PLAN_COLOUR, plan), ("trail", _TRAIL_COLOUR, self._trail)):
            if len(points) > 1:
                yield self._marker(name, Marker.LINE_STRIP, colour, points)
        if len(self._trail):
            disc = self._marker("robot", Marker.CYLINDER, _TRAIL_COLOUR)
            disc.pose.position.x, disc.pose.position.y = self._trail[-1].tolist()
            disc.scale.x = disc.scale.y = max(2 * self._scene.mission.robot.radius, 0.1)
            disc.scale.z = 0.05
            yield disc

    def _surroundings(self, tracks: Tracks, layer: np.ndarray) -> Iterator[Marker]:
        """Those tracks and cells that are nearest to the robot."""
        robot = complex(*self._trail[-1]) if len(self._trail) else 0j
        near = np.argsort(np.abs(tracks.positions - robot))[:_MOST_TRACKS]
        ids = tuple(tracks.ids[index] for index in near)
        shown = Tracks(ids, tracks.positions[near], tracks.velocities[near], tracks.radii[near])
        return sensed(
            self._scene.mission.frame, shown, layer[np.argsort(np.abs(layer - robot))[:_MOST_CELLS]]
        )

    def _marker(
        self, namespace: str, kind: int, colour: tuple[float, ...], points: Iterable[Floats] = ()
    ) -> Marker:
        return marker(self._scene.mission.frame, namespace, kind, colour, points)
