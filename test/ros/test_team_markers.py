"""The markers of a team, drawn without a network."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")
pytest.importorskip("stl_planner.msg", exc_type=ImportError)

from stl_planner import Circle, Mission, Robot, Trace
from stl_planner.logic.term import TRUE
from stl_planner.perception.obstacle import NO_TRACKS
from stl_planner.ros.markers import _Drawing, _Update
from stl_planner.visualization.marker_scene import AreaStatus
from stl_planner.visualization.palette import robot_colours

MISSION = Mission(
    "any(eventually[0,9] dock) and all(always not pit) and eventually[0,9] count(bay) >= 2",
    robots={"a": Robot(radius=0.2), "b": Robot(radius=0.4), "c": Robot()},
    regions={"dock": Circle((3, 0), 0.5), "pit": Circle((3, 3), 0.5), "bay": Circle((0, 6), 2)},
)
WHOLE = [clause.term for clause in MISSION.clauses]


def drawn(drawing, positions=(), plan=None, left=WHOLE, is_new_run=False, mission=MISSION):
    update = _Update(mission, is_new_run, list(positions), plan, left, True, NO_TRACKS, np.zeros(0, complex))
    array = drawing.redrawn(update)
    return array and {(m.ns, m.text) if m.ns == "names" else m.ns: m for m in array.markers}


def colour_of(marker):
    return pytest.approx((marker.color.r, marker.color.g, marker.color.b), abs=1e-6)


def test_each_robot_has_its_plan_trail_disc_and_name_in_its_colour():
    states = {f"{name}.{axis}": [row, row + 1.0] for row, name in enumerate("abc") for axis in "xy"}
    drawing, plan = _Drawing(MISSION), Trace([0, 1], states)
    shown = drawn(drawing, [("a", 0.0, 0.0, 0.0), ("b", 1.0, 1.0, 0.0), ("b", 2.0, 1.0, 1.0)], plan)
    for part in ("plan", "trail", "robot", "name"):
        assert colour_of(shown[f"b/{part}"]) == robot_colours("abc")["b"]
    assert colour_of(shown["a/robot"]) == robot_colours("abc")["a"]
    assert [(point.x, point.y) for point in shown["b/trail"].points] == [(1, 1), (2, 1)]
    assert [point.x for point in shown["c/plan"].points] == [2, 3]
    assert (shown["a/robot"].scale.x, shown["b/robot"].scale.x) == (0.4, 0.8)
    assert (shown["b/name"].text, shown["b/name"].pose.position.x) == ("b", 2)
    assert "c/robot" not in shown
    assert drawn(drawing, plan=plan) is None
    assert not {"b/trail", "b/plan"} & drawn(drawing, is_new_run=True).keys()


def test_a_region_is_done_once_any_robot_has_served_it():
    drawing = _Drawing(MISSION)
    first = drawn(drawing)
    assert colour_of(first["names", "dock"]) == AreaStatus.PENDING.value
    assert colour_of(first["names", "pit"]) == AreaStatus.FORBIDDEN.value
    later = drawn(drawing, [("c", 3.0, 0.0, 4.0)], left=[TRUE, *WHOLE[1:]])
    assert colour_of(later["names", "dock"]) == AreaStatus.DONE.value
    assert colour_of(later["names", "bay"]) == AreaStatus.PENDING.value


def test_the_message_for_a_large_team_stays_small():
    mission = MISSION.replace(robots={f"r{index}": Robot() for index in range(32)})
    times = np.arange(2000.0)
    plan = Trace(times, {f"{name}.{axis}": times for name in mission.robots for axis in "xy"})
    left = [clause.term for clause in mission.clauses]
    shown = drawn(_Drawing(mission), plan=plan, left=left, mission=mission)
    assert sum(len(marker.points) for marker in shown.values()) < 3500
    assert shown["r31/plan"].points[-1].x == times[-1]
    assert len(set(robot_colours(mission.robots).values())) == 32
