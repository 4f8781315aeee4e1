"""The `simulation` section: how it is read, what is sensed of it, and how contacts are judged."""

import math

import numpy as np
import pytest
import shapely

from stl_planner import MissionError, Trace, load_mission, plan, simulate
from stl_planner.geometry.pose import Pose
from stl_planner.io.mission_file import parse_mission
from stl_planner.resources import mission_path
from stl_planner.simulation.contacts import contacts_of
from stl_planner.simulation.ray_casting import cast_rays
from stl_planner.simulation.sensors import Sensors
from stl_planner.world.scenario import Laser, Scenario

AISLE = """
robot: {model: unicycle, radius: 0.2, limits: {v: [0, 1], omega: [-1, 1]}}
spec: eventually[0,6] x >= 3
simulation:
"""
CRATE = "crate: {box: {x: [1.5, 2], y: [-0.3, 0.3]}"


def aisle(*lines):
    return parse_mission(AISLE + "".join(f"  {line}\n" for line in lines))


def along_x(speed, seconds=6):
    """One step, so that every contact lies between two samples."""
    return Trace(
        [0, seconds],
        {"x": [0, speed * seconds], "y": [0, 0], "theta": [0, 0]},
        {"v": [speed] * 2, "omega": [0, 0]},
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("lazer: {}", "did you mean 'laser'"),
        ("laser:", "write 'laser: {}'"),
        ("laser: {field_of_view: 270}", "must be in radians"),
        ("laser: {rays: 2.5}", "rays must be a whole number"),
        ("laser: {range: 0}", "range must be a positive"),
        ("laser: {noise: -1}", "noise must be in metres"),
        ("obstacles: [{box: {x: [1, 2], y: [0, 1]}}]", "give each one a name"),
        ("obstacles: {crate: {from: 3}}", "exactly one of"),
        (f"obstacles: {{{CRATE}, untill: 3}}}}", "did you mean 'until'"),
        (f"obstacles: {{{CRATE}, from: 5, until: 3}}}}", "less than 'until', not 5 and 3"),
        ("people: {ada: {radius: 1}}", "'path' is missing"),
        ("people: {ada: {path: []}}", "at least one row"),
        ("people: {ada: {path: [[1, 2]]}}", r"expected 3 numbers, \[t, x, y\]"),
        ("people: {ada: {path: [[0, 1, 1]], radius: 0}}", "radius must be a positive"),
        ("people: {ada: {path: [[2, 0, 0], [2, 1, 1]]}}", "times must rise"),
        ("people: {ada: {path: [[0, 0, 0], [4, 1, 1]], period: 3}}", "shorter than the path"),
        ("people: {ada: {path: [[0, 0, 0], [4, 1, 1]], period: 4}}", "must end where it begins"),
    ],
)
def test_a_bad_section_is_refused_with_its_line_and_cause(line, cause):
    with pytest.raises(MissionError, match=f"line 5: .*{cause}"):
        aisle(line)


def test_the_planner_does_not_read_it():
    assert aisle("people: {}").simulation is None
    blocked, bare = plan(aisle("laser: {}", f"obstacles: {{{CRATE}}}}}")), plan(aisle())
    assert np.array_equal(blocked.states["x"], bare.states["x"])


@pytest.mark.parametrize(
    ("period", "time", "expected"),
    [
        ("", 0, (1, 0)),
        ("", 3, (2, 1)),
        ("", 11, (1, 0)),
        (", period: 8", 6, (2, -0.5)),
        (", period: 8", 11, (2, 1)),
    ],
)
def test_without_a_laser_people_are_reported_on_their_timetable(period, time, expected):
    sensors = Sensors(
        aisle(f"people: {{ada: {{radius: 0.4, path: [[2, 1, 5], [4, 3, 5], [8, 1, 5]]{period}}}}}")
    )
    (ada,) = sensors.obstacles(time)
    assert (ada.id, ada.y, ada.vy, ada.radius) == ("ada", 5, 0, 0.4)
    assert (ada.x, ada.vx) == pytest.approx(expected)
    assert sensors.scan(time, Pose()) is None


def test_the_laser_sees_what_is_there_at_that_time_within_its_view():
    sensors = Sensors(
        aisle(
            f"laser: {{rays: 3, field_of_view: {math.pi}, range: 4, noise: 0}}",
            f"obstacles: {{{CRATE}, from: 1, until: 2}}}}",
            "people: {ada: {path: [[0, 0, 2], [4, 0, 6]]}}",
        )
    )
    seen = [sensors.scan(time, Pose()).ranges.tolist() for time in (0, 1, 3)]
    assert np.allclose(seen, [[np.inf, np.inf, 1.75], [np.inf, 1.5, 2.75], [np.inf] * 3])
    assert sensors.scan(1, Pose(yaw=math.pi / 2)).ranges == pytest.approx([1.5, 2.75, np.inf])
    assert sensors.obstacles(0) is None


def test_the_laser_ends_at_the_map_s_walls_with_the_stated_noise():
    office = load_mission(mission_path("delivery"))
    exact, noisy = (
        Sensors(office.replace(simulation=Scenario(Laser(2000, range=20, noise=noise)))).scan(
            0, Pose(3, 3, 1)
        )
        for noise in (0, 0.02)
    )
    directions = np.exp(1j * (1 + exact.angle_min + exact.angle_increment * np.arange(2000)))
    for beyond, is_blocked in ((-1e-6, False), (1e-6, True)):
        ends = 3 + 3j + (exact.ranges + beyond) * directions
        assert set(office.map.blocks(np.column_stack([ends.real, ends.imag]))) == {is_blocked}
    assert np.std(noisy.ranges - exact.ranges) == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_ray_casting_agrees_with_shapely(seed):
    random = np.random.default_rng(seed)
    ends = random.uniform(-6, 6, (25, 1, 2)) + random.uniform(-2, 2, (25, 2, 2))
    angles = random.uniform(-9, 9) + np.linspace(0, random.uniform(1, 6.2), 90)
    rays = shapely.linestrings([[(0, 0), (5 * math.cos(a), 5 * math.sin(a))] for a in angles])
    expected = shapely.distance(
        shapely.Point(0, 0), shapely.intersection(rays, shapely.multilinestrings(ends))
    )
    assert cast_rays(0j, angles, ends @ [1, 1j], 5) == pytest.approx(np.nan_to_num(expected, nan=np.inf))


@pytest.mark.parametrize(
    ("line", "speed", "expected"),
    [
        (f"obstacles: {{{CRATE}}}}}", 1, [(1.3, True)]),
        (f"obstacles: {{{CRATE}, until: 1}}}}", 1, []),
        (f"obstacles: {{{CRATE}, from: 3}}}}", 1, []),
        ("obstacles: {post: {circle: {center: [2, 0.31], radius: 0.1}}}", 1, []),
        ("people: {stands: {path: [[0, 2, 0]]}}", 1, [(1.55, True)]),
        ("people: {stands: {path: [[0, 0.6, 0]]}}", 0.05, [(3, True)]),
        ("people: {comes: {path: [[0, 3, 0], [6, -3, 0]]}}", 0.5, [(1.7, True)]),
        ("people: {comes: {path: [[0, 3, 0], [6, -3, 0]]}}", 0, [(2.55, False)]),
        ("people: {overtakes: {path: [[0, -1, 0], [6, 8, 0]]}}", 0.5, [(0.55, False)]),
    ],
)
def test_contacts_are_found_between_samples_with_who_is_at_fault(line, speed, expected):
    found = [(contact.time, contact.at_fault) for contact in contacts_of(aisle(line), along_x(speed))]
    assert found == [(pytest.approx(time, abs=0.06), at_fault) for time, at_fault in expected]


def test_a_robot_that_runs_into_what_it_cannot_see_has_violated_its_mission():
    result = simulate(aisle(f"obstacles: {{{CRATE}}}}}"))
    assert result.status == "violated"
    assert result.states["x"].max() > 3
    assert result.robustness == pytest.approx(-0.45, abs=0.03)
    assert result.message.startswith("the robot ran into 'crate' at ")


@pytest.mark.slow
def test_the_bundled_example_passes_its_box_and_gives_way_to_its_person():
    mission = load_mission(mission_path("busy-delivery"))
    result = simulate(mission, duration=27)
    assert result.status == "undecided"
    assert result.states["x"][-1] > 6.5
    assert contacts_of(mission, result.trace) == []
