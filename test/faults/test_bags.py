"""Bags as robots record them. `check` and `replay` must place the robot where it really was."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from stl_planner import StlPlannerError, StlPlannerWarning, load_mission, load_trace, replay
from stl_planner.cli.main import main
from stl_planner.io.bag_topics import TYPES
from test.support.bags import link, located, matrix, record, transforms

pytestmark = pytest.mark.filterwarnings("error::stl_planner.StlPlannerWarning")

FOLDER = Path(__file__).with_name("bags")
DOCK = FOLDER / "dock.yaml"
MISSION = load_mission(DOCK)
TIMES = np.arange(31) / 2
ODOM = matrix(3, -2, yaw=1)
"""Where the odometry's frame lies in the map."""
ELSEWHERE = matrix(-7, 4, yaw=2)
inverse = np.linalg.inv


def truth(t):
    """The robot stays on the dock for 5 s, and then drives to the desk along a slight arc."""
    turn = 0.02 * max(t - 5, 0)
    return matrix(10 * math.sin(turn), 10 * (1 - math.cos(turn)), yaw=turn)


def odom(origin=ODOM, topic="odom", frame="odom", role="odom"):
    return [(100 + t, topic, located(TYPES[role], 100 + t, frame, inverse(origin) @ truth(t))) for t in TIMES]


def tf(parent, child, transform, topic="tf", times=TIMES):
    """Dated a second ahead, as AMCL's are."""
    return [(99.99 + t, topic, transforms(link(parent, child, transform, 101 + t))) for t in times]


def static(parent, child, transform, topic="tf_static"):
    return [(99, topic, transforms(link(parent, child, transform)))]


def poses(topic, pose=truth, times=TIMES, frame="map"):
    kind = TYPES["localization"]
    return [(99.995 + max(t, 0), topic, located(kind, 100 + t, frame, pose(t))) for t in times]


def latched(x):
    return poses("amcl_pose", lambda _: matrix(x), [-30])


def wrong(t):
    return ELSEWHERE @ truth(t)


def assert_placed(bag, topics=None, warning=None):
    """By `load_trace` and by `replay`, with the given warning or with none."""
    for read in (
        lambda: load_trace(bag, MISSION, topics),
        lambda: replay(bag, MISSION, topics=topics, replan_period=20).trace,
    ):
        if warning is None:
            trace = read()
        else:
            with pytest.warns(StlPlannerWarning) as caught:
                trace = read()
            assert warning in str(caught[0].message)
        expected = np.array([truth(t) for t in trace.times])
        assert trace.times[-1] > 11
        assert trace.states["x"] == pytest.approx(expected[:, 0, 3], abs=1e-6)
        assert trace.states["y"] == pytest.approx(expected[:, 1, 3], abs=1e-6)
        assert trace.states["theta"] == pytest.approx(np.arcsin(expected[:, 1, 0]), abs=1e-6)


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.iterdir() if path != DOCK))
@pytest.mark.parametrize("command", [["check", "--out"], ["replay", "--replan-period", "5", "--json"]])
def test_each_sample_is_satisfied_as_its_tf_gives(tmp_path, capsys, name, command):
    code = main([*command, str(tmp_path / "result.json"), str(DOCK), str(FOLDER / name)])
    assert "warning" not in capsys.readouterr().err
    result = json.loads((tmp_path / "result.json").read_text())
    assert (code, result["status"], result["robustness"]) == (0, "satisfied", pytest.approx(0.15, abs=5e-4))


@pytest.mark.parametrize("mission", [DOCK, str(DOCK), MISSION])
def test_replay_takes_the_mission_first_too(mission):
    assert replay(mission, FOLDER / "chain.mcap", replan_period=20).satisfied


FLIPPED, PITCHED = ODOM @ matrix(roll=math.pi), matrix(1, 2, 3, pitch=math.pi / 2, yaw=0.3)
CHAINS = {
    "inverse link": lambda: odom() + tf("odom", "map", inverse(ODOM)),
    "up and down": lambda: odom() + static("earth", "map", PITCHED) + tf("earth", "odom", PITCHED @ ODOM),
    "only static": lambda: odom() + static("map", "odom", ODOM),
    "flipped odometry": lambda: odom(FLIPPED) + tf("map", "odom", FLIPPED),
    "pitched poses": lambda: odom(PITCHED, "pose", role="pose") + tf("map", "odom", PITCHED),
    "new parent": lambda: [
        *odom(),
        *tf("map", "odom", ODOM, times=TIMES[:12]),
        *static("map", "site", ELSEWHERE),
        *tf("site", "odom", inverse(ELSEWHERE) @ ODOM, times=TIMES[12:]),
    ],
    "own namespace first": lambda: [
        *odom(topic="r/odom"),
        *tf("map", "odom", ODOM, "r/tf"),
        *tf("map", "odom", ELSEWHERE),
        *tf("map", "odom", ELSEWHERE, "other/tf"),
    ],
    "across namespaces": lambda: [
        *odom(topic="r/odom", frame="r/odom"),
        *static("r/base", "r/laser", ELSEWHERE, "r/tf_static"),
        *static("map", "r/map", ELSEWHERE),
        *tf("r/map", "r/odom", inverse(ELSEWHERE) @ ODOM, "r/tf"),
    ],
    "before a localiser": lambda: odom() + poses("amcl_pose", wrong) + tf("map", "odom", ODOM),
    "before two localisers": lambda: [
        *odom(),
        *poses("a/amcl_pose", wrong),
        *poses("b/amcl_pose", wrong),
        *tf("map", "odom", ODOM),
    ],
    "a localiser in another frame": lambda: (
        odom() + poses("amcl_pose", frame="utm") + tf("map", "odom", ODOM)
    ),
    "a localiser until tf starts": lambda: (
        odom() + poses("amcl_pose") + tf("map", "odom", ODOM, times=TIMES[20:])
    ),
    "tf that does not reach the map": lambda: odom() + poses("amcl_pose") + tf("odom", "base", ELSEWHERE),
    "another robot's tf": lambda: [
        *odom(topic="r/odom"),
        *poses("r/amcl_pose"),
        *tf("map", "odom", ELSEWHERE, "other/tf"),
    ],
    "a localiser through tf": lambda: [
        *odom(),
        *static("map", "site", inverse(ELSEWHERE)),
        *poses("amcl_pose", wrong, frame="site"),
    ],
}


@pytest.mark.parametrize("name", CHAINS)
def test_the_frames_are_related_without_a_warning(tmp_path, name):
    assert_placed(record(tmp_path / "bag", CHAINS[name]()))


def test_a_named_localiser_comes_before_tf(tmp_path, capsys):
    bag = record(tmp_path / "bag", odom() + poses("camera/pose") + tf("map", "odom", ELSEWHERE))
    assert_placed(bag, {"localization": "/camera/pose"})
    assert main(["check", str(DOCK), str(bag)]) == 1
    assert (
        main(["check", str(DOCK), str(bag), "--topic", "/odom", "--topic", "localization=/camera/pose"]) == 0
    )


def test_an_old_pose_yields_to_tf_that_starts_later(tmp_path):
    bag = record(tmp_path / "bag", odom() + latched(-0.24) + tf("map", "odom", ODOM, times=TIMES[6:]))
    with pytest.warns(StlPlannerWarning, match="the first 2.5 s are placed"):
        checked = load_trace(bag, MISSION)
    played = replay(bag, MISSION, replan_period=20)
    assert played.satisfied
    assert [checked.states["x"][0], played.trace.states["x"][0]] == pytest.approx([0, 0], abs=1e-9)


def test_an_old_pose_yields_to_the_next_one(tmp_path):
    bag = record(tmp_path / "bag", odom() + latched(-0.24) + poses("amcl_pose", times=TIMES[13::3]))
    assert_placed(bag, warning="30.0 s old, so the next one places the start")


def test_an_old_pose_is_used_if_there_is_nothing_else(tmp_path):
    assert_placed(
        record(tmp_path / "bag", odom() + latched(0)), warning="placed by a latched pose that is 30.0 s old"
    )


@pytest.mark.parametrize("topic", ["pose", "robot_pose_ekf/odom_combined"])
def test_a_topic_that_moves_with_the_odometry_is_the_localiser(tmp_path, topic):
    decoys = poses("set_pose", wrong, [1]) + poses("charger", lambda _: ELSEWHERE)
    bag = record(tmp_path / "bag", odom() + poses(topic, times=TIMES[::5]) + decoys)
    assert_placed(bag, warning=f"/{topic} is taken for the localiser")


def test_a_noisy_localiser_that_jumps_once_is_still_recognised(tmp_path):
    rng = np.random.default_rng(0)
    noisy = poses("pose", lambda t: matrix(*rng.normal([0, t > 9], 0.03), yaw=rng.normal(0, 0.02)) @ truth(t))
    with pytest.warns(StlPlannerWarning, match="is taken for the localiser"):
        trace = load_trace(record(tmp_path / "bag", odom() + noisy), MISSION)
    assert trace.states["y"][-1] == pytest.approx(1.2, abs=0.15)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        (lambda: poses("set_pose", times=[1]), "its name suggests"),
        (lambda: poses("initialpose", times=[0, 9]), "its name suggests"),
        (lambda: poses("front_camera/pose", lambda t: truth(t) @ matrix(0.3)), "its name suggests"),
        (lambda: poses("hint", times=[1, 2]), "too few poses"),
        (lambda: poses("charger", lambda _: ELSEWHERE), "does not move as the odometry does"),
        (lambda: poses("lidar", lambda t: truth(t) @ matrix(yaw=1.5)), "does not move as the odometry does"),
        (lambda: poses("ekf", frame="odom"), "in the frame 'odom'"),
        (lambda: poses("ekf") + poses("slam", wrong), "one of several"),
    ],
)
def test_a_topic_that_is_passed_over_is_named_with_the_remedy(tmp_path, entries, cause):
    bag = record(tmp_path / "bag", odom() + entries())
    for read in (load_trace, replay):
        with pytest.raises(
            StlPlannerError, match=f"'odom' and the mission in 'map'.*{cause}.*--topic localization="
        ):
            read(bag, MISSION)
