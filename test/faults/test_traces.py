"""Traces as robots export them, and columns that could be taken for something that they are not."""

import math
import random
import re
import warnings
from contextlib import suppress
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from stl_planner import Mission, Model, Robot, Status, StlPlannerError, explain, load_mission, load_trace
from stl_planner.errors import TraceError
from test.support import exports
from test.support.exports import (
    DRIVE,
    MESSAGES,
    POSE_FIELDS,
    SPEED,
    TURN_RATE,
    TWIST,
    TWIST_FIELDS,
    Sample,
    fields,
    named,
    odometry,
    plotjuggler,
    pose_stamped,
    ros2_echo,
    rostopic,
    text_of,
)

FOLDER = Path(__file__).parent / "traces"
POSES = Mission("always x < 100", Robot(), horizon=8)
SPEEDS = POSES.replace(spec="always v + omega < 9")
POINT_MASS = Mission("always vx + vy < 9", Robot("double_integrator"), horizon=8)
TIMES, X, Y, THETA = np.array(DRIVE).T


@pytest.fixture
def load(tmp_path):
    """Gives the trace, and the warnings as one text. That a rate is derived is not counted as one."""

    def loaded(text, mission=POSES, topic=None):
        (tmp_path / "run.csv").write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            trace = load_trace(tmp_path / "run.csv", mission, topic)
        notes = [str(warning.message).partition("run.csv: ")[2] or repr(warning) for warning in caught]
        return trace, "\n".join(note for note in notes if "; derived from" not in note)

    return loaded


def assert_is_the_drive(trace):
    assert trace.times == pytest.approx(TIMES, abs=1e-12)
    assert np.array([trace.states[name] for name in ("x", "y", "theta")]) == pytest.approx(
        np.array([X, Y, THETA])
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("tum.txt", 0.5),
        ("rostopic_p.csv", 0.5),
        ("ros2_echo.csv", 0.5),
        ("plotjuggler.csv", 0.1),
        ("secnsec.csv", 0.1),
    ],
)
def test_the_recorded_faults_give_their_straight_drive(name, step):
    mission = load_mission(FOLDER / "any.yaml")
    trace = load_trace(FOLDER / name, mission)
    assert trace.times == pytest.approx(step * np.arange(len(trace.times)), abs=1e-12)
    assert trace.states["x"] == pytest.approx(0.2 * trace.times)
    assert not trace.states["y"].any()
    assert ("theta" in trace.states and not trace.states["theta"].any()) == (name != "secnsec.csv")
    verdict = explain(mission, trace)
    assert (verdict.status, verdict.robustness) == (Status.SATISFIED, pytest.approx(98))


def test_a_quaternions_w_is_not_a_turn_rate(load):
    mission = load_mission(FOLDER / "quat.yaml")
    trace, notes = load((FOLDER / "quat.csv").read_text(), mission)
    assert (set(trace.states["theta"]), set(trace.inputs["omega"]), notes) == ({0}, {0}, "")
    assert explain(mission, trace).status is Status.SATISFIED


EUROC = (
    "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], "
    "v_RS_R_x [m s^-1], v_RS_R_y [m s^-1], v_RS_R_z [m s^-1], b_w_RS_S_x [rad s^-1], b_w_RS_S_y [rad s^-1], "
    "b_w_RS_S_z [rad s^-1], b_a_RS_S_x [m s^-2], b_a_RS_S_y [m s^-2], b_a_RS_S_z [m s^-2]"
)
TUM = text_of("", lambda s: [s.seconds, *s.pose], " ")
OTHER_TOPICS = {
    "/cmd_vel": lambda _: named(TWIST_FIELDS, [9] * 6),
    "/imu": lambda _: named(fields("orientation.", "xyzw") + fields("angular_velocity.", "xyz"), [0.5] * 7),
    "/goal_pose": lambda s: pose_stamped(Sample(s.t, 9, 9, 0)) if s.t == 1 else {},
    "/wind": lambda _: {"x": 1, "y": 2},
}


def euroc_row(s):
    return [s.ns, *s.position, *s.wxyz, *s.velocity, *[0.1] * 6]


EXPORTS = {
    "TUM": "# ground truth trajectory\n# file: 'run.bag'\n# timestamp tx ty tz qx qy qz qw\n" + TUM,
    "TUM without a header": TUM,
    "TUM under a header with commas": "# timestamp, tx, ty, tz, qx, qy, qz, qw\n" + TUM,
    "TUM from numpy": text_of("", lambda s: [f"{v:.18e}" for v in (s.ns / 1e9, *s.pose)], " "),
    "TUM in nanoseconds": text_of("", lambda s: [f"{s.ns}.000000", *s.pose], " "),
    "EuRoC": text_of(EUROC, euroc_row),
    "EuRoC from a simulator's clock": text_of(EUROC, lambda s: [round(s.t * 1e9), *euroc_row(s)[1:]]),
    "EuRoC without a header": text_of("", euroc_row),
    "EuRoC estimate with a last comma": text_of("", lambda s: [*euroc_row(s)[:11], ""]),
    "EuRoC pose alone": text_of("", lambda s: euroc_row(s)[:8]),
    "OpenVINS": text_of("#time(ns),px,py,pz,qw,qx,qy,qz,vx,vy,vz", lambda s: euroc_row(s)[:11]),
    **{f"rostopic {message}": rostopic(message, "/map") for message in MESSAGES},
    "rostopic Pose2D": text_of("%time,field.x,field.y,field.theta", lambda s: [round(s.t * 1e9), *s[1:]]),
    "rostopic TF": exports.rostopic_tf(),
    **{f"ros2 {message}": ros2_echo(message) for message in MESSAGES},
    "ros2 --no-arr": ros2_echo("Odometry", covariance=["<array type: double[36]>"]),
    "ros2 --no-arr, as long as a TF": ros2_echo(MESSAGES[1], covariance=["<array type: double[36]>"]),
    "ros2 --truncate-length": ros2_echo("Odometry", covariance=[0.0] * 7 + ["..."]),
    "ros2 with notices": "WARNING: topic [/odom] does not appear to be published yet\n"
    + ros2_echo("Odometry").replace(
        "\n", "\nA message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n", 1
    ),
    "ros2 through pandas": text_of("", lambda s: [*map(float, s.stamp), "map", *s.pose]),
    "rostopic in capitals": rostopic("PoseStamped").upper().replace("MAP", "map"),
    "a row of dashes": text_of("sec|nsec|x|y|theta\n---|---|-|-|-", lambda s: [*s.stamp, *s[1:]], "|"),
    "TF with and without slashes": exports.rostopic_tf().replace(",odom,base", ",/odom,base", 30),
    "ros2 TF": exports.ros2_echo_tf(),
    "PlotJuggler": plotjuggler({**OTHER_TOPICS, "/ground_truth": odometry}),
    "PlotJuggler with a comma in a name": plotjuggler({"/ekf": odometry}).replace("/[0;0]", "[0,0]"),
    "PlotJuggler on /pose": plotjuggler({"/pose": pose_stamped, **OTHER_TOPICS}),
    "PlotJuggler with a twist beside the pose": plotjuggler(
        {"/robot/pose": pose_stamped, "/robot/twist": lambda s: {"header.stamp": s.t, "twist.linear.x": 9}}
    ),
    "PlotJuggler TF": plotjuggler({"/tf": exports.tf_series}),
    "bagpy": text_of(
        ",".join(["Time", "header.stamp.secs", "header.stamp.nsecs", *fields("pose.pose.", POSE_FIELDS)]),
        lambda s: [exports.arrival(s) / 1e9, *s.stamp, *s.pose],
    ),
    "flattened names": text_of(
        ",".join(["header_stamp", *fields("pose_pose_", POSE_FIELDS)]).replace(".", "_"),
        lambda s: [s.ns, *s.pose],
    ),
    "sec and nanosec": text_of("nanosec,sec,x,y,theta", lambda s: [*s.stamp[::-1], *s[1:]]),
    "stamp_sec and stamp_nsec": text_of("time,stamp_sec,stamp_nsec,x,y,yaw", lambda s: [0, *s.stamp, *s[1:]]),
    "the time twice": text_of("time_s,time_ms,x,y,yaw", lambda s: [int(s.t), round(s.t * 1e3), *s[1:]]),
    "a quaternion in any order": text_of(
        "qz,t,qw,x,qx,y,qy", lambda s: [s.xyzw[2], s.t, s.xyzw[3], s.x, 0, s.y, 0]
    ),
    "a negated quaternion": text_of("t,x,y,w,ox,oy,oz", lambda s: [*s[:3], *(-part for part in s.wxyz)]),
    "half a quaternion": text_of("t,x,y,orientation.z,orientation.w", lambda s: [*s[:3], *s.xyzw[2:]]),
    "MATLAB's comment": text_of("%time,x,y,theta", list),
    "a video's frames": text_of("t,x,y,theta,frame,z,qx", lambda s: [*s, f"img{s.ns}.png", "n/a", "?"]),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_every_export_gives_the_same_drive_without_a_doubt(load, form):
    trace, notes = load(EXPORTS[form], SPEEDS)
    assert_is_the_drive(trace)
    assert (trace.inputs["v"], trace.inputs["omega"]) == (pytest.approx(SPEED), pytest.approx(TURN_RATE))
    assert notes == ""


@pytest.mark.parametrize(
    "form", ["EuRoC", "EuRoC without a header", "OpenVINS", "rostopic Odometry", "PlotJuggler"]
)
def test_a_recorded_velocity_ends_up_along_the_frames_axes(load, form):
    trace, notes = load(EXPORTS[form], POINT_MASS.replace(spec="x < 9"))
    assert trace.states["vx"] + 1j * trace.states["vy"] == pytest.approx(SPEED * np.exp(1j * THETA))
    assert notes == ""


def test_a_tilted_robot_keeps_its_heading(load):
    def pitched(s):
        (_, _, z, w), sin, cos = s.xyzw, math.sin(0.15), math.cos(0.15)
        return [s.t, *s.position, -z * sin, w * sin, z * cos, w * cos]

    assert_is_the_drive(load(text_of("", pitched, " "))[0])


@pytest.mark.parametrize(
    ("header", "stamp"),
    [("t [ns]", "{}{:09d}"), ("timestamp", "{}{:09d}"), ("t", "{}.{:09d}"), ("secs,nsecs", "{},{}")],
)
def test_nanoseconds_are_kept(load, header, stamp):
    rows = [
        f"{stamp.format(1_700_000_000 + sec, ns)},0,0"
        for sec, ns in ((0, 999_999_998), (0, 999_999_999), (1, 7))
    ]
    assert load("\n".join([f"{header},x,y", *rows]))[0].times.tolist() == [0, 1e-9, 9e-9]


def test_stamps_that_were_floats_still_reach_the_horizon(load):
    trace, _ = load("t [ns],x,y\n1700000000100000000,0,0\n1700000008099999744,1,0")
    assert explain(POSES, trace).status is Status.SATISFIED


def test_a_twist_counts_for_the_motion_that_led_to_its_pose(load):
    header = "t,pose.position.x,pose.position.y,twist.linear.x"
    assert load(f"{header}\n0,0,0,0\n1,1,0,1\n2,3,0,2")[0].inputs["v"].tolist() == [1, 2, 2]


def with_rows(text, change):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(change(rows))


THERE_AND_BACK = [Sample(t / 2, 2 - abs(2 - t / 4), 0, 0) for t in range(17)]
UNSET = text_of("%time,field.header.stamp,field.x,field.y,field.theta", lambda s: [s.ns, 0, *s[1:]])
WORLD_TWIST = text_of("t,x,y,yaw,twist.linear.x,twist.linear.y", lambda s: [*s, *s.velocity[:2]])
READ_WITH_A_WARNING = {
    "z and w": (
        text_of("t,x,y,z,w", lambda s: [*s[:3], *s.xyzw[2:]]),
        "'z' and 'w' are read as a quaternion's",
    ),
    "w first in TUM": (text_of("", lambda s: [s.t, *s.position, *s.wxyz], " "), "order qw qx qy qz"),
    "w last in EuRoC": (text_of("", lambda s: [s.ns, *s.pose]), "order qx qy qz qw"),
    "a twist in the world's frame": (
        WORLD_TWIST,
        "'twist.linear.x' fits the motion only along the frame's axes",
    ),
    "unset stamps": (UNSET, "'field.header.stamp' are not set .* 'time' are used"),
    "a repeated message": (
        with_rows(rostopic("Odometry"), lambda r: [*r[:9], r[8], r[5], *r[9:]]),
        "left out 2 .* line 11",
    ),
    "a cut last line": (
        ros2_echo("Odometry") + "1700000009,0,map,base_link,2.",
        "line 82, the last, is cut off",
    ),
    "an empty frame": (ros2_echo("PoseStamped", ""), "frame_id is empty"),
    "a frame in a plain table": (
        text_of("t,x,y,theta,frame_id", lambda s: [*s, "odom"]),
        "set 'frame: odom'",
    ),
    "odometry for a map": (plotjuggler({"/odom": odometry}), "/odom .* usually in 'odom'"),
    "a strange frame": (
        text_of("", lambda s: [*s.stamp, "map", "tag_3", *s.pose]),
        "tag_3 is read as the robot's",
    ),
    "a strange topic": (plotjuggler({"/camera_pose": pose_stamped}), "/camera_pose is read as the robot's"),
}


@pytest.mark.parametrize("case", READ_WITH_A_WARNING)
def test_what_the_rows_settle_is_read_rightly_with_a_warning(load, case):
    text, words = READ_WITH_A_WARNING[case]
    trace, notes = load(text, SPEEDS)
    assert_is_the_drive(trace)
    assert (trace.inputs["v"], trace.inputs["omega"]) == (pytest.approx(SPEED), pytest.approx(TURN_RATE))
    assert re.search(words, notes)
    assert "\n" not in notes


def test_vx_and_vy_along_the_robots_axes_are_turned_with_a_warning(load):
    trace, notes = load(text_of("t,x,y,yaw,vx,vy", lambda s: [*s, SPEED, 0]), POINT_MASS)
    assert trace.states["vy"] == pytest.approx(SPEED * np.sin(THETA))
    assert "'vx' fits the motion only along the robot's own axes" in notes


def test_a_speed_gets_the_sign_of_the_motion_but_v_is_read_as_it_is(load):
    trace, notes = load(text_of("t,x,y,theta,speed", lambda s: [*s, 0.5], drive=THERE_AND_BACK), SPEEDS)
    assert trace.inputs["v"].tolist() == [0.5] * 8 + [-0.5] * 9
    assert re.search("'speed' has no sign.* first at 4 s", notes)
    trace, notes = load(text_of("t,x,y,theta,v", lambda s: [*s, 0.5], drive=THERE_AND_BACK), SPEEDS)
    assert (set(trace.inputs["v"]), notes) == ({0.5}, "")


def test_a_twist_that_was_left_zero_is_not_believed(load):
    trace, _ = load((FOLDER / "ros2_echo.csv").read_text(), SPEEDS.replace(frame="odom"))
    assert trace.inputs["v"] == pytest.approx(0.2)


def optical(s):
    """A camera that looks ahead, with x to its right and y down."""
    (_, _, z, w) = s.xyzw
    return [s.t, *s.position, (-w - z) / 2, (w - z) / 2, (z - w) / 2, (w + z) / 2]


@pytest.mark.parametrize(
    ("header", "row", "spec", "words"),
    [
        ("t,x,y,w", lambda s: [*s[:3], 0.5], "omega < 1", "'w' is read as the turn rate.*qw"),
        ("t,x,y,yaw,w", lambda s: [*s, s.xyzw[3]], "x < 1", "'w' is read as omega, but does not match"),
        (
            "t,x,y,yaw,yaw_rate",
            lambda s: [*s, math.degrees(TURN_RATE)],
            "x < 1",
            "'yaw_rate' .* does not match",
        ),
        ("t,x,y,speed", lambda s: [*s[:3], SPEED * 3.6], "x < 1", "'speed' .* does not match"),
        ("t,x,y,speed", lambda s: [*s[:3], SPEED], "v > 0", "'speed' .* no heading shows"),
        ("t,x,y,heading", lambda s: [*s[:3], math.degrees(s.theta)], "x < 1", r"'heading \[deg\]'"),
        ("t,x,y,heading", lambda s: [s.t, 0, 0, math.degrees(s.theta)], "x < 1", r"reaches 286.*\[deg\]"),
        ("t,x,y,heading_deg", lambda s: [*s[:3], 90 - math.degrees(s.theta)], "x < 1", "a compass's"),
        ("t,x,y,theta", lambda s: [*s[:3], -s.theta], "theta < 1", "'theta' points, unless .* clockwise"),
        ("t,x,y,th", lambda s: [*s[:3], 0.3], "theta < 1", "does not move the way that 'th' points"),
        ("t,px,py", lambda s: [s.t, round(100 * s.x), round(100 * s.y)], "x < 1", "'px' and 'py' .* pixels"),
        (
            "time,x,y",
            lambda s: [round(1e3 * s.t), s.x, s.y],
            "x < 1",
            r"'time' has no unit.* 100 s apart.*\[ms\]",
        ),
        ("%time,field.x,field.y,field.z", lambda s: [s.ns, *s.position], "x < 1", "any vector has them"),
        ("t,tx,ty,tz,qx,qy,qz,qw", optical, "theta < 1", "lie on their side"),
        ("t,tx,ty,tz", lambda s: [s.t, s.x, 0, s.y], "x < 1", "more along z than along y"),
        ("t,x,y,qx,qy,qz,qw", lambda s: [*s[:3], 0, 0, s.theta, 1], "x < 1", "line 2 is not of length 1"),
        ("", lambda s: [s.ns, s.t, 0, 0, 0, 0, 0, 1], "x < 1", "no header.* order qw qx qy qz"),
    ],
)
def test_a_column_that_may_be_something_else_is_named(load, header, row, spec, words):
    assert re.search(words, load(text_of(header, row), POSES.replace(spec=spec))[1])


@pytest.mark.parametrize("rate", [2, 10, 100])
def test_a_noisy_drive_with_stops_and_turns_on_the_spot_raises_no_doubt(load, rate):
    rng, times = np.random.default_rng(rate), np.arange(0, 60, 1 / rate)
    v, omega = np.array([(0.3, 0.4), (0, 0), (0, 1), (0.1, -0.2)])[(times // 5).astype(int) % 4].T
    theta = np.cumsum(omega) / rate
    position = np.cumsum(v * np.exp(1j * (theta - omega / rate / 2))) / rate
    noise = rng.normal(0, 0.003, (5, len(times)))
    columns = noise + np.array([position.real, position.imag, theta, v, omega])
    rows = zip(times, *columns[:3], np.abs(columns[3]), columns[4], strict=True)
    trace, notes = load("time,px,py,heading,speed,w\n" + exports.joined(rows), SPEEDS)
    assert (trace.inputs["omega"] == pytest.approx(columns[4]), notes) == (True, "")


TWO_TOPICS = plotjuggler({"/odom": lambda s: odometry(s.seen_from(1, 1, 1)), "/amcl_pose": pose_stamped})
IMU = [0.0, 0.0, 0.0, 1.0, *[0.0] * 33]
REFUSED = {
    "degrees": (text_of("t,x,y,yaw", lambda s: [*s[:3], math.degrees(s.theta)]), r"name it 'yaw \[deg\]'"),
    "a compass": (
        text_of("t,x,y,heading", lambda s: [*s[:3], (90 - math.degrees(s.theta)) % 360]),
        "a compass's",
    ),
    "an orientation alone": (text_of("t,x,y,z,w", lambda s: [s.t, *s.xyzw]), "form a unit quaternion"),
    "a twist alone": (
        text_of(",".join(["%time", *fields("field.", TWIST_FIELDS)]), lambda s: [s.ns, *TWIST]),
        "named x, y",
    ),
    "x twice": (text_of("t,x,y,z,x,y,z,w", lambda s: [s.t, *s.pose]), "'x' and 'x' both give x"),
    "numbered parts": (
        text_of("t,x,y,q0,q1,q2,q3", lambda s: [*s[:3], *s.wxyz]),
        "no omega; .* qx, qy, qz and qw",
    ),
    "a zero quaternion": (
        "t,x,y,qx,qy,qz,qw\n0,0,0,0,0,0,1\n1,0,0,0,0,0,0",
        "line 3: the quaternion is zero",
    ),
    "a gap in a quaternion": ("t,x,y,qx,qy,qz,qw\n0,0,0,0,0,0,1\n1,0,0,0,0,,1", "line 3: qz is empty"),
    "milliseconds since 1970": (
        text_of("stamp,x,y", lambda s: [s.ns // 10**6, s.x, s.y]),
        r"'stamp' .*\[ms\]",
    ),
    "nanoseconds since a start": (
        text_of("t,x,y", lambda s: [round(s.t * 1e9), s.x, s.y]),
        r"1e\+08 s apart",
    ),
    "two times": ("sec,nsec,x,y\n1,5000000000,0,0\n2,9000000000,0,0", "'sec' and 'nsec' both give the time"),
    "no stamps": (text_of("", lambda s: [0, 0, "map", *s.pose]), "are not set in every message"),
    "a clock that jumps back": (TUM + TUM, "line 82: the time .* is earlier than that of line 81"),
    "another frame": (rostopic("Odometry", "odom"), "in 'odom', and the mission is in 'map'.*'frame: odom'"),
    "another frame in ROS 2": (ros2_echo("Odometry", "odom"), "in 'odom', and the mission is in 'map'"),
    "a bad first row": (
        ros2_echo("PoseStamped").replace(",0.0,", ",0.0,n", 1),
        "line 1: orientation.x: expected",
    ),
    "two frames": (ros2_echo("PoseStamped").replace("map", "odom", 1), "holds 'map' and 'odom'"),
    "two topics": (TWO_TOPICS, "several topics .*: /amcl_pose, /odom; name one with --topic"),
    "only a goal": (plotjuggler(OTHER_TOPICS), "no topic is plainly the robot's pose"),
    "transforms without the map": (
        exports.ros2_echo_tf().replace("map,", "site,"),
        "in 'site', and the mission",
    ),
    "a correction alone": (text_of("", lambda s: [*s.stamp, "map", "odom", *s.pose]), "place odom.*--topic"),
    "a loop of frames": (exports.ros2_echo_tf().replace("map,", "base_footprint,"), "form a loop"),
    "ros2 Pose2D, which has no time": (text_of("", lambda s: s[1:]), "a header such as .* only TUM, EuRoC"),
    "ros2 TwistStamped": (text_of("", lambda s: [*s.stamp, "map", *TWIST]), "a header such as"),
    "ros2 Imu": (text_of("", lambda s: [*s.stamp, "map", *IMU]), "a header such as"),
    "KITTI": ("1 0 0 0 0 1 0 0 0 0 1 0\n" * 3, "a header such as"),
    "eight other numbers": (text_of("", lambda s: [*s, *s], " "), "a header such as"),
    "unknown names over TUM's rows": ("time north east down a b c d\n" + TUM, "no column is named x, y"),
    "a short row without a header": (
        TUM.replace(" 0.0 ", " ", 1).join([TUM[: TUM.index("\n") + 1], ""]),
        "line 2: .* 7 cells",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_the_rows_do_not_settle_is_refused_with_the_remedy(load, case):
    text, words = REFUSED[case]
    with pytest.raises(TraceError, match=words):
        load(text, SPEEDS)


def test_a_topic_or_a_frame_can_be_named(load):
    assert_is_the_drive(load(TWO_TOPICS, topic="amcl_pose")[0])
    assert_is_the_drive(load(exports.rostopic_tf().replace("base_footprint", "body"), topic="body")[0])
    assert_is_the_drive(load(plotjuggler({"/odom": odometry, "/tf": exports.tf_series}), topic="/tf")[0])
    with pytest.raises(TraceError, match="no poses of '/odon'; did you mean '/odom'"):
        load(TWO_TOPICS, topic="/odon")


def test_transforms_lead_to_any_frame_of_the_tree(load):
    site = exports.joined([[1, 0, "map", "site", *Sample(0, 5, 6, 0.5).pose]])
    for frame, origin in (("odom", exports.ODOM_IN_MAP), ("site", (5, 6, 0.5))):
        trace, _ = load(site + exports.ros2_echo_tf(), POSES.replace(frame=frame))
        expected = np.array([sample.seen_from(*origin)[1:] for sample in DRIVE])
        assert trace.table(Robot())[:, :3] == pytest.approx(expected)


def test_a_transform_that_ends_early_is_held_with_a_warning(load):
    corrections = [[*sample.stamp, "map", "odom", *Sample(0, sample.t, 0, 0).pose] for sample in DRIVE[:11]]
    trace, notes = load(
        exports.joined(corrections) + text_of("", lambda s: [*s.stamp, "odom", "base_link", *s.pose])
    )
    assert trace.states["x"] == pytest.approx(X + np.minimum(TIMES, 1), abs=1e-6)
    assert "transforms to 'odom' miss 7.0 s" in notes


class Lift(Model):
    """Its names mean other things in a table of any other robot."""

    name, states, inputs, angles = "lift", ("x", "y", "psi", "z"), ("v", "turn", "w"), ("psi",)

    def derivative(self, state, inputs):
        return ca.vertcat(inputs[0] * ca.cos(state[2]), inputs[0] * ca.sin(state[2]), inputs[1:])


def test_a_models_own_names_come_first(load):
    mission = POSES.replace(robot=Robot(Lift()))
    trace, notes = load(
        text_of("t,x,y,z [cm],w,psi [deg]", lambda s: [*s[:3], 60, 0.8, math.degrees(s.theta)]), mission
    )
    assert (trace.states["z"], trace.inputs["w"]) == (pytest.approx(0.6), pytest.approx(0.8))
    assert (trace.states["psi"], notes) == (pytest.approx(THETA), "")
    trace, _ = load(text_of("", lambda s: [*s.stamp, "map", s.x, s.y, 2.0, *s.xyzw]), mission)
    assert (trace.states["psi"], trace.states["z"]) == (pytest.approx(THETA), pytest.approx(2))


def test_a_damaged_export_gives_a_trace_or_our_own_error(load):
    for seed in range(300):
        rng = random.Random(seed)
        lines = rng.choice(list(EXPORTS.values())).splitlines(keepends=True)[: rng.choice([1, 2, 3, 8])]
        cells = re.split("([, \n])", "".join(lines))
        cells[rng.randrange(len(cells))] = rng.choice([*'",;\n #0/', "", "1e308", "nan", "map", "9" * 400])
        with suppress(StlPlannerError):
            trace, notes = load("".join(cells), rng.choice([POSES, SPEEDS, POINT_MASS]))
            assert (trace.times[0], "RuntimeWarning" in notes) == (0, False)


def spaced(header):
    return header + "\n" + "".join(f"{t} {x} {y} {theta} 7\n" for t, x, y, theta in DRIVE)


@pytest.mark.parametrize("marker", ["//", "--", "# columns:", "% fields of run 3:"])
def test_a_marker_before_the_header_does_not_shift_the_columns(load, marker):
    assert_is_the_drive(load(spaced(f"{marker} t x y theta load"))[0])


@pytest.mark.parametrize("header", ["# format t x y theta load", "// t x y theta load note"])
def test_a_header_that_does_not_line_up_with_its_rows_is_refused(load, header):
    with pytest.raises(TraceError, match="not clear which column is which"):
        load(spaced(header))
