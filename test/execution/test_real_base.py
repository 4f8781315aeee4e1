"""The controller on a base with rate limits, a delay, a speed error and noisy poses."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stl_planner import Mission, Navigator, Robot, Trace
from stl_planner.execution.control.controller import Controller
from stl_planner.execution.pose_filter import PoseFilter
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import STILL, Pose
from stl_planner.mission.motion import Motion
from stl_planner.mission.problem import PlanningProblem
from stl_planner.simulation.base import Disturbances, SimulatedBase
from test.support.models import ROBOTS
from test.support.rig import LIMITS

ROBOT = Robot(limits={"v": (0, 0.9), "omega": (-1.5, 1.5)}, rate_limits={"v": 0.5, "omega": 2})
MISSION = Mission("eventually[0,20] x >= 2", ROBOT)
REAL = Disturbances(ticks=10, delay=0.1, speed_error=-0.05, pose_noise=0.02)
SETTING_OFF = [(0.1, 0), (0.3, 0), (0.5, 0)]


def plan_of(inputs, robot=ROBOT):
    inputs = np.array(inputs, dtype=float)
    states = robot.dynamics.roll_out(robot.start_state, inputs, np.full(len(inputs) - 1, 0.5))
    return Trace.of(robot, 0.5 * np.arange(len(inputs)), np.hstack([states, inputs]))


BEND = plan_of([*SETTING_OFF, *[(0.7, 0)] * 7, *[(0.7, 0.6)] * 4, *SETTING_OFF[::-1], *[(0, 0)] * 8])
"""It cruises straight from 1.5 s, bends from 5 s to 7 s, and stands from 8.5 s."""


def following(plan, robot=ROBOT, valid_until=math.inf):
    controller = Controller()
    controller.follow(PlanCommand("", 0.0, "map", robot, plan, valid_until))
    return controller


def restarted(plan, time, variables):
    """A replan: `plan` as it is tracked from the measured state and speed."""
    times = np.append(time, plan.times[plan.times > time + 1e-6])
    problem = PlanningProblem(MISSION, MISSION.term, variables[:3], times, start_inputs=variables[3:])
    inputs = problem.tracking_inputs(Motion(ROBOT, plan).table_at(times))
    states = ROBOT.dynamics.roll_out(problem.start, inputs, problem.durations[:-1])
    return PlanCommand("", time, "map", ROBOT, Trace.of(ROBOT, times - time, np.hstack([states, inputs])), 99)


def drive(disturbances, seconds=11.0, has_velocity=True, replans=False):
    """Follows BEND. Gives the controller, and the time, true position and command of each tick."""
    base, controller, rows = SimulatedBase(MISSION, disturbances, 0), following(BEND), []
    while base.time < seconds:
        reading, variables = base.read()
        if replans and len(rows) % 2 == 0:
            controller.follow(restarted(BEND, base.time, variables))
        inputs = controller.step(
            reading if has_velocity else replace(reading, twist=None), base.period
        ).inputs
        rows.append([base.time, *base.tick(inputs)[:2], *inputs])
    times, places, commands = np.hsplit(np.array(rows), [1, 3])
    return controller, times[:, 0], places, commands


def misses(times, places):
    return np.hypot(*(Motion(ROBOT, BEND).table_at(times)[:, :2] - places).T)


def ideal_drive(controller, stamps, on_step=lambda stamp: None):
    """The poses and velocity commands of a base that does at once as it is told."""
    pose, twist, rows = Pose(), STILL, []
    for stamp, period in zip(stamps, np.diff(stamps), strict=False):
        on_step(stamp)
        twist = controller.step(Measurement(stamp, "map", pose, twist), 0.05).base[:3]
        rows.append([*pose, *twist])
        pose = pose.advanced(twist, period)
    return np.hsplit(np.array(rows), [3])


@pytest.mark.parametrize("ending", ["withdrawn", "expired", "ended"])
def test_no_command_breaks_the_rate_limits_at_uneven_periods_whatever_the_plans(ending):
    random, controller = np.random.default_rng(0), Controller()
    stamps = np.cumsum(random.uniform(0.01, 0.15, 110))

    def replan(stamp):
        if stamp < 5 and (controller.command is None or random.random() < 0.2):
            plan = plan_of([(0.9, random.choice([-1.5, 1.5]))] * (3 if ending == "ended" else 40))
            controller.follow(
                PlanCommand("", stamp, "map", ROBOT, plan, stamp + 1 + 99 * (ending != "expired"))
            )
        elif stamp >= 5 and ending == "withdrawn":
            controller.follow(PlanCommand("", stamp, "map"))

    twists = ideal_drive(controller, stamps, replan)[1][:, [0, 2]]
    rates = np.abs(np.diff(twists, axis=0, prepend=0)) / np.diff(stamps[:-1], prepend=0)[:, None]
    assert rates.max(axis=0) == pytest.approx([0.5, 2])
    assert twists[-1].tolist() == [0, 0]


def test_the_navigator_starts_from_the_measured_speed_and_ramps_down_without_a_plan():
    navigator, pose, speeds = Navigator(MISSION.replace(spec="eventually[0,1] x >= 50")), Pose(), [0.8]
    for time in np.arange(40) * 0.05:
        command = navigator.step(time, pose, (speeds[-1], speeds[-1] / 2))
        assert (command.inputs["v"], command.omega) == (command.v, pytest.approx(command.v / 2))
        speeds.append(command.v)
        pose = pose.advanced((command.v, 0, command.omega), 0.05)
    assert np.diff(speeds).min() == pytest.approx(-0.025)
    assert speeds[-1] == 0


def test_after_an_emergency_stop_the_robot_starts_from_rest_and_after_a_release_from_its_speed():
    controller = following(BEND)
    pose = Pose(*ideal_drive(controller, np.arange(50) * 0.05)[0][-1])
    controller.note_stop(2.5)
    assert 0 < controller.step(Measurement(3.0, "map", pose, (0.3, 0, 0)), 0.05).base.v < 0.025
    controller.release()
    assert controller.step(Measurement(3.1, "map", pose, (0.3, 0, 0)), 0.05).base.v == pytest.approx(0.305)


@pytest.mark.parametrize("stamp", [1.0, 5000.0])
def test_a_jump_of_the_clock_allows_no_jump_of_the_speed(stamp):
    controller = following(BEND)
    poses, twists = ideal_drive(controller, np.arange(50) * 0.05)
    controller.note_clock_jump()
    speed = controller.step(Measurement(stamp, "map", Pose(*poses[-1])), 0.05).base.v
    assert 0 < twists[-1, 0] - speed < 0.025


@pytest.mark.parametrize("expiry", [4.7, 5.5, 6.7], ids=["before a bend", "in it", "at its end"])
def test_the_robot_brakes_along_the_plans_path(expiry):
    poses, twists = ideal_drive(following(BEND, valid_until=expiry), np.arange(180) * 0.05)
    path = Motion(ROBOT, BEND).table_at(np.arange(0, 9, 0.005))
    nearest = path[np.hypot(*(path[:, :2] - poses[-1, :2]).T).argmin()]
    assert poses[-1] == pytest.approx(nearest[:3], abs=0.03)
    assert np.count_nonzero(twists[round(expiry / 0.05) :, 0]) == pytest.approx(0.7 / 0.025, abs=2)


def test_a_car_brakes_with_its_steering_held():
    robot = ROBOTS["kinematic_car"].replace(rate_limits={"v": 0.5, "steer": 1})
    plan = plan_of([(speed, 0.4) for speed in (0.1, 0.3, 0.5, 0.5, 0.5, 0.5, 0.5)], robot)
    twists = ideal_drive(following(plan, robot), np.arange(90) * 0.05)[1][62:]
    assert twists[0, 0] > 0.3
    assert twists[-1, 0] == 0
    assert twists[:, 2] == pytest.approx(twists[:, 0] * math.tan(0.4) / 2, abs=0.01)


def test_a_point_mass_with_limited_jerk_stops_without_going_back():
    robot = Robot("double_integrator", limits=LIMITS["double_integrator"], rate_limits={"ax": 1, "ay": 1})
    controller = following(plan_of([(0.2, 0), (0.6, 0), (0.6, 0), (0.2, 0), (0, 0), (0, 0)], robot), robot)
    speeds = ideal_drive(controller, np.arange(120) * 0.05)[1][:, 0]
    assert np.abs(np.diff(speeds, 2)).max() <= 0.05**2 + 1e-6
    assert speeds.max() > 0.7
    assert speeds.min() > -0.005
    assert speeds[-1] == 0


def test_a_plans_steps_are_driven_as_a_ramp():
    _, times, places, commands = drive(Disturbances(ticks=10))
    assert np.diff(commands[(times > 0.3) & (times < 1.5), 0]) == pytest.approx(0.02, abs=0.006)
    assert misses(times, places).max() < 0.03


@pytest.mark.parametrize(("has_velocity", "tolerance"), [(True, 0.011), (False, 0.06)])
@pytest.mark.parametrize("delay", [0.0, 0.12, 0.4])
def test_the_delay_is_learnt_and_allowed_for(delay, has_velocity, tolerance):
    controller, times, places, _ = drive(replace(REAL, delay=delay), has_velocity=has_velocity)
    assert controller.response.delay == pytest.approx(delay, abs=tolerance)
    assert controller.response.gains[0] == pytest.approx(0.95, abs=tolerance / 2)
    assert misses(times, places)[times > 6].max() < 0.08


@pytest.mark.parametrize(("noise", "tolerance"), [(0.0, 1e-9), (0.02, 0.04)])
def test_a_speed_is_estimated_from_poses_and_commands(noise, tolerance):
    base, controller = SimulatedBase(MISSION, replace(REAL, pose_noise=noise), 0), following(BEND)
    errors = []
    while base.time < 9:
        reading = replace(base.read()[0], twist=None)
        errors.append((controller.observe(reading).twist or STILL)[0] - base.inputs[0])
        base.tick(controller.step(reading, base.period).inputs)
    assert np.sqrt(np.mean(np.square(errors[10:]))) < tolerance


def test_a_hold_up_spoils_no_estimate():
    response = drive(replace(REAL, hold_up=(2.5, 6.5)), 7.5, replans=True)[0].response
    assert (response.delay, response.gains[0]) == pytest.approx((0.1, 0.95), abs=0.011)


def test_noisy_replans_give_a_smooth_command_that_is_zero_at_rest():
    _, times, places, commands = drive(REAL, replans=True)
    jitter = np.diff(commands[(times > 2.5) & (times < 4.5)], axis=0).std(axis=0)
    assert np.all(jitter < (0.012, 0.035))
    assert not commands[times > 8.7].any()
    assert misses(times, places)[-1] < 0.05


def test_only_the_part_of_a_plan_that_can_be_driven_is_read(monkeypatch):
    lengths, law = [], Robot.tracking_law
    monkeypatch.setattr(
        Robot, "tracking_law", lambda r, plan, dt: lengths.append(len(plan)) or law(r, plan, dt)
    )
    for samples in (100, 5000):
        following(plan_of([(0.5, 0)] * samples), valid_until=1.0)
    assert lengths[0] == lengths[1] < 100


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_the_pose_filter_removes_noise_and_follows_a_push_at_once(noise):
    random, poses, errors = np.random.default_rng(0), PoseFilter(), []
    for tick in range(200):
        truth = np.array(Pose(0, tick >= 150, 3).advanced((0.5, 0, 0.2), 0.05 * tick))
        poses.update(0.05 * tick, Pose(*truth + random.normal(0, noise, 3)), (0.5, 0, 0.2))
        errors.append(math.dist(poses.pose[:2], truth[:2]))
    assert np.mean(errors[20:]) <= 0.6 * noise
    assert max(errors) <= 4 * noise
