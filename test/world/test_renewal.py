"""A transform that has stopped being renewed is noticed, and one that cannot be expected to is not."""

import numpy as np
import pytest

from stl_planner import replay
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import STILL, Pose
from stl_planner.world.frames import FrameTracker
from test.support import bags
from test.support.bags import link, matrix


def stale_at(frames, stamps, offset=0.0, timeout=2.0):
    """The whole seconds from 100 to 119 at which the transform is stale, if it is published at `stamps`."""
    stale = []
    for now in range(100, 120):
        if now in stamps:
            frames.add_transforms([link("map", "odom", matrix(x=1), now + offset)])
        frames.add_odometry(Measurement(now, "odom", Pose(), STILL))
        assert frames.origin_of("odom").pose == (1, 0, 0)
        stale += [now] * bool(frames.why_stale(timeout))
    return stale


@pytest.mark.parametrize("offset", [0, 1, -0.5, 1e9], ids=["on-time", "amcl", "late", "another-clock"])
def test_it_is_stale_from_the_time_out_until_it_is_renewed(offset):
    stamps = [*range(100, 105), *range(110, 120)]
    assert stale_at(FrameTracker("map"), stamps, offset) == [107, 108, 109]


def test_a_static_transform_a_lone_one_and_a_pose_are_never_stale():
    static, posed = FrameTracker("map"), FrameTracker("map")
    static.add_transforms([link("map", "odom", matrix(x=1))], is_static=True)
    posed.add_localization(Measurement(100, "map", Pose(1, 0, 0)))
    assert stale_at(static, []) == stale_at(posed, []) == stale_at(FrameTracker("map"), [100]) == []


def test_a_time_out_of_zero_is_no_limit():
    assert stale_at(FrameTracker("map"), [100, 101], timeout=0) == []


def test_one_that_stopped_before_the_mission_needed_it_is_stale_at_once():
    frames = FrameTracker("odom")
    frames.add_transforms([link("map", "odom", matrix(x=1), stamp) for stamp in (50, 51)])
    frames.change_mission_frame("map")
    assert stale_at(frames, []) == list(range(100, 120))


def test_it_stays_stale_when_the_chain_is_lost_until_a_localiser_s_pose_takes_over():
    frames = FrameTracker("map")
    stale_at(frames, [100, 101])
    frames.tree.clear_dynamic()
    frames.origin_of("odom")
    assert "from 'map' to 'odom' has not been renewed for over 2 s" in frames.why_stale(2)
    frames.add_localization(Measurement(119, "map", Pose(5, 0, 0)))
    assert frames.origin_of("odom").pose == (5, 0, 0)
    assert frames.why_stale(2) is None


def test_a_replay_stops_the_robot_while_the_localiser_is_dead_and_then_goes_on(tmp_path):
    entries = []
    for time in (np.arange(32) / 4).tolist():
        if not 1 < time < 4:
            entries.append((100 + time, "tf", bags.transforms(link("map", "odom", matrix(), 101 + time))))
        entries.append((100 + time, "odom", bags.odometry(100 + time, time / 2, speed=0.5, frame="odom")))
    (tmp_path / "errand.yaml").write_text(bags.ERRAND)
    played = replay(bags.record(tmp_path / "drive", entries), tmp_path / "errand.yaml")
    stop = played.first("STALE_TRANSFORM")
    assert (stop.state.name, stop.mission_time) == ("STOPPED", 3.25)
    assert [(c.stamp, c.trace is None) for c in played.commands if 103 < c.stamp <= 104] == [
        (103.25, True),
        (104, False),
    ]
