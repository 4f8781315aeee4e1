import math
from types import SimpleNamespace

import pytest

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose, yaw_of
from stl_planner.robots.robot import Robot
from stl_planner.robots.state import variables_of_measurement
from stl_planner.world.frames import FrameError, FrameTracker

OFFSET = Pose(10, 5, math.pi / 2)


def odometry(stamp, speed=1.0):
    return Measurement(stamp, "odom", Pose(speed * stamp, 0, 0), (speed, 0, 0))


def localization(stamp, offset=OFFSET, speed=1.0):
    return Measurement(stamp, "/map", offset.compose(odometry(stamp, speed).pose))


def tracker(*stamps, speed=1.0):
    frames = FrameTracker("map")
    for stamp in stamps:
        frames.add_odometry(odometry(stamp, speed))
    return frames


def test_poses_compose_invert_and_turn_the_short_way():
    assert OFFSET.compose(Pose(1, 2, math.pi)) == pytest.approx((8, 6, -math.pi / 2))
    assert Pose(1, 2, 3).inverse().compose(Pose(1, 2, 3)) == pytest.approx((0, 0, 0))
    assert abs(Pose(yaw=3).towards(Pose(yaw=-3), 0.5).yaw) == pytest.approx(math.pi)


@pytest.mark.parametrize("scale", [1, -1, 7, 1e-3])
def test_a_quaternion_of_any_length_and_sign_gives_its_yaw(scale):
    assert yaw_of(SimpleNamespace(x=0, y=0, z=scale * math.sin(1), w=scale * math.cos(1))) == pytest.approx(2)


@pytest.mark.parametrize("w", [0, math.nan, math.inf])
def test_a_quaternion_without_a_direction_is_refused(w):
    with pytest.raises(TraceError, match="quaternion"):
        yaw_of(SimpleNamespace(x=0, y=0, z=0, w=w))


def test_a_twist_is_turned_into_the_frames_axes():
    before, now = (Measurement(t, "map", OFFSET, (speed, 0.5, 0.1)) for t, speed in ((0, 1), (0.5, 2)))
    assert variables_of_measurement(Robot(), now, None) == pytest.approx([*OFFSET, 2, 0.1])
    assert variables_of_measurement(Robot("double_integrator"), now, before) == pytest.approx(
        [10, 5, -0.5, 2, 0, 2]
    )


def test_without_a_twist_speeds_come_from_the_previous_pose():
    start = Pose(0, 0, 3)
    before, now = (
        Measurement(0, "map", start),
        Measurement(2, "map", start.compose(Pose(-1, -1, math.pi / 2))),
    )
    assert variables_of_measurement(Robot(), now, before)[3:] == pytest.approx([-math.pi / 4, math.pi / 4])
    assert variables_of_measurement(Robot(), now, None)[3:].tolist() == [0, 0]


def test_a_localisation_meets_the_odometry_at_its_own_stamp():
    frames = tracker(0, 1, 2)
    assert frames.add_localization(localization(0.25))
    placed = frames.to_mission(odometry(3))
    assert (placed.frame, placed.pose, placed.twist) == (
        "map",
        pytest.approx((10, 8, math.pi / 2)),
        (1, 0, 0),
    )


def test_a_localisation_ahead_of_the_odometry_waits_for_it():
    frames = tracker(0)
    assert not frames.add_localization(localization(0.5))
    assert not frames.add_localization(localization(1.5, Pose()))
    frames.add_odometry(odometry(1))
    assert frames.to_mission(odometry(1)).pose == pytest.approx((10, 6, math.pi / 2))
    frames.add_odometry(odometry(2))
    assert frames.to_mission(odometry(2)).pose == pytest.approx((2, 0, 0))


def test_a_localisation_that_is_older_than_the_last_is_ignored():
    frames = tracker(0, 1, 2)
    origins = []
    for stamp, offset in ((0.5, OFFSET), (1, OFFSET), (2, Pose()), (1.5, OFFSET)):
        frames.add_localization(localization(stamp, offset))
        origins.append(frames.to_mission(odometry(0)).pose)
    assert origins == [pytest.approx(pose) for pose in (OFFSET, OFFSET, Pose(), Pose())]


@pytest.mark.parametrize(("speed", "is_used"), [(0, True), (1, False)])
def test_a_localisation_from_before_all_odometry_serves_only_a_robot_at_rest(speed, is_used):
    assert tracker(10, 11, speed=speed).add_localization(localization(1, speed=speed)) is is_used


@pytest.mark.parametrize(
    ("frame", "message"), [("odom", "'odom' and the mission in 'map'"), ("", "empty.*'map'")]
)
def test_an_unrelated_frame_is_refused_by_name(frame, message):
    with pytest.raises(FrameError, match=message):
        tracker().to_mission(Measurement(0, frame, Pose()))
    with pytest.raises(FrameError, match=f"'{frame}', but the mission is in 'map'"):
        tracker().add_localization(Measurement(0, frame, Pose()))


def test_a_reset_forgets_transforms_and_stamps():
    frames = tracker(100)
    frames.set_transform("/odom", OFFSET)
    assert frames.to_mission(odometry(0)).pose == pytest.approx(OFFSET)
    frames.reset()
    with pytest.raises(FrameError):
        frames.to_mission(odometry(0))
    frames.add_odometry(odometry(0))
    assert frames.add_localization(localization(0))
