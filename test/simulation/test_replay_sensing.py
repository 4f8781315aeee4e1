"""Scans and obstacles from bags."""

import math

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from stl_planner import StlPlannerError, replay
from stl_planner.cli.main import main
from stl_planner.io.recording import blank
from test.support import bags
from test.support.bags import link, matrix, record, straight_drive, transforms
from test.support.sensing import fill_obstacles, fill_scan

POST = 1.2 + 0.15j
"""Just left of the straight way to the shelf."""
ON_THE_LEFT = dict.fromkeys(range(-12, -4), 1.01)
"""The post, to a laser that is 0.2 m ahead and upside down."""


@pytest.fixture
def errand(tmp_path):
    (tmp_path / "errand.yaml").write_text(bags.ERRAND.replace("[0,8]", "[0,20]"))
    return tmp_path / "errand.yaml"


def standing(seconds=1.0):
    return straight_drive(seconds, speed=0, rate=5)


def scans(seconds=1.0, topic="scan"):
    return [
        (
            logged + 0.05,
            topic,
            fill_scan(blank("sensor_msgs/msg/LaserScan"), logged - 4900, "laser", ON_THE_LEFT),
        )
        for logged, *_ in standing(seconds)
    ]


def mount():
    return (4999, "tf_static", transforms(link("base_link", "laser", matrix(0.2, roll=math.pi))))


def clearance(played):
    """Of the last plan's path from the post."""
    trace = played.plans[-1].trace
    points = np.interp(np.arange(0, 10, 0.02), trace.times, trace.states["x"] + 1j * trace.states["y"])
    return np.abs(points - POST).min()


@pytest.mark.parametrize("name", ["drive.mcap", "drive.db3"])
def test_scans_are_read_only_if_asked_for_and_give_the_same_bag_each_time(tmp_path, errand, name):
    bag, written = record(tmp_path / name, [*standing(), *scans(), mount()]), []
    assert clearance(replay(bag, errand)) < 0.2
    for out, options in (("a", {"use_scan": True}), ("b", {"topics": {"scan": "/scan"}})):
        assert clearance(replay(bag, errand, out=tmp_path / out, **options)) > 0.25
        with AnyReader([tmp_path / out]) as reader:
            written.append([(link.topic, stamp, bytes(data)) for link, stamp, data in reader.messages()])
    assert written[0] == written[1]
    assert [topic for topic, *_ in written[0]].count("/robot_model") == 1


def test_without_transforms_the_laser_s_pose_is_asked_for(tmp_path, errand, capsys):
    bag = record(tmp_path / "drive", [*standing(3), *scans(3, "lidar/front")])
    assert main(["replay", str(bag), str(errand), "--use-scan"]) == 2
    assert "give the laser's [x, y, yaw] as scan_pose" in capsys.readouterr().err
    assert main(["replay", str(bag), str(errand), "--use-scan", "--scan-pose=0.2,0,0,3.14"]) == 1
    assert "executing" in capsys.readouterr().out


def test_scans_that_stop_stop_the_robot(tmp_path, errand):
    played = replay(record(tmp_path / "drive", [*standing(2), *scans(0.6), mount()]), errand, use_scan=True)
    assert played.reports[-1].code.name == "NO_SCAN"
    assert played.plans
    assert played.commands[-1].trace is None


def test_obstacles_are_read_unless_switched_off(tmp_path, errand):
    kind, entries = "stl_planner/msg/Obstacle", standing()
    for logged, *_ in standing():
        row = (POST.real, POST.imag, 0, 0)
        message = fill_obstacles(blank(f"{kind}Array"), lambda: blank(kind), logged - 4900, "map", row)
        entries.append((logged + 0.05, "obstacles", message))
    bag = record(tmp_path / "drive.db3", entries)
    assert clearance(replay(bag, errand)) > 0.5
    assert clearance(replay(bag, errand, topics={"obstacles": ""})) < 0.2


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"use_scan": True}, "no LaserScan topic"), ({"scan_pose": (0, 0, 0)}, "only with use_scan")],
)
def test_options_for_scans_that_cannot_apply_are_refused(tmp_path, errand, options, cause):
    with pytest.raises(StlPlannerError, match=cause):
        replay(record(tmp_path / "drive", standing()), errand, **options)
