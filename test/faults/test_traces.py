"""Traces as robots export them."""

import math
import random
import re
from contextlib import suppress

import casadi as ca
import numpy as np
import pytest

from stl_planner import Model, Robot, Status, StlPlannerError, explain, load_mission, load_trace
from stl_planner.errors import TraceError
from test.support import exports
from test.support.exports import (
    DRIVE,
    MESSAGES,
    POSE_FIELDS,
    SPEED,
    TURN_RATE,
    Sample,
    fields,
    odometry,
    plotjuggler,
    pose_stamped,
    ros2_echo,
    rostopic,
    text_of,
)
from test.support.tables import (
    FOLDER,
    OTHER_TOPICS,
    POINT_MASS,
    POSES,
    SPEEDS,
    THETA,
    TIMES,
    TUM,
    TWO_TOPICS,
    X,
    assert_is_the_drive,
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


EUROC = (
    "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], "
    "v_RS_R_x [m s^-1], v_RS_R_y [m s^-1], v_RS_R_z [m s^-1], b_w_RS_S_x [rad s^-1], b_w_RS_S_y [rad s^-1], "
    "b_w_RS_S_z [rad s^-1], b_a_RS_S_x [m s^-2], b_a_RS_S_y [m s^-2], b_a_RS_S_z [m s^-2]"
)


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
