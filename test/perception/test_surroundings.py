"""The obstacle layer and the tracks, against the truth."""

import math

import numpy as np
import pytest

from stl_planner import Obstacle
from stl_planner.execution.pose_history import PoseHistory
from stl_planner.geometry.measurement import Measurement
from stl_planner.geometry.pose import STILL, Pose
from stl_planner.perception import obstacle_layer
from stl_planner.perception.obstacle import Report, Tracks
from stl_planner.perception.obstacle_layer import RESOLUTION
from stl_planner.perception.scan import checked_scan
from stl_planner.perception.surroundings import Surroundings
from test.support.laser import Laser, box
from test.support.rig import room
from test.support.shared import shared_file


class Watcher:
    """A robot that senses. Its `discs` are a function of the time, or a list."""

    def __init__(self, discs=(), segments=(), laser=None, pose=(0, 0, 0), noise=0.0, walls=None, period=0.1):
        self.discs, self.segments, self.laser = discs, segments, laser or Laser(noise=0.01)
        self.pose, self.noise, self.walls, self.period = Pose(*pose), noise, walls, period
        self.around, self.time, self.seen = Surroundings(), -period, []
        self._poses, self._random = PoseHistory(), np.random.default_rng(0)

    points = property(lambda self: self.around.layer.points)
    tracks = property(lambda self: self.around.tracks)
    ids = property(lambda self: {name for tracks in self.seen for name in tracks.ids})

    def run(self, seconds, twist=STILL):
        for _ in range(round(seconds / self.period)):
            self.time, self.pose = self.time + self.period, self.pose.advanced(twist, self.period)
            reading = Pose(*(self.pose + self._random.normal(0, self.noise, 3)))
            self._poses.add(Measurement(self.time, "map", reading, twist))
            self._poses.update()
            discs = self.discs(self.time) if callable(self.discs) else self.discs
            scan = checked_scan(self.laser.scan(self.pose, discs, self.segments))
            self.around.time = self.time
            self.around.add_scan(self._poses.placed(scan, 0.2), self.walls)
            self.seen.append(self.tracks)
        return self


def walker(start, velocity, radius=0.28, until=math.inf):
    return lambda time: [(start + velocity * min(time, until), radius)]


def distances(points, others):
    return np.abs(np.asarray(points)[:, None] - others).min(axis=1)


# The layer


@pytest.mark.parametrize(("noise", "most"), [(0.0, 0.02), (0.02, 0.03)])
def test_noise_does_not_thicken_the_sides_of_a_gap(noise, most):
    posts = np.array([complex(x, y) for x in np.arange(2, 3, 0.15) for y in (-0.385, 0.385)])
    watcher = Watcher([(post, 0.075) for post in posts], noise=noise).run(2, (0.8, 0, 0)).run(4, (0.2, 0, 0))
    assert distances(watcher.around.layer.near(2.4, 0.8), posts).max() < 0.075 + most
    assert distances(posts, watcher.points).max() < 0.11
    cells = np.floor(watcher.points.real / RESOLUTION) + 1j * np.floor(watcher.points.imag / RESOLUTION)
    assert len(np.unique(cells)) > 0.95 * len(cells)


def test_rays_clear_what_is_taken_away_and_leave_what_they_cannot_see():
    watcher = Watcher(segments=box(3, 3.6, -0.5, 0.5) + box(-2, -1.5, -0.3, 0.3), laser=Laser(181, math.pi))
    watcher.run(2, (0.1, 0, math.pi))
    assert len(watcher.around.layer.near(3, 1)) > 10
    watcher.segments = []
    watcher.run(0.3)
    assert len(watcher.points) > 5
    assert watcher.points.real.max() < -1


def test_a_thin_post_is_not_wiped_by_the_rays_that_pass_it():
    watcher = Watcher([(1 + 0.2j, 0.012)]).run(0.3)
    for _ in range(30):
        assert len(watcher.run(0.1, (-1.5, 0, 0.13)).around.layer.near(1 + 0.2j, 0.05))
    watcher.discs = []
    assert not len(watcher.run(3, (1.5, 0, -0.13)).points)


def test_mapped_walls_are_not_marked_and_what_is_out_of_sight_is_forgotten_only_with_a_map():
    walls, sides = room(((3, 4), (-2, 8))).static, box(3, 4, -2, 8) + box(1, 1.4, -0.2, 0.2)
    mapped, mapless = (Watcher(segments=sides, walls=each, noise=0.02).run(2) for each in (walls, None))
    assert 0.9 < mapped.points.real.min() < mapped.points.real.max() < 1.5 < mapless.points.real.max()
    for watcher in (mapped, mapless):
        watcher.laser, watcher.period = Laser(91, math.pi / 2, mount=(0, 0, math.pi)), 10
        assert len(watcher.run(50).points)
        assert bool(len(watcher.run(20).points)) == (watcher is mapless)


def test_far_marks_are_stored_and_found_again_within_a_bound(monkeypatch):
    monkeypatch.setattr(obstacle_layer, "_MOST_STORED", 1500)
    watcher = Watcher(segments=[(-9 + 2j, 900 + 2j)], period=1).run(40, (2, 0, 0))
    assert len(watcher.around.layer.near(10 + 2j, 1)) > 10
    count = len(watcher.run(60, (2, 0, 0)).points)
    assert len(watcher.run(60, (2, 0, 0)).points) < 1.1 * count < 2800
    assert not len(watcher.around.layer.near(10 + 2j, 1))
    watcher.segments = []
    assert not len(watcher.run(30, (-2, 0, 0)).around.layer.near(watcher.pose.x + 20, 10))


def test_the_sight_is_that_of_the_laser_as_it_is_mounted():
    assert Watcher().run(0.1).around.sight == (8, True)
    assert Watcher(laser=Laser(271, 4.7, 5, mount=(0.2, 0, 0))).run(0.1).around.sight == (5.2, False)
    assert not Watcher(segments=[(-0.1 - 0.1j, -0.1 + 0.1j)]).run(0.1).around.sight.sees_behind


# The tracks


@pytest.mark.parametrize("direction", [1, 1j, -1, np.exp(2.5j)])
@pytest.mark.parametrize("radius", [0.2, 0.3, 0.55])
def test_a_walker_has_a_usable_velocity_by_the_third_scan_and_leaves_no_trail(direction, radius):
    watcher = Watcher(walker(3.5 + 1j, 1.2 * direction, radius)).run(0.3, (1, 0, 0.5))
    assert watcher.tracks.velocities == pytest.approx([1.2 * direction], abs=0.3)
    tracks = watcher.run(0.7, (1, 0, 0.5)).tracks
    assert tracks.positions == pytest.approx([watcher.discs(watcher.time)[0][0]], abs=0.04)
    assert tracks.radii == pytest.approx([radius], abs=0.04)
    assert (len(watcher.ids), len(watcher.points)) == (1, 0)


@pytest.mark.parametrize(
    "keys",
    [
        {"laser": Laser(1440, noise=0.01), "period": 0.025},
        {"laser": Laser(noise=0.03)},
        {"laser": Laser(181, math.pi, noise=0.01, mount=(0.2, 0.1, 0.2)), "period": 0.2},
        {"noise": 0.02},
    ],
)
def test_other_lasers_and_noisy_poses_give_the_walker_and_nothing_else(keys):
    watcher = Watcher(walker(3 + 1.5j, -1j), box(-2, 5, -3, 3) + box(1, 1.5, 2, 2.5), **keys).run(
        2, (0.5, 0, 0)
    )
    assert watcher.tracks.velocities == pytest.approx([-1j], abs=0.3)
    assert len(watcher.ids) == 1
    assert not len(watcher.around.layer.near(3, 1.6))


@pytest.mark.parametrize("beside", [0.55, 0.55j])
def test_two_who_walk_side_by_side_are_two_tracks(beside):
    first, second = (walker(2 - 2j + offset, 1j * beside / 0.55, 0.27) for offset in (0, beside))
    watcher = Watcher(lambda time: first(time) + second(time)).run(1)
    truth = np.array([centre for centre, _ in watcher.discs(watcher.time)])
    assert len(watcher.ids) == 2
    assert distances(truth, watcher.tracks.positions).max() < 0.06


@pytest.mark.parametrize("direction", [1j, -1, np.exp(2j)])
def test_a_pair_of_legs_is_one_track(direction):
    def legs(time):
        centre, swing = 4 - 1j + direction * time, 0.25 * math.sin(5.5 * time) + 0.1j
        return [(centre + side * swing * direction, 0.06) for side in (1, -1)]

    watcher = Watcher(legs, laser=Laser(720, noise=0.01)).run(2.5)
    assert len(watcher.ids) == 1
    assert watcher.tracks.positions == pytest.approx([4 - 1j + direction * watcher.time], abs=0.15)
    assert watcher.tracks.velocities == pytest.approx([direction], abs=0.4)
    assert len(watcher.points) <= 2


def test_a_walker_keeps_its_id_behind_a_pillar_and_is_dropped_behind_a_wall():
    watcher = Watcher(walker(4 - 2j, 1.2j), [*box(2, 2.3, -0.25, 0.25), (2 + 1j, 2 + 5j)]).run(3)
    assert all(len(tracks.ids) == 1 for tracks in watcher.seen[3:])
    assert len(watcher.ids) == 1
    assert len(watcher.run(1).tracks.ids) == 1
    assert not watcher.run(0.8).tracks.ids


def test_someone_who_stood_and_then_walks_and_stops_moves_from_the_layer_to_a_lasting_track():
    watcher = Watcher(lambda time: [(3 + 1j - min(max(time - 1, 0), 1.5), 0.28)]).run(1)
    assert len(watcher.points) > 5
    assert not watcher.ids
    assert watcher.run(5).tracks.velocities == pytest.approx([0], abs=0.1)
    assert (len(watcher.ids), len(watcher.points)) == (1, 0)


def test_a_box_that_is_put_down_is_marked_and_is_no_track():
    watcher = Watcher(lambda time: [(2, 0.3)] * (time > 1)).run(2)
    assert not watcher.ids
    assert len(watcher.points) > 5


@pytest.mark.parametrize("noise", [0.0, 0.02])
@pytest.mark.parametrize("seed", range(3))
def test_clutter_that_is_seen_from_a_fast_robot_gives_no_track(seed, noise):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 8, 60) + 1j * random.uniform(0.8, 3, 60) * random.choice([-1, 1], 60)
    discs = list(zip(places, random.choice([0.02, 0.075, 0.075, 0.3], 60), strict=True))
    watcher = Watcher(discs, [*box(-1, 9, -3.5, 3.5), (3 + 0.6j, 4 + 0.6j)], pose=(0, 0, -0.2), noise=noise)
    for turn in (0.8, -0.8, 0.8):
        watcher.run(0.5, (2, 0, turn)).run(0.5, (2, 0, -turn / 2))
    assert not watcher.ids


def test_a_reported_obstacle_is_neither_marked_nor_tracked_twice_and_it_coasts_and_expires():
    watcher = Watcher(walker(3, 1j)).run(0.5)
    watcher.around.set_obstacles(Report(Tracks.of([Obstacle("a", 3, 0.2, 0, 1)]), 0.2))
    assert watcher.run(0.7).tracks.ids == ("a",)
    assert watcher.tracks.positions == pytest.approx([3 + 1.1j])
    assert not len(watcher.points)
    assert watcher.run(0.5).tracks.ids[0].startswith("scan/")


def test_a_correction_of_the_pose_moves_the_layer_and_the_tracks():
    watcher, shift = Watcher(walker(3, 1j), box(1, 2, -2, -1)).run(1), Pose(1, 0, math.pi / 2)
    points, tracks = watcher.points, watcher.tracks
    watcher.around.shift(shift)
    assert watcher.points == pytest.approx(1 + 1j * points)
    assert watcher.tracks.positions == pytest.approx(1 + 1j * tracks.positions)
    assert watcher.tracks.velocities == pytest.approx(1j * tracks.velocities)


def test_a_recorded_crowd_is_tracked_and_all_that_is_near_is_a_track_or_marked():
    rows = np.loadtxt(shared_file("people/students03.csv"), delimiter=",", skiprows=1)
    walks = [rows[rows[:, 1] == person] for person in np.unique(rows[:, 1])]

    def people(time, lag=0.0):
        present = [walk for walk in walks if walk[0, 0] <= 60 + time <= walk[-1, 0]]
        return np.array([np.interp(60 + time - lag, walk[:, 0], walk[:, 2:] @ [1, 1j]) for walk in present])

    x, y = np.median(rows[:, 2:], axis=0)
    watcher = Watcher(lambda time: [(each, 0.27) for each in people(time)], pose=(x - 3, y, 0)).run(1)
    misses, errors = [], []
    for _ in range(50):
        tracks, here = watcher.run(0.1, (1, 0, 0)).tracks, complex(*watcher.pose[:2])
        places = people(watcher.time)
        velocities = (places - people(watcher.time, 0.1)) / 0.1
        scan = watcher._poses.placed(watcher.laser.scan(watcher.pose, watcher.discs(watcher.time)), 0.2)
        near = scan.hits[scan.ranges < 2]
        assert (tracks.contain(near, 0.12) | (distances(near, np.append(watcher.points, 99)) < 0.1)).all()
        is_clear = (np.abs(scan.hits[:, None] - places) < 0.31).sum(axis=0) >= 5
        for index in np.flatnonzero(is_clear & (np.abs(places - here) < 5) & (np.abs(velocities) > 0.3)):
            nearest = np.abs(tracks.positions - places[index]).argmin()
            misses.append(abs(tracks.positions[nearest] - places[index]) > 0.15)
            errors.append(abs(tracks.velocities[nearest] - velocities[index]))
    assert len(misses) > 200
    assert np.mean(misses) < 0.1
    assert np.median(errors) < 0.12
