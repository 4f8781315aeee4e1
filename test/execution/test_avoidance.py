"""Drives among things and people that the mission does not have. The true motion is judged."""

import math

import numpy as np
import pytest

from stl_planner import Box, Circle, Mission, Robot
from stl_planner.execution.status import ErrorCode
from test.support import models
from test.support.floor import PERIOD, Floor, Person, unicycle
from test.support.laser import Laser, box

CRATE = box(3, 3.8, -0.5, 0.4)
CROSSING = Person([(0, 4, -4.6), (9, 4, 4.4)])
ONCOMING = Person([(0, 9, 0), (11, -2, 0)])
ROBOTS = {
    "unicycle": unicycle(),
    "no rate limits": unicycle(rate_limits={}),
    "car": Robot(
        "car",
        wheelbase=0.5,
        radius=0.3,
        limits={"v": (-0.5, 1), "steer": (-0.6, 0.6)},
        rate_limits={"v": 1, "steer": 2},
    ),
    "double integrator": Robot(
        "double_integrator", radius=0.3, limits=dict.fromkeys(("vx", "vy", "ax", "ay"), (-1, 1))
    ),
    "a user's": Robot(models.Wheels(), radius=0.3, limits={"left": (-1, 1), "right": (-1, 1)}),
}


def errand(spec="eventually[0,20] goal", robot=ROBOTS["unicycle"], **regions):
    return Mission(spec, robot, regions={"goal": Circle((7, 0), 0.5), **regions})


def sign_changes(values, least):
    return np.count_nonzero(np.diff(np.sign(values[np.abs(values) > least])))


@pytest.mark.parametrize("name", ROBOTS)
def test_every_model_drives_round_a_crate_that_it_would_hit(name):
    floor = Floor(errand(robot=ROBOTS[name]), Laser(noise=0.01), CRATE).run()
    assert floor.has_succeeded
    assert floor.least_gap > 0.1
    assert floor.has_said("going round an obstacle at (3.0, ")


@pytest.mark.parametrize("laser", [None, Laser(noise=0.01)], ids=["tracks", "laser"])
@pytest.mark.parametrize("person", [CROSSING, ONCOMING], ids=["crossing", "oncoming"])
def test_a_walker_is_passed_with_room_and_without_dithering(person, laser):
    floor = Floor(errand(), laser, people=[person]).run()
    assert floor.has_succeeded
    assert floor.least_gap > 0.2
    assert floor.has_said("a moving obstacle")
    assert sign_changes(np.diff(floor.points.imag) / PERIOD, 0.1) <= 2


def test_those_walkers_are_hit_by_a_robot_that_is_not_told_of_them():
    floor = Floor(errand()).run()
    for person in (CROSSING, ONCOMING):
        assert min(abs(person.at(PERIOD * k) - point) for k, point in enumerate(floor.points)) < 0.5


@pytest.mark.parametrize(("crosses_at", "is_ahead"), [(4.0, False), (8.0, True)])
def test_it_passes_ahead_of_a_late_walker_and_behind_an_early_one(crosses_at, is_ahead):
    person = Person([(crosses_at - 10, 4, -10), (crosses_at + 10, 4, 10)])
    floor = Floor(errand(), people=[person]).run()
    passing = int(np.argmax(floor.points.real >= 4))
    assert floor.has_succeeded
    assert (person.at(PERIOD * passing).imag < floor.points[passing].imag) == is_ahead


def test_a_stream_of_people_does_not_freeze_the_robot():
    people = [Person([(0, x, -2.2 * k - x), (40, x, 40 - 2.2 * k - x)]) for k in range(16) for x in (3, 4.5)]
    floor = Floor(errand("eventually[0,25] goal"), people=people).run()
    assert floor.has_succeeded


def test_with_nothing_in_the_way_it_drives_as_a_blind_robot_does():
    blind, seeing = (Floor(errand(), laser, box(-2, 10, -3, 3)).run() for laser in (None, Laser()))
    assert seeing.has_succeeded
    np.testing.assert_allclose(seeing.points, blind.points, atol=1e-6)


def test_a_detour_keeps_out_of_a_region_and_keeps_a_speed_limit():
    spec = "eventually[0,30] goal and always not lab and always (slow implies v <= 0.4)"
    mission = errand(spec, lab=Box((2, 5), (0.5, 3)), slow=Box((2.5, 4.5), (-4, 4)))
    floor = Floor(mission, Laser(noise=0.01), box(3, 3.8, -0.9, 0.1)).run()
    assert floor.has_succeeded
    assert floor.points.imag.min() < -1.2


def test_a_dead_end_is_left_without_a_map():
    trap = [(2 + 1.5j, 4.5 + 1.5j), (4.5 + 1.5j, 4.5 - 1.5j), (4.5 - 1.5j, 2 - 1.5j)]
    assert Floor(errand("eventually[0,35] goal"), Laser(range_max=2.0, noise=0.01), trap).run().has_succeeded


def test_a_short_laser_bounds_the_speed_of_the_plan():
    robot = unicycle(limits={"v": (0, 2), "omega": (-2, 2)})
    floor = Floor(errand(robot=robot), Laser(range_max=1.0)).run()
    fastest = floor.speeds.max()
    assert floor.has_succeeded
    assert fastest > 0.5
    assert fastest**2 / 2 + 0.2 * fastest < 1.0 - robot.radius
    assert ErrorCode.BLOCKED not in {report.code for report in floor.reports}


def test_with_a_laser_that_faces_forwards_it_turns_where_it_would_reverse():
    mission = errand("eventually[0,12] goal", goal=Circle((-1.2, 0), 0.5)).replace(pace="thrifty")
    all_round, forwards = (Floor(mission, Laser(view=view)).run() for view in (math.tau, math.pi))
    assert np.array(all_round.rows)[:, 3].min() < -0.05
    assert np.array(forwards.rows)[:, 3].min() > -0.01
    assert forwards.has_succeeded


def test_a_visit_and_a_wait_are_kept_between_two_detours():
    spec = "eventually[0,15] always[0,2] goal and eventually[18,35] home"
    floor = Floor(errand(spec, home=Circle((0, 0), 0.5)), Laser(noise=0.01), CRATE, pose_noise=0.01).run()
    assert floor.has_succeeded


def test_a_moving_region_is_still_met_after_a_detour():
    cart = Circle((7, -2), 0.6).moving([(0, 0, 0), (20, 0, 4)])
    assert Floor(errand("eventually[0,20] cart", cart=cart), Laser(noise=0.01), CRATE).run().has_succeeded


def test_the_exact_method_avoids_too():
    floor = Floor(errand(), Laser(noise=0.01), CRATE, options={"method": "exact"}).run()
    assert floor.has_succeeded
