"""Scans and obstacles as messages: their frames, their stamps, and what is refused."""

import math

import numpy as np
import pytest

from stl_planner import Mission, MissionError, Robot
from stl_planner.execution.executive import Executive
from stl_planner.execution.message_handler import MessageHandler
from stl_planner.execution.sensor_messages import SensorReader
from stl_planner.execution.status import ErrorCode, StatusReport
from stl_planner.io.recording import blank
from stl_planner.perception.scan import checked_scan
from stl_planner.world.frames import FrameError, FrameTracker
from test.support.bags import link, located, matrix, odometry, transforms
from test.support.sensing import fill_obstacles, fill_scan


def scan(*arguments, **options):
    return fill_scan(blank("sensor_msgs/msg/LaserScan"), *arguments, **options)


def obstacles(*arguments):
    kind = "stl_planner/msg/Obstacle"
    return fill_obstacles(blank(f"{kind}Array"), lambda: blank(kind), *arguments)


def reader(*static, state=None, **options):
    frames = FrameTracker("map")
    frames.add_transforms(static, is_static=True)
    made = SensorReader(lambda: frames, **options)
    made.note_state(state or odometry(100, 0))
    return made, frames


def only_hit(read):
    """On the robot."""
    read = checked_scan(read)
    (ray,) = np.flatnonzero(np.isfinite(read.ranges))
    x, y, yaw = read.pose
    end = complex(x, y) + read.ranges[ray] * np.exp(1j * (yaw + read.angle_min + ray * read.angle_increment))
    return [end.real, end.imag]


@pytest.mark.parametrize("angles", [{}, {"roll": math.pi}, {"pitch": math.pi}])
@pytest.mark.parametrize("body", [matrix(), matrix(roll=math.pi)])
def test_a_hit_lies_where_the_transforms_put_it_however_the_laser_is_mounted(angles, body):
    plate, laser = matrix(0.1, 0.2, 0.3, yaw=0.4), matrix(0.2, yaw=0.7, **angles)
    state = located("nav_msgs/msg/Odometry", 100, "map", body)
    state.child_frame_id = "footprint"
    made, _ = reader(link("footprint", "plate", plate), link("plate", "laser", laser), state=state)
    read = made.scan(scan(99.5, "/laser", {30: 2.0}))
    assert only_hit(read) == pytest.approx((body @ plate @ laser @ [math.sqrt(3), 1, 0, 1])[:2], abs=1e-5)
    assert read.stamp == 99.5


@pytest.mark.parametrize(("pose", "expected"), [((0.1, 0, 0), [0.1, 2]), ((0.1, 0, 0, 3.14), [0.1, -2])])
def test_the_given_pose_places_a_laser_that_the_transforms_do_not(pose, expected):
    made, frames = reader(scan_pose=pose)
    assert only_hit(made.scan(scan(0, "laser", {90: 2.0}))) == pytest.approx(expected, abs=1e-5)
    frames.add_transforms([link("base_link", "laser", matrix(0.5))], is_static=True)
    assert only_hit(made.scan(scan(0, "laser", {90: 2.0}))) == pytest.approx([0.5, 2], abs=1e-5)
    assert made.scan(scan(0, "laser")).stamp is None


@pytest.mark.parametrize("pose", [(1, 2), (0, 0, math.nan), "abc", 5, (0, 0, 0, 1.5)])
def test_a_bad_pose_is_refused(pose):
    with pytest.raises(MissionError, match="scan_pose must be"):
        reader(scan_pose=pose)


@pytest.mark.parametrize(("is_free", "expected"), [(False, 0), (True, math.inf)])
def test_a_zero_range_means_no_return_only_if_asked(is_free, expected):
    read = reader(scan_zero_is_free=is_free)[0].scan(scan(100, hits={-180: 2.0}, nothing=0))
    assert read.ranges[:2].tolist() == [2, expected]


@pytest.mark.parametrize("frame", ["map", "odom", "base_link", "camera", "ceiling", "turret"])
def test_obstacles_are_placed_by_where_their_frame_was_at_their_stamp(frame):
    odom, camera, ceiling = matrix(5, 1, yaw=1), matrix(0.2, 0, 1, -1.57, 0, -1.57), matrix(3, 3, 4, math.pi)
    made, frames = reader(
        link("map", "odom", odom), link("base_link", "camera", camera), link("map", "ceiling", ceiling)
    )
    for t in range(3):
        made.note_state(odometry(100 + t, t, yaw=0.3 * t, frame="odom"))
        moving = [("odom", "base_link", matrix(t, yaw=0.3 * t)), ("base_link", "turret", matrix(yaw=t))]
        frames.add_transforms([link(*each, 100 + t) for each in moving if frame == "turret"])
    base = odom @ matrix(0.5, yaw=0.15)
    placed = {"map": matrix(), "odom": odom, "base_link": base, "camera": base @ camera, "ceiling": ceiling}
    origin = placed.get(frame, base @ matrix(yaw=0.5))
    (seen,), stamp = made.obstacles(obstacles(100.5, frame, (1, 2, 0.5, -0.5)))
    assert [seen.x, seen.y] == pytest.approx((origin @ [1, 2, 0, 1])[:2])
    assert [seen.vx, seen.vy] == pytest.approx((origin @ [0.5, -0.5, 0, 0])[:2])
    assert (seen.id, seen.radius, stamp) == ("0", 0.3, 100.5)


def test_only_an_empty_list_needs_no_frame():
    made, _ = reader()
    assert made.obstacles(obstacles(0, "")) == ([], None)
    with pytest.raises(FrameError, match=r"frame '', .* the mission's 'map'"):
        made.obstacles(obstacles(0, "", (1, 2, 0, 0)))


@pytest.mark.parametrize(
    ("message", "code", "cause"),
    [
        (scan(0, "laser"), ErrorCode.FRAME_MISMATCH, "'laser', and no transform relates that to the robot's"),
        (scan(0, "tilted"), ErrorCode.BAD_SCAN, "tilted by 45 degrees"),
        (scan(0, nothing=math.nan), ErrorCode.BAD_SCAN, "no valid ray"),
        (obstacles(0, "camera", (1, 2, 0, 0)), ErrorCode.FRAME_MISMATCH, "in the frame 'camera'"),
        (obstacles(0, "map", *[(9, 9, 0, 0)] * 2001), ErrorCode.BAD_OBSTACLES, "the limit is 2,000"),
    ],
)
def test_a_run_of_bad_messages_gets_one_status_and_the_mission_goes_on(message, code, cause):
    executive, mission = Executive(), Mission("G[0,20] x <= 1", Robot())
    handler, events = MessageHandler(executive, mission), []
    executive.set_mission("stay", mission, 0)
    handler.transforms(transforms(link("base_link", "tilted", matrix(pitch=math.pi / 4))), is_static=True)
    for now in np.arange(0, 4, 0.5):
        handler.state(odometry(100 + now, 0), now)
        (handler.scan if hasattr(message, "ranges") else handler.obstacles)(message, now)
        events += executive.step(now)
    (refusal,) = [e for e in events if isinstance(e, StatusReport) and 100 <= e.code < 200]
    assert refusal.code is code
    assert cause in refusal.message
    assert executive.report.state.name == ("WAITING" if "ray" in cause else "EXECUTING")
