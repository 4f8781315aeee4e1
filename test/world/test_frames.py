import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stl_planner.errors import TraceError
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose, yaw_of
from stl_planner.geometry.transform import Transform, spatial_measurement_of
from stl_planner.robots.robot import Robot
from stl_planner.robots.state import variables_of_measurement
from stl_planner.world.frames import FrameError, FrameTracker
from test.support import bags
from test.support.bags import link, matrix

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


def test_poses_compose_and_invert():
    assert OFFSET.compose(Pose(1, 2, math.pi)) == pytest.approx((8, 6, -math.pi / 2))
    assert Pose(1, 2, 3).inverse().compose(Pose(1, 2, 3)) == pytest.approx((0, 0, 0))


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
    frames.assume("/odom", Transform.level(OFFSET))
    assert frames.to_mission(odometry(0)).pose == pytest.approx(OFFSET)
    frames.reset()
    with pytest.raises(FrameError):
        frames.to_mission(odometry(0))
    frames.add_odometry(odometry(0))
    assert frames.add_localization(localization(0))


def x_of(frames, frame="odom"):
    return frames.origin_of(frame).pose.x


@pytest.mark.parametrize("seed", range(20))
def test_any_chain_in_space_gives_what_matrices_give(seed):
    rng, frames = np.random.default_rng(seed), FrameTracker("map")
    names = rng.permutation(["map", "odom", "a", "b", "c", "d"]).tolist()
    in_root = {names[0]: np.eye(4)}
    for index, child in enumerate(names[1:], 1):
        parent, step = names[rng.integers(index)], matrix(*rng.uniform(-3, 3, 6))
        in_root[child] = in_root[parent] @ step
        frames.add_transforms([link(parent, child, step, stamp=5)], is_static=rng.random() < 0.5)
    body, state = matrix(*rng.uniform(-3, 3, 6)), bags.odometry(5, 0, frame="odom")
    bags.set_matrix(state.pose.pose.position, state.pose.pose.orientation, body)
    expected = np.linalg.inv(in_root["map"]) @ in_root["odom"] @ body
    assert frames.to_mission(spatial_measurement_of(state)).pose == pytest.approx(
        (*expected[:2, 3], math.atan2(expected[1, 0], expected[0, 0]))
    )


def test_rotations_are_interpolated_the_short_way():
    first, second = (Rotation.from_rotvec(vector) for vector in ([0.3, -2, 1], [1, 2.5, -1]))
    expected = first * Rotation.from_rotvec((first.inv() * second).as_rotvec() / 4)
    for sign in (1, -1):
        between = Transform(rotation=first.as_quat()).towards(
            Transform(rotation=sign * second.as_quat()), 0.25
        )
        assert Rotation.from_quat(between.rotation).as_matrix() == pytest.approx(expected.as_matrix())


def test_a_robot_with_its_z_axis_down_turns_the_other_way():
    frames = FrameTracker("map")
    frames.add_transforms([link("map", "ned", matrix(roll=math.pi))])
    placed = frames.to_mission(Measurement(0, "ned", Pose(1, 2, 0.5), (1, 0.2, 0.3)))
    assert (*placed.pose, *placed.twist) == pytest.approx((1, -2, -0.5, 1, -0.2, -0.3))


def test_links_that_move_with_the_robot_are_read_at_one_time():
    frames = FrameTracker("map")
    for tick in range(30):
        stamp = tick / 10
        frames.add_transforms([link("odom", "base", matrix(stamp, yaw=stamp), stamp)])
        if tick % 7 == 3:
            seen = np.linalg.inv(matrix(4 + stamp - 0.05, yaw=stamp - 0.05))
            frames.add_transforms([link("base", "map", seen, stamp - 0.05)])
        if tick >= 3:
            assert frames.origin_of("odom").pose == pytest.approx((4, 0, 0), abs=1e-9)


def test_a_correction_dated_ahead_applies_at_once_and_one_out_of_order_never():
    frames, seen = tracker(10), []
    frames.add_transforms([link("map", "site", matrix(100), 1)])
    for stamp, x in ((11, 1), (11.2, 2), (11.1, 9), (11.4, 3)):
        frames.add_transforms([link("site", "odom", matrix(x), stamp)])
        seen.append(x_of(frames))
    assert seen == [101, 102, 102, 103]


def test_one_stamp_far_ahead_does_not_freeze_a_link():
    frames = tracker()
    for stamp in (1, 9e8, *range(2, 10)):
        frames.add_transforms([link("map", "odom", matrix(stamp % 100), stamp)])
    assert x_of(frames) == 9


def test_a_frame_follows_its_newest_parent_and_a_broken_chain_is_reported():
    frames, seen = tracker(), []
    frames.add_transforms([link("map", "floor1", matrix(10)), link("map", "floor2", matrix(20))], True)
    for stamp, parent in enumerate(["floor1", "floor2", "lift"]):
        frames.add_transforms([link(parent, "odom", matrix(1), stamp)])
        seen.append((x_of(frames), len(frames.drain_warnings())))
    assert seen == [(11, 0), (21, 0), (21, 1)]


def test_a_cycle_relates_only_its_own_frames():
    frames = tracker()
    frames.add_transforms([link(*pair, matrix(x)) for *pair, x in (("a", "odom", 1), ("odom", "a", -1))])
    frames.add_transforms([link("odom", "odom", matrix(5))])
    with pytest.raises(FrameError):
        x_of(frames)
    frames.add_transforms([link("map", "odom", matrix(2)), link("odom", "map", matrix(-2))])
    assert (x_of(frames), x_of(frames, "a")) == (2, 1)


def test_an_invalid_link_is_reported_only_if_it_may_have_placed_the_robot():
    frames, broken = tracker(0), matrix(math.nan)
    frames.add_transforms([link("base", "wheel", broken)])
    with pytest.raises(TraceError, match="not finite"):
        frames.add_transforms([link("site", "odom", broken), link("map", "odom", matrix(1))])
    assert x_of(frames) == 1


def test_a_localiser_yields_to_transforms_until_they_stop():
    frames, seen = tracker(), []
    for stamp in range(10):
        frames.add_odometry(odometry(stamp))
        if stamp < 3:
            frames.add_transforms([link("map", "odom", matrix(1), stamp)])
        frames.add_localization(localization(stamp))
        seen.append(x_of(frames))
    assert seen == pytest.approx([1] * 8 + [10] * 2)
    assert ["have stopped" in warning for warning in frames.drain_warnings()] == [True]


def test_an_old_pose_is_a_last_resort_with_one_warning():
    frames = tracker(30, speed=0)
    frames.add_localization(localization(0, speed=0))
    frames.accepts_old_pose = False
    with pytest.raises(FrameError):
        x_of(frames)
    frames.accepts_old_pose = True
    assert [x_of(frames), x_of(frames)] == [10, 10]
    assert ["30.0 s old" in warning for warning in frames.drain_warnings()] == [True]
    frames.add_transforms([link("map", "odom", matrix(1), 31)])
    assert x_of(frames) == 1


def test_static_transforms_outlast_a_reset():
    frames = tracker()
    frames.add_transforms([link("map", "site", matrix(10))], is_static=True)
    frames.add_transforms([link("site", "odom", matrix(1), 100)])
    frames.reset()
    frames.add_transforms([link("site", "odom", matrix(2), 1)])
    assert x_of(frames) == 12


def test_a_pose_heard_before_the_mission_s_frame_was_known_still_meets_its_own_odometry():
    frames = tracker(0, 1, 2)
    with pytest.raises(FrameError):
        frames.add_localization(Measurement(1, "lab", Pose(5)))
    frames.change_mission_frame("lab")
    assert (x_of(frames), frames.drain_warnings()) == (4, [])
