"""The controller's last line of defence, under a plan that knows nothing of what is in its way."""

import math
from dataclasses import replace

import numpy as np
import pytest

from stl_planner import Obstacle, Robot, TraceError
from stl_planner.execution.control.controller import Controller
from stl_planner.execution.status import PlanCommand
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import Pose
from stl_planner.mission.trace import Trace
from stl_planner.robots.twist import command_from_dynamics
from stl_planner.simulation.actuators import Actuators
from test.support.laser import Laser, box
from test.support.models import ROBOTS

PERIOD, RADIUS = 0.1, 0.25
BASE = Robot(limits={"v": (-1, 2), "omega": (-2, 2)}, rate_limits={"v": 2, "omega": 4}, radius=RADIUS)
POINT_MASS = Robot(
    "double_integrator", limits=dict.fromkeys(("vx", "vy", "ax", "ay"), (-1.5, 1.5)), radius=RADIUS
)
CAR = Robot("car", limits={"v": (-1, 2)}, rate_limits={"v": 1, "steer": 1}, radius=RADIUS)


def wall(x):
    return [(complex(x, -9), complex(x, 9))]


def ramp(speed, curvature=0.0, steps=60):
    """A unicycle's inputs from rest, at 1.5 m/s²."""
    speeds = np.sign(speed) * np.minimum(0.15 * np.arange(1, steps + 1), abs(speed))
    return np.column_stack([speeds, curvature * speeds]).tolist()


def push(*inputs):
    return [inputs] * 10 + [(0,) * len(inputs)] * 50


class Drive:
    """A robot with 0.1 s of delay that takes the model's inputs, and follows one plan of such `inputs`."""

    def __init__(self, robot, inputs, laser=None, discs=(), segments=(), **options):
        self.robot, self.laser = robot, laser or Laser(noise=0.01)
        self.discs, self.segments, self.people = list(discs), list(segments), None
        self.controller, self._actuators = Controller(robot, **options), Actuators(robot.input_rates, 0.1)
        self.state, self.time, self.has_laser = robot.start_state, 0.0, True
        self.commands, self.causes, self.places = [], [], []
        self.follow(inputs)

    pose = property(lambda self: self.robot.pose_at(self.state))
    speeds = property(lambda self: np.array([math.hypot(*each[:2]) for each in self.commands]))

    def follow(self, inputs):
        inputs = np.array([*inputs, inputs[-1]], dtype=float)
        states = [self.state]
        for row in inputs[:-1]:
            states.append(self._step(states[-1], row))
        trace = Trace.of(self.robot, PERIOD * np.arange(len(inputs)), np.hstack([states, inputs]))
        self.controller.follow(PlanCommand("one", self.time, "map", self.robot, trace, math.inf))
        return self

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            if self.has_laser:
                self.controller.add_scan(self.laser.scan(self.pose, self.discs, self.segments))
            if self.people:
                self.controller.set_obstacles(self.people(self.time), self.time)
            self.commands.append(self._tick())
            self.causes.append(self.controller.braking_cause)
            self.places.append(complex(*self.pose[:2]))
            self.time += PERIOD
        return self

    def _tick(self):
        acting = self._actuators.values
        twist = command_from_dynamics(self.robot, self.state, acting, 0.0)[:3]
        measured = Measurement(self.time, "map", self.pose, twist)
        inputs, base = self.controller.step(measured, PERIOD, np.append(self.state, acting))
        self.state = self._step(self.state, self._actuators.advance(np.array(inputs), PERIOD))
        return base

    def _step(self, state, inputs):
        return self.robot.dynamics.step(state[None], inputs[None], np.array([PERIOD]))[0]


class VelocityDrive(Drive):
    """The same on a base that takes velocities, and brakes no harder than the model does."""

    def __init__(self, robot, inputs, **keys):
        super().__init__(robot, inputs, **keys)
        self._actuators = Actuators(np.array([min(robot.kinematic_limits.acceleration, 2)] * 2 + [9]), 0.1)

    def _tick(self):
        base = self.controller.step(
            Measurement(self.time, "map", self.pose, tuple(self._actuators.values)), PERIOD
        ).base
        twist = self._actuators.advance(np.array(base[:3]), PERIOD)
        self.state = self.robot.placed(self.state, self.pose.advanced(twist, PERIOD))
        return base


@pytest.mark.parametrize("kind", [Drive, VelocityDrive])
@pytest.mark.parametrize(
    ("robot", "inputs"),
    [
        (BASE, ramp(2.0)),
        (BASE.replace(rate_limits={}), ramp(1.5)),
        (BASE.replace(rate_limits={"v": 0.5}), [(min(0.04 * k, 1.2), 0) for k in range(60)]),
        (CAR, [(min(0.08 * k, 1.5), 0.05) for k in range(60)]),
        (POINT_MASS, push(1.2, 0)),
        (POINT_MASS, push(1.2, 0.5)),
        (POINT_MASS.replace(rate_limits={"ax": 4, "ay": 4}), push(1, 0)),
        (ROBOTS["car"], push(0.9, 0)),
        (ROBOTS["wheels"], [(0.9, 0.9)] * 60),
        (ROBOTS["omni"], [(0.9, 0.4, 0)] * 60),
    ],
    ids=lambda each: getattr(getattr(each, "model", None), "name", ""),
)
def test_every_model_stops_short_of_a_wall_and_stays_there(robot, inputs, kind):
    drive = kind(robot, inputs, segments=wall(2.2)).run(5)
    assert 0.005 < 2.2 - robot.radius - np.real(drive.places).max() < 0.2
    assert "laser sees" in drive.causes[-1]
    assert not any("emergency" in cause for cause in drive.causes)
    assert drive.speeds[-5:].max() < 0.02


def test_braking_keeps_the_rate_limit_and_does_not_chatter():
    speeds = Drive(BASE, ramp(2), segments=wall(4)).run(5.9).speeds
    changes = np.diff(speeds[np.flatnonzero(speeds > 1.95)[-1] :])
    assert changes.min() >= -0.2 - 1e-9
    assert changes.max() <= 0.01
    assert not speeds[-15:].any()


def test_a_lowered_command_keeps_its_curvature():
    robot = BASE.replace(rate_limits={})
    free = Drive(robot, [(1.5, 0.6)] * 9).run(0.1).commands[0]
    held = Drive(robot, [(1.5, 0.6)] * 9, segments=wall(0.7)).run(0.1).commands[0]
    assert 0 < held.v < 0.8 * free.v
    assert held.omega / held.v == pytest.approx(free.omega / free.v)


@pytest.mark.parametrize("seed", range(3))
def test_a_doorway_with_three_centimetres_a_side_is_passed_at_full_speed(seed):
    side = RADIUS + 0.03
    jambs = box(2, 3, side, 2) + box(2, 3, -2, -side)
    drive = Drive(BASE, ramp(1.5), Laser(noise=0.01, seed=seed), segments=jambs).run(3.5)
    assert drive.pose.x > 4
    assert not any(drive.causes)


def test_a_plan_that_bends_before_a_post_is_not_braked_for_it():
    inputs = ramp(1.5, steps=20) + [(1.5, min(0.35 * k, 1.4)) for k in range(1, 12)] + [(1.5, 1.4)] * 12
    places = np.array(Drive(BASE, inputs).run(3.2).places)
    beside = 1j * (places[26] - places[24]) / abs(places[26] - places[24]) * (RADIUS + 0.1 + 0.05)
    drive = Drive(BASE, inputs, discs=[(places[25] - beside, 0.1), (places[25] + beside, 0.1)]).run(3.2)
    assert not any(drive.causes)


def test_only_what_appears_within_the_braking_distance_brings_an_emergency_stop():
    for gap, is_emergency in ((1.5, False), (0.6, True)):
        drive = Drive(BASE, ramp(2)).run(2)
        drive.segments = wall(drive.pose.x + RADIUS + gap)
        drive.run(1)
        assert any("emergency" in cause for cause in drive.causes) == is_emergency
        assert (np.diff(drive.speeds).min() < -0.21) == is_emergency
        assert not is_emergency or not drive.speeds[20:25].any()


def test_a_robot_that_is_too_near_may_turn_on_the_spot_and_drive_away():
    drive = Drive(BASE, ramp(0.5), segments=wall(RADIUS + 0.012)).run(1)
    assert drive.pose.x == 0
    assert drive.follow([(0.05, 1.0)] * 30).run(1).pose.yaw > 0.6
    assert drive.pose.x == 0
    assert drive.run(0.8).follow(ramp(0.5)).run(2).pose.y > 0.5
    assert Drive(BASE, ramp(-0.5), segments=wall(RADIUS + 0.005)).run(2).pose.x < -0.7


def test_a_short_laser_sets_a_steady_speed_from_which_the_robot_can_stop():
    drive = Drive(BASE, ramp(2), Laser(range_max=1.0)).run(4)
    speed = drive.speeds[-1]
    assert 0.55 < 0.2 * speed + speed**2 / 4 < 1 - RADIUS
    assert np.ptp(drive.speeds[-15:]) < 0.08
    assert "not seen" in drive.causes[-1]


@pytest.mark.parametrize("degrees", [60, 180, 270])
def test_the_robot_reverses_only_where_it_has_just_been(degrees):
    laser = Laser(181, math.radians(degrees), mount=(0.2, 0, 0))
    assert Drive(BASE, ramp(-0.5), laser).run(1).pose.x == 0
    drive = Drive(BASE, ramp(0.8, steps=13) + [(0, 0)] * 9, laser).run(2)
    assert drive.pose.x > 0.7
    assert not any(drive.causes)
    assert -0.03 < drive.follow(ramp(-0.8)).run(3).pose.x < 0.2


def test_what_was_seen_long_ago_is_not_reversed_into():
    drive = Drive(BASE, ramp(0.8, steps=13) + [(0, 0)] * 9, Laser(181, math.pi)).run(8)
    before = drive.pose.x
    assert drive.follow(ramp(-0.5)).run(1).pose.x == before


def test_a_post_that_has_left_the_view_is_still_braked_for():
    laser, post = Laser(61, math.radians(60)), complex(1.2, 0.22)
    drive = Drive(BASE, ramp(0.5), laser, discs=[(post, 0.03)]).run(4)
    assert 0 < abs(drive.places[-1] - post) - RADIUS - 0.03 < 0.1


def test_missing_scans_brake_the_robot_until_they_come_again():
    drive = Drive(BASE, ramp(1), scan_timeout=0.3).run(1)
    drive.has_laser = False
    assert not any(drive.run(0.3).causes)
    assert drive.run(0.7).speeds[-1] == 0
    assert "no usable scan for over 0.3 s" in drive.causes[-1]
    assert np.diff(drive.speeds).min() >= -0.2 - 1e-9
    drive.has_laser = True
    assert drive.run(0.3).speeds[-1] > 0.5


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"ranges": [math.nan] * 360}, "no valid ray"), ({"stamp": 1e9}, "one clock")],
)
def test_a_robot_that_needs_scans_does_not_move_on_useless_ones(change, cause):
    drive = Drive(BASE, ramp(1), needs_scan=True)
    drive.has_laser = False
    assert not drive.run(0.2).speeds.any()
    drive.controller.add_scan(replace(Laser().scan((0, 0, 0)), **change))
    assert not drive.run(0.1).speeds.any()
    assert cause in drive.causes[-1]


def test_bad_input_is_refused_and_changes_no_command():
    drive = Drive(BASE, ramp(1)).run(0.5)
    with pytest.raises(TraceError, match="angle_increment"):
        drive.controller.add_scan(replace(Laser().scan((0, 0, 0)), angle_increment=0))
    with pytest.raises(TraceError, match="obstacle 'a': x"):
        drive.controller.set_obstacles([Obstacle("a", math.nan, 0)])
    assert drive.run(0.5).commands == Drive(BASE, ramp(1)).run(1).commands


def test_a_late_scan_is_placed_where_it_was_taken():
    drive, taken = Drive(BASE, ramp(2)), []
    drive.has_laser = False
    for _ in range(50):
        taken.append(drive.laser.scan(drive.pose, segments=wall(5), stamp=drive.time))
        drive.controller.add_scan(taken[max(len(taken) - 4, 0)])
        drive.run(PERIOD)
    assert 0.005 < 5 - RADIUS - drive.pose.x < 0.1


@pytest.mark.parametrize("seed", range(6))
def test_the_robot_never_moves_towards_a_reported_obstacle_that_it_touches(seed):
    random = np.random.default_rng(seed)
    velocity = random.uniform(0.3, 1.3) * np.exp(1j * random.uniform(1, 5.3))
    drive = Drive(BASE, ramp(1))
    drive.has_laser = False

    def place(time):
        return 2.2 + velocity * (time - 2.5)

    drive.people = lambda time: [
        Obstacle("a", place(time).real, place(time).imag, velocity.real, velocity.imag)
    ]
    places = np.array(drive.run(5.5).places)
    offsets = place(PERIOD * np.arange(2, len(places) + 1)) - places[1:]
    closing = (np.diff(places) / PERIOD * np.exp(-1j * np.angle(offsets))).real
    assert closing[np.abs(offsets) < RADIUS + 0.3].max(initial=0) < 0.1
    assert any("tracked obstacle" in cause for cause in drive.causes)
    assert drive.speeds[-1] > 0.5


def test_a_reported_obstacle_that_walks_ahead_is_followed_and_a_silent_one_expires():
    drive = Drive(BASE, ramp(1))
    drive.has_laser, drive.people = False, lambda time: [Obstacle("a", 0.9 + time, 0, 1, 0)]
    assert not any(drive.run(2).causes)
    standing = Obstacle("a", drive.pose.x + 1.2, 0)
    drive.people = lambda _: [standing]
    assert drive.run(2).speeds[-1] == 0
    drive.people = None
    assert drive.run(0.8).speeds[-1] == 0 < drive.run(0.5).speeds[-1]


def test_a_jump_of_the_pose_takes_the_last_scan_with_it():
    drive = Drive(BASE, ramp(0.5), segments=wall(RADIUS + 0.03)).run(0.5)
    drive.state, drive.has_laser = drive.robot.placed(drive.state, Pose(5, 5, 1)), False
    assert not drive.follow(ramp(0.5)).run(0.4).speeds.any()
    assert "laser sees" in drive.causes[-1]
