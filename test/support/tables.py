"""The missions and tables that the tests of exported traces share."""

from pathlib import Path

import numpy as np
import pytest

from stl_planner import Mission, Robot
from test.support.exports import (
    DRIVE,
    TWIST_FIELDS,
    Sample,
    fields,
    named,
    odometry,
    plotjuggler,
    pose_stamped,
    text_of,
)

FOLDER = Path(__file__).parents[1] / "faults" / "traces"
POSES = Mission("always x < 100", Robot(), horizon=8)
SPEEDS = POSES.replace(spec="always v + omega < 9")
POINT_MASS = Mission("always vx + vy < 9", Robot("double_integrator"), horizon=8)
TIMES, X, Y, THETA = np.array(DRIVE).T
TUM = text_of("", lambda s: [s.seconds, *s.pose], " ")
OTHER_TOPICS = {
    "/cmd_vel": lambda _: named(TWIST_FIELDS, [9] * 6),
    "/imu": lambda _: named(fields("orientation.", "xyzw") + fields("angular_velocity.", "xyz"), [0.5] * 7),
    "/goal_pose": lambda s: pose_stamped(Sample(s.t, 9, 9, 0)) if s.t == 1 else {},
    "/wind": lambda _: {"x": 1, "y": 2},
}
TWO_TOPICS = plotjuggler({"/odom": lambda s: odometry(s.seen_from(1, 1, 1)), "/amcl_pose": pose_stamped})


def assert_is_the_drive(trace):
    assert trace.times == pytest.approx(TIMES, abs=1e-12)
    assert np.array([trace.states[name] for name in ("x", "y", "theta")]) == pytest.approx(
        np.array([X, Y, THETA])
    )
