"""Following a reference within rate limits, and standing where it rests."""

import numpy as np
import pytest

from stl_planner import Mission, Robot
from stl_planner.mission.problem import PlanningProblem
from test.support.models import ROBOTS
from test.support.rig import LIMITS

UNICYCLE = Robot(limits=LIMITS["unicycle"], rate_limits={"v": 0.5, "omega": 0.5})


def followed(robot, inputs, offset=0.0, first_step=0.5, start_inputs=None):
    """The problem, the reference that `inputs` give, and the variables of a robot that starts off it."""
    inputs, mission = np.array(inputs, dtype=float), Mission("eventually[0,1] x >= 0", robot)
    times = np.append(0.5 - first_step, 0.5 * np.arange(1, len(inputs)))
    reference = np.hstack([robot.dynamics.roll_out(robot.start_state, inputs, np.diff(times)), inputs])
    problem = PlanningProblem(
        mission, mission.term, robot.start_state + offset, times, start_inputs=start_inputs
    )
    driven = problem.tracking_inputs(reference)
    return (
        problem,
        reference,
        np.hstack([robot.dynamics.roll_out(problem.start, driven, np.diff(times)), driven]),
    )


def test_a_reference_within_the_rate_limits_is_followed_exactly():
    _, reference, driven = followed(
        UNICYCLE, [(0.1, 0.1), (0.35, 0.3), (0.5, 0.1), (0.25, 0), (0, 0), (0, 0)]
    )
    assert driven == pytest.approx(reference, abs=1e-12)


def test_large_errors_are_corrected_within_the_rate_limits():
    problem, reference, driven = followed(UNICYCLE, [(0.6, 0)] * 40, (0, 0.5, 1), 0.1, np.array([0.9, -0.5]))
    changes = np.diff(np.vstack([problem.inputs_before, driven[:, 3:]]), axis=0)
    assert np.all(np.abs(changes) <= problem.most_changes + 1e-12)
    assert driven[-8:] == pytest.approx(reference[-8:], abs=0.02)


def test_braking_begins_within_a_short_first_step():
    inputs = [(0.75, 0), (0.5, 0), (0.25, 0), (0, 0), (0, 0)]
    _, reference, driven = followed(UNICYCLE, inputs, first_step=0.1, start_inputs=np.array([0.67, 0]))
    assert driven[-1, 0] == pytest.approx(reference[-1, 0], abs=0.01)


@pytest.mark.parametrize(
    ("robot", "moving", "resting"),
    [
        (UNICYCLE, [(0.1, 0), (0.3, 0.1), (0.2, 0)], (0, 0)),
        (Robot(), [(0.5, 0.1)] * 3, (0, 0)),
        (ROBOTS["kinematic_car"].replace(rate_limits={"steer": 1}), [(0.3, 0)] * 3, (0, 0.4)),
        (Robot("double_integrator"), [(0.5, 0), (0, 0), (-0.5, 0)], (0, 0)),
    ],
    ids=["rate limits", "none", "steering", "inertia"],
)
def test_a_robot_that_is_off_a_resting_reference_stands_too(robot, moving, resting):
    _, reference, driven = followed(robot, [*moving, *[resting] * 6], offset=-0.2)
    assert np.all(driven[5:, -2:] == resting)
    assert np.all(driven[5:] == driven[5])
    assert not np.allclose(driven[5, :2], reference[5, :2], atol=1e-3)
