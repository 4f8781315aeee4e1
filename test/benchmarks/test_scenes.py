"""The instruments of the suites with a laser and people: the ray caster, the tracks and the judge."""

import argparse
import math

import numpy as np
import pytest
import shapely

from benchmarks import barn, crowd_load, crowds, dynabarn, laser, scene
from benchmarks.contacts import Contact, ContactJudge
from benchmarks.scene import Mover, Scene, repeated
from benchmarks.scene_picture import save_scene_picture
from benchmarks.scene_runs import SceneScore, Sensors, drive, reach_trial, tracks
from test.support.shared import shared_file


def walker(times, points):
    return Mover("walker", np.array(times, dtype=float), np.array(points, dtype=complex), 0.25)


def contacts_of(world, speed):
    """Of a robot of 0.3 m that drives along x for 6 s."""
    judge = ContactJudge(world, 0.3)
    for tick in range(60):
        times = 0.1 * tick + 0.025 * np.arange(5)
        judge.follow(times, speed * times + 0j)
    return judge.contacts


def test_the_laser_agrees_with_a_geometry_library():
    random, pose = np.random.default_rng(0), (0.3, -0.2, 2.5)
    posts = random.uniform(1, 12, 40) * np.exp(1j * random.uniform(0, math.tau, 40))
    world = Scene(posts, 0.2, [(3 - 2j, 3.5 + 6j)], [walker([0, 2], [-1, -1 + 2j])])
    discs = [shapely.Point(p.real, p.imag).buffer(0.2, 256) for p in posts]
    solid = shapely.union_all([*discs, shapely.box(3, -2, 3.5, 6), shapely.Point(-1, 1).buffer(0.25, 256)])
    angles = pose[2] + np.radians(np.arange(-180, 180))
    rays = [shapely.LineString([pose[:2], pose[:2] + 10 * np.array([np.cos(a), np.sin(a)])]) for a in angles]
    expected = shapely.distance(shapely.Point(pose[:2]), shapely.intersection(rays, solid))
    hits = np.isfinite(expected)
    assert 100 < hits.sum() < 300
    assert laser.true_ranges(world, 1.0, pose) == pytest.approx(np.where(hits, expected, np.inf), abs=1e-3)
    errors = laser.measured_ranges(world, 1.0, pose, random)[hits] - expected[hits]
    assert errors.std() == pytest.approx(0.01, rel=0.2)


def test_tracks_know_nothing_of_the_future():
    world = Scene(movers=repeated(walker([1, 2, 3], [0, 1, 1 + 5j]), 4, 8))
    assert tracks(world, 0.9) == tracks(world, 3.1) == []
    (first,), (turning,), (again,) = (tracks(world, time) for time in (1, 2, 6))
    assert (first.vx, first.vy, turning.x, turning.vx, turning.vy) == pytest.approx((0, 0, 1, 1, 0))
    assert first.id == turning.id != again.id


@pytest.mark.parametrize(
    ("world", "speed", "faults"),
    [
        pytest.param(Scene([3 + 0.36j], 0.05), 1, [], id="a post is passed"),
        pytest.param(Scene([3.025 + 0.3499j], 0.05), 2, [True], id="a post is grazed between samples"),
        pytest.param(Scene(walls=[(3 - 1j, 3.5 + 1j)]), 1, [True], id="a wall"),
        pytest.param(Scene(movers=[walker([0, 6], [6, 0])]), 0.15, [True], id="head on"),
        pytest.param(Scene(movers=[walker([0, 6], [6, 0])]), 0.05, [False], id="head on, creeping"),
        pytest.param(Scene(movers=[walker([0, 6], [-2, 10])]), 1, [False], id="from behind"),
        pytest.param(Scene(movers=[walker([1.2, 6], [3, 3])]), 1, [False], id="just appeared"),
        pytest.param(Scene(movers=[walker([0.8, 6], [3, 3])]), 1, [True], id="appeared in time"),
        pytest.param(Scene(movers=[walker([0, 2], [3, 3])]), 1, [], id="gone"),
    ],
)
def test_the_judge_counts_each_contact_once_and_assigns_the_fault(world, speed, faults):
    assert [contact.is_at_fault for contact in contacts_of(world, speed)] == faults


def test_barns_score_is_clipped_and_needs_an_arrival_without_contact():
    def points(arrival, *contacts):
        return barn.points(SceneScore(arrival, list(contacts), 0.1, True, ""), 12.0)

    assert [points(time) for time in (8, 15, 90, math.inf)] == pytest.approx([0.5, 0.4, 0.125, 0])
    assert points(8, Contact(1.0, "post 0", 0.0, math.inf)) == 0


def test_a_blind_robot_is_caught_driving_into_a_person(tmp_path):
    world = Scene(movers=[walker([0, 9], [2, 2])])
    outcome = drive(reach_trial("", world, crowds.pedestrian_robot(0j, 0), 4, 0.5, 8, 0.5), Sensors.NONE, 0)
    assert [contact.is_at_fault for contact in outcome.score.contacts] == [True]
    assert outcome.score.claimed
    assert 4 < outcome.score.arrival < 8
    assert np.abs(np.diff(outcome.log[:, 3])).max() == pytest.approx(1.0 * 0.025)
    save_scene_picture(outcome, tmp_path / "run.png")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_a_blind_robot_is_caught_in_barn():
    shared_file("worlds/barn_300.json")
    score = barn.barn_outcome(0, 0.5, Sensors.NONE).score
    assert score.contacts[0].name.startswith("post")
    assert not score.arrived


def test_crossings_start_clear_of_people_and_have_the_stated_deadlines():
    for name in crowds.SCENES:
        shared_file(f"people/{name}.csv")
    for seed in range(12):
        trial = crowds.crossing(seed)
        start = complex(trial.mission.robot.start["x"], trial.mission.robot.start["y"])
        assert np.abs(trial.scene.discs(0)[0] - start).min(initial=math.inf) >= 1.5
        factor = 3 if "students03" in trial.mission.name else 2
        assert trial.deadline == pytest.approx(factor * abs(trial.goal - start))


@pytest.mark.parametrize("suite", [barn, dynabarn, crowds, crowd_load])
def test_a_suite_without_its_data_is_skipped_with_the_reason(suite, tmp_path, monkeypatch):
    monkeypatch.setattr(scene, "SHARED", tmp_path)
    for cached in (barn._data, dynabarn._data, crowds.recording):
        cached.cache_clear()
    assert "Skipped: `../shared/" in suite.run(argparse.Namespace(first=0))
