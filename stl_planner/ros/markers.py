"""The `markers` topic. Each message holds the whole scene, so a late subscriber misses nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from stl_planner.arrays import Floats
from stl_planner.execution.executive import Executive
from stl_planner.execution.status import ExecutionState, PlanCommand
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.geometry.samples import qualified
from stl_planner.logic.term import TRUE, Term
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.perception.obstacle import NO_TRACKS, Tracks
from stl_planner.perception.surroundings import Surroundings
from stl_planner.ros.marker_shapes import Colour, deletion, marker, sensed
from stl_planner.ros.process import BaseNode
from stl_planner.ros.topics import latched
from stl_planner.ros.worker import Worker
from stl_planner.text import one_line
from stl_planner.visualization.marker_scene import AreaStatus, MarkerScene, extended
from stl_planner.visualization.palette import robot_colours
from stl_planner.visualization.roles import caption_of

_PERIOD = 0.5
"""The least seconds between two messages."""
_MOST_PLACES, _MOST_PLAN_POINTS, _MOST_WALLS, _MOST_TRACKS, _MOST_CELLS = 300, 500, 2000, 100, 2000
"""These bound the time that rclpy holds the GIL to convert a message."""
_MOST_TEAM_POINTS = 3000
"""The same for all of a team's plans together, and for all its trails."""
_PLAN_COLOUR, _TRAIL_COLOUR, _WALL_COLOUR = (0.0, 0.45, 0.7), (0.8, 0.47, 0.65), (0.3, 0.3, 0.3)
_TEAM_PLAN_OPACITY = 0.45
"""A robot's plan has the colour of its trail, and is told from it by this."""
_TEXT_HEIGHT = 0.25
_NO_POINTS = np.empty((0, 2))

_Position = tuple[str, float, float, float]
"""A robot's name, its x and y, and the mission time."""


class MissionView(NamedTuple):
    """What is to be drawn now. `left` is what remains of each clause, or None if all of it does."""

    mission: Mission
    left: Sequence[Term] | None = None
    surroundings: Surroundings | None = None


class _Update(NamedTuple):
    """What has happened since the last update."""

    mission: Mission
    is_new_run: bool
    positions: list[_Position]
    plan: Trace | None
    left: list[Term]
    is_heard: bool
    tracks: Tracks
    layer: np.ndarray


class MarkerPublisher:
    """Draws the mission that `view` gives, with its robot or its team, while someone listens.

    The methods only take notes, and `worker` draws.
    """

    def __init__(self, node: BaseNode, view: Callable[[], MissionView]) -> None:
        self._view, self._drawing = view, _Drawing(view().mission)
        self._positions: list[_Position] = []
        self._plan: Trace | None = None
        self._is_new_run = self._is_drawing = False
        self._publisher = node.create_publisher(MarkerArray, "markers", latched())
        self.worker: Worker[MarkerArray | None] = Worker(node, self._publish)
        node.every(_PERIOD, self._update)

    def start_run(self) -> None:
        """Forgets the trails, and which areas were visited."""
        self._positions, self._is_new_run = [], True

    def note_positions(self, time: float, positions: Mapping[str, Iterable[float]]) -> None:
        """Takes some robots' x and y by name, in the mission's frame, at a mission time in seconds."""
        self._positions += [(name, x, y, time) for name, (x, y) in positions.items()]

    def show_trace(self, plan: Trace | None) -> None:
        """Shows a plan in the place of the last, or with None no plan."""
        self._plan = plan

    def _update(self) -> None:
        if self._is_drawing:
            return
        mission, left, around = self._view()
        is_heard = self._publisher.get_subscription_count() > 0
        update = _Update(
            mission,
            self._is_new_run,
            self._positions,
            self._plan,
            [clause.term for clause in mission.clauses] if left is None else list(left),
            is_heard,
            NO_TRACKS if around is None else around.tracks,
            np.array(around.layer.points if around is not None and is_heard else [], dtype=complex),
        )
        self._is_new_run, self._positions, self._is_drawing = False, [], True
        self.worker.submit(lambda: self._drawing.redrawn(update))

    def _publish(self, array: MarkerArray | None) -> None:
        self._is_drawing = False
        if array is not None:
            self._publisher.publish(array)


class Markers(MarkerPublisher):
    """Draws one robot's executive, or while that has no mission the regions of `base`."""

    def __init__(self, node: BaseNode, executive: Executive, base: Mission) -> None:
        self._executive, self._base = executive, base
        self._supervisor: PlanSupervisor | None = None
        super().__init__(node, self._look)

    def show_plan(self, command: PlanCommand) -> None:
        self.show_trace(command.trace)

    def note_position(self) -> None:
        if (supervisor := self._follow_executive()) is not None:
            self.note_positions(supervisor.progress.monitor.time, {"": supervisor.progress.position})

    def _follow_executive(self) -> PlanSupervisor | None:
        if self._executive.supervisor is not self._supervisor:
            self._supervisor = self._executive.supervisor
            self.start_run()
        return self._supervisor

    def _look(self) -> MissionView:
        supervisor, mission = self._follow_executive(), self._executive.mission or self._base
        left = None if supervisor is None else supervisor.progress.monitor.left
        if self._executive.report.state is ExecutionState.SUCCEEDED:
            left = [TRUE] * len(mission.clauses)
        return MissionView(mission, left, self._executive.surroundings)


class _Drawing:
    """The scene as it was last drawn. Only the worker's thread uses it."""

    def __init__(self, mission: Mission) -> None:
        self._scene = MarkerScene(mission)
        self._trails: dict[str, Floats] = {}
        self._plan: Trace | None = None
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
        visited, time = self._scene.visited, self._time
        if update.mission is not self._scene.mission:
            self._scene, self._statuses = MarkerScene(update.mission), None
            self._scene.visited = visited
        if update.is_new_run:
            self._trails, self._time, self._has_changed = {}, 0.0, True
            visited.clear()
        for name, x, y, self._time in update.positions:
            self._scene.visit(x, y, self._time)
            trail = self._trails.get(name, _NO_POINTS)
            self._trails[name] = extended(trail, np.array([x, y]))
            self._has_changed |= self._trails[name] is not trail
        self._has_changed |= update.plan is not self._plan
        self._plan = update.plan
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
            label.text, label.scale.z = (
                one_line(caption_of(place.name, self._scene.mission), 40),
                _TEXT_HEIGHT,
            )
            outline.id = label.id = index
            yield from (outline, label) if label.text else (outline,)

    def _motion(self) -> Iterator[Marker]:
        """Each robot's plan, trail and disc, and in a team its name, under a namespace of that name."""
        mission, states = self._scene.mission, {} if self._plan is None else self._plan.states
        colours, share = robot_colours(mission.robots), _MOST_TEAM_POINTS // len(mission.robot.members)
        for name, robot in mission.robot.members.items():
            plan = np.column_stack([states.get(qualified(name, axis), []) for axis in "xy"])
            trail, colour = self._trails.get(name, _NO_POINTS), colours.get(name, _TRAIL_COLOUR)
            prefix = f"{name}/" * bool(name)
            if len(plan) > 1:
                points = _thinned(plan, min(share, _MOST_PLAN_POINTS))
                line = self._marker(
                    f"{prefix}plan", Marker.LINE_STRIP, colours.get(name, _PLAN_COLOUR), points
                )
                line.color.a = _TEAM_PLAN_OPACITY if name else 1.0
                yield line
            if len(trail) > 1:
                yield self._marker(f"{prefix}trail", Marker.LINE_STRIP, colour, _thinned(trail, share))
            if len(trail):
                yield from self._robot(prefix, colour, robot.radius, *trail[-1].tolist())

    def _robot(self, prefix: str, colour: Colour, radius: float, x: float, y: float) -> Iterator[Marker]:
        disc = self._marker(f"{prefix}robot", Marker.CYLINDER, colour)
        disc.pose.position = Point(x=x, y=y)
        disc.scale.x = disc.scale.y = max(2 * radius, 0.1)
        disc.scale.z = 0.05
        yield disc
        if prefix:
            label = self._marker(f"{prefix}name", Marker.TEXT_VIEW_FACING, colour)
            # Beside the disc, since from above it would vanish on its own colour.
            label.pose.position = Point(x=x, y=y + disc.scale.y / 2 + _TEXT_HEIGHT / 2, z=_TEXT_HEIGHT)
            label.text, label.scale.z = prefix.rstrip("/"), _TEXT_HEIGHT
            yield label

    def _surroundings(self, tracks: Tracks, layer: np.ndarray) -> Iterator[Marker]:
        """Those tracks and cells that are nearest to the robot."""
        robot = next((complex(*trail[-1]) for trail in self._trails.values()), 0j)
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


def _thinned(points: Floats, most: int) -> Floats:
    """At `most` so many of the (n, 2) `points`, evenly spread, with the first and the last."""
    return points[np.linspace(0, len(points) - 1, min(len(points), most)).round().astype(int)]
