import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from stl_planner.errors import StlPlannerWarning, TraceError
from stl_planner.geometry.measurement import measurement_of
from stl_planner.geometry.pose import pose_of
from stl_planner.io.bag import ROLES
from stl_planner.io.bag_topics import TYPES, assign_topics
from stl_planner.io.trace_file import load_trace
from stl_planner.mission.mission import Mission
from stl_planner.robots.robot import Robot
from stl_planner.world.frames import FrameError
from test.support.bags import read_bag
from test.support.shared import shared_file

MISSION = Mission("F[0,1] v > 1", Robot())
STORE = get_typestore(Stores.LATEST)
for name in ("Region", "Predicate", "Spec"):
    definition = (Path(__file__).parents[2] / "msg" / f"{name}.msg").read_text()
    STORE.register(get_types_from_msg(definition, f"stl_planner/msg/{name}"))


def blank(kind, **given):
    def zero(node, detail):
        if node == Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        return blank(detail) if node == Nodetype.NAME else np.zeros(detail[1]) if detail[1] else []

    return STORE.types[kind](**{name: zero(*field) for name, field in STORE.fielddefs[kind][1]} | given)


def stamped(kind, stamp, frame):
    message = blank(kind)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(stamp * 1e9), 10**9)
    message.header.frame_id = frame
    return message


def state(role, stamp, x, frame="map"):
    message = stamped(TYPES[role], stamp, frame)
    pose = getattr(message.pose, "pose", message.pose)
    pose.position.x, pose.orientation.w = x, 1
    return message


def record(path, entries, storage="mcap"):
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        kinds = {topic: message.__msgtype__ for topic, message in entries}
        topics = {topic: writer.add_connection(topic, kind, typestore=STORE) for topic, kind in kinds.items()}
        for index, (topic, message) in enumerate(entries):
            writer.write(topics[topic], (1000 + index) * 10**9, STORE.serialize_cdr(message, kinds[topic]))
    return path


def drive(frame="map"):
    return [("/odom", state("odom", 5 + k, k, frame)) for k in range(3)]


def storage_file(folder):
    return next(path for path in folder.iterdir() if path.suffix != ".yaml")


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("form", ["folder", "file", "metadata", "folder without metadata"])
def test_every_form_of_bag_reads_the_same(tmp_path, storage, form):
    region = blank(
        "stl_planner/msg/Region",
        name="a",
        shape=2,
        radius=0.5,
        points=[blank("geometry_msgs/msg/Point", y=3)],
    )
    slow = blank("stl_planner/msg/Predicate", name="slow", expression="v < 1")
    spec = blank(TYPES["spec"], id="7", formula="F a", regions=[region], predicates=[slow], horizon=9)
    folder = record(tmp_path / "bag", [("/spec", spec), *drive()], storage)
    if form == "folder without metadata":
        (folder / "metadata.yaml").unlink()
    first, *rest = read_bag(
        {"file": storage_file(folder), "metadata": folder / "metadata.yaml"}.get(form, folder)
    )
    sent = STORE.serialize_cdr(spec, TYPES["spec"])
    assert (first.role, repr(first.message)) == ("spec", repr(STORE.deserialize_cdr(sent, TYPES["spec"])))
    assert [(e.role, e.log_time, measurement_of(e.message).stamp) for e in rest] == [
        ("odom", 1001 + k, 5 + k) for k in range(3)
    ]


def test_a_bag_without_type_definitions_is_read(tmp_path):
    file = storage_file(record(tmp_path / "bag", drive(), "sqlite3"))
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    assert load_trace(file, MISSION).states["x"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.9])
def test_a_cut_off_database_is_refused(tmp_path, share):
    file = storage_file(record(tmp_path / "bag", drive() * 20, "sqlite3"))
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(TraceError, match="cut off or damaged"):
        list(read_bag(tmp_path / "bag"))


def present(**topics):
    return {topic: TYPES[role] for role, names in topics.items() for topic in names.split()}


@pytest.mark.parametrize(
    ("topics", "named", "expected"),
    [
        (present(odom="/odom /wheel/odom", pose="/pose"), {}, {"odom": "/odom"}),
        (present(odom="/r/odom /ekf", map="/map /r/costmap"), {}, {"odom": "/r/odom", "map": "/map"}),
        (present(pose="/vicon /goal_pose", localization="/initialpose"), {}, {"pose": "/vicon"}),
        (present(odom="/odometry/filtered", pose="/aruco/pose"), {}, {"odom": "/odometry/filtered"}),
        (present(odom="/odom", localization="/ekf/pose"), {}, {"odom": "/odom"}),
        (
            present(odom="/r/odom", localization="/amcl_pose /r/amcl_pose"),
            {},
            {"odom": "/r/odom", "localization": "/r/amcl_pose"},
        ),
        (present(spec_text="/robot_description", map="/map"), {"map": ""}, {}),
        (
            present(odom="/a/odom /b/odom", localization="/b/amcl_pose"),
            {"odom": "a/odom"},
            {"odom": "/a/odom"},
        ),
        (
            present(odom="/a/odom /b/odom", localization="/a/amcl_pose /b/amcl_pose"),
            {"odom": "/b/odom"},
            {"odom": "/b/odom", "localization": "/b/amcl_pose"},
        ),
    ],
)
def test_topics_are_found_by_name_then_by_type(topics, named, expected):
    assert assign_topics(topics, named, ROLES) == expected


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({}, "/a/odom, /b/odom; name the one"),
        ({"odom": "/a/odon"}, "mean '/a/odom'"),
        ({"odom": "/map"}, "holds nav_msgs"),
    ],
)
def test_an_unclear_topic_is_refused_with_the_candidates(named, message):
    with pytest.raises(TraceError, match=message):
        assign_topics(present(odom="/a/odom /b/odom", map="/map"), named, ROLES)


def test_bad_poses_are_dropped_with_a_warning_and_speeds_follow_from_the_rest(tmp_path):
    poses = [("/pose", state("pose", *row)) for row in [(5, 0), (6, math.nan), (7, 4), (6.5, 9), (8, 7)]]
    with pytest.warns(StlPlannerWarning, match="dropped 1 of") as caught:
        trace = load_trace(record(tmp_path / "bag", poses), MISSION)
    assert (len(caught), trace.times.tolist(), trace.inputs["v"].tolist()) == (2, [0, 2, 3], [2, 3, 3])


def test_stamps_that_jump_back_for_good_are_refused(tmp_path):
    poses = [("/pose", state("pose", stamp, 0)) for stamp in [1, 9999, *range(2, 60)]]
    with pytest.raises(TraceError, match="after 2 poses the stamps jump back"):
        load_trace(record(tmp_path / "bag", poses), MISSION)


def test_odometry_that_nothing_relates_to_the_mission_is_refused(tmp_path):
    with pytest.raises(FrameError, match="'odom' and the mission in 'map'"):
        load_trace(record(tmp_path / "bag", drive("odom")), MISSION)


@pytest.mark.parametrize("source", ["/amcl_pose", "/tf"])
def test_odometry_is_placed_by_a_localiser_or_by_tf(tmp_path, source):
    link = stamped("geometry_msgs/msg/TransformStamped", 6, "map")
    link.child_frame_id, link.transform.translation.x, link.transform.rotation.w = "odom", 10, 1
    entries = drive("odom")
    entries.insert(
        2,
        (source, blank(TYPES["tf"], transforms=[link]) if source == "/tf" else state("localization", 6, 11)),
    )
    with pytest.warns(StlPlannerWarning, match="the first 1.0 s are placed"):
        assert load_trace(record(tmp_path / "bag", entries), MISSION).states["x"].tolist() == [10, 11, 12]


def test_rclpys_messages_give_the_same_measurement():
    live = pytest.importorskip("nav_msgs.msg", reason="needs ROS").Odometry()
    live.header.stamp.sec, live.header.frame_id, live.pose.pose.position.x = 5, "map", 2.0
    assert measurement_of(live) == measurement_of(state("odom", 5, 2))


def test_the_public_bag_through_amcl_agrees_with_its_tf():
    bag = shared_file("bags/nav2_turtlebot.mcap")
    with pytest.warns(StlPlannerWarning, match="4.7 s old|are placed"):
        trace = load_trace(bag, MISSION, {"localization": "/amcl_pose"})
    correction, expected = None, []
    for role, _, message in read_bag(bag, roles=("odom", "tf")):
        if role == "odom":
            pose = measurement_of(message).pose
            expected.append(correction.compose(pose) if correction else [math.nan] * 3)
        for link in getattr(message, "transforms", ()):
            if (link.header.frame_id, link.child_frame_id) == ("map", "odom"):
                correction = pose_of(link.transform.translation, link.transform.rotation)
    by_default = load_trace(bag, MISSION).table(MISSION.robot)[1:, :2]
    assert by_default == pytest.approx(np.array(expected)[1:, :2], abs=1e-6)
    miss = trace.table(MISSION.robot)[:, :3] - expected
    metres, radians = np.hypot(*miss.T[:2]), np.abs(np.angle(np.exp(1j * miss[:, 2])))
    assert len(trace.times) == 2639
    assert np.abs(np.diff(trace.states["theta"])).max() < math.pi
    # For an instant, one of the two may have a correction that the other has yet to receive.
    assert np.nanpercentile(metres, 90) < 1e-6
    assert np.nanpercentile(radians, 90) < 0.003
    assert max(np.nanmax(metres), np.nanmax(radians)) < 0.05
