"""The `markers` topic. Each message holds the whole scene, so a late subscriber misses nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from stl_planner.arrays import Floats
from stl_planner.execution.executive import Executive
from stl_planner.execution.status import ExecutionState, PlanCommand
from stl_planner.execution.supervisor import PlanSupervisor
from stl_planner.logic.term import TRUE
from stl_planner.mission.mission import Mission
from stl_planner.ros.process import BaseNode
from stl_planner.ros.topics import latched
from stl_planner.text import one_line
from stl_planner.visualization.marker_scene import AreaStatus, MarkerScene, extended

_PERIOD = 0.5
"""The least seconds between two messages."""
_MOST_PLACES, _MOST_PLAN_POINTS, _MOST_WALLS = 300, 500, 2000
"""These bound the time that a message takes to build, on the thread that also publishes plans."""
_PLAN_COLOUR, _TRAIL_COLOUR, _WALL_COLOUR = (0.0, 0.45, 0.7), (0.8, 0.47, 0.65), (0.3, 0.3, 0.3)


class Markers:
    """Draws the executive's mission, or with none the regions of `base`, while someone listens."""

    def __init__(self, node: BaseNode, executive: Executive, base: Mission) -> None:
        self._executive, self._base = executive, base
        self._scene = MarkerScene(base)
        self._supervisor: PlanSupervisor | None = None
        self._trail = self._plan = np.empty((0, 2))
        self._fixed: list[Marker] = []
        self._statuses: list[AreaStatus] | None = None
        self._has_changed = True
        self._publisher = node.create_publisher(MarkerArray, "markers", latched())
        node.every(_PERIOD, self._publish)

    def show_plan(self, command: PlanCommand) -> None:
        trace, self._has_changed = command.trace, True
        self._plan = np.empty((0, 2)) if trace is None else np.column_stack([trace.states[a] for a in "xy"])

    def note_position(self) -> None:
        self._follow_executive()
        if self._supervisor is not None:
            here = self._supervisor.progress.position
            self._scene.visit(*here)
            self._trail = extended(self._trail, here)

    def _follow_executive(self) -> None:
        mission, visited = self._executive.mission or self._base, self._scene.visited
        if mission is not self._scene.mission:
            self._scene, self._statuses = MarkerScene(mission), None
            self._scene.visited = visited
        if self._executive.supervisor is not self._supervisor:
            self._supervisor = self._executive.supervisor
            self._trail, self._has_changed = np.empty((0, 2)), True
            visited.clear()

    def _publish(self) -> None:
        if not self._publisher.get_subscription_count():
            return
        self._follow_executive()
        supervisor, clauses = self._supervisor, self._scene.mission.clauses
        left = [clause.term for clause in clauses] if supervisor is None else supervisor.progress.monitor.left
        if self._executive.report.state is ExecutionState.SUCCEEDED:
            left = [TRUE] * len(clauses)
        statuses = self._scene.statuses(left)
        if statuses != self._statuses:
            self._statuses, self._fixed, self._has_changed = statuses, list(self._world(statuses)), True
        if self._has_changed:
            self._has_changed = False
            self._publisher.publish(MarkerArray(markers=[*self._fixed, *self._motion()]))

    def _world(self, statuses: list[AreaStatus]) -> Iterator[Marker]:
        clear = Marker(action=Marker.DELETEALL)
        clear.header.frame_id = self._scene.mission.frame
        yield clear
        shown = sorted(zip(self._scene.areas, statuses, strict=True), key=lambda pair: -pair[0].role)
        for index, (place, status) in enumerate(shown[:_MOST_PLACES]):
            outline = self._marker(
                "regions", Marker.LINE_STRIP, status.value, np.array(place.shape.exterior.coords)
            )
            label = self._marker("names", Marker.TEXT_VIEW_FACING, status.value)
            middle = place.shape.representative_point()
            label.pose.position = Point(x=middle.x, y=middle.y, z=0.1)
            label.text, label.scale.z = one_line(place.name, 40), 0.25
            outline.id = label.id = index
            yield from (outline, label)
        world = self._scene.mission.map
        if world is not None and 0 < len(world.walls) <= _MOST_WALLS:
            yield self._marker("walls", Marker.LINE_LIST, _WALL_COLOUR, world.walls.reshape(-1, 2))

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

    def _marker(
        self, namespace: str, kind: int, colour: tuple[float, ...], points: Iterable[Floats] = ()
    ) -> Marker:
        """Its stamp is zero, which RViz reads as now."""
        marker = Marker(
            ns=namespace, type=kind, color=ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
        )
        marker.header.frame_id = self._scene.mission.frame
        marker.points = [Point(x=float(x), y=float(y)) for x, y in points]
        marker.scale.x = 0.04 if marker.points else 0.0
        return marker
