"""Pictures, films and RViz's scene show a moving region where it is at the time."""

import numpy as np
import pytest
from PIL import Image

from stl_planner import Circle, Mission, Robot, Trace, save_picture
from stl_planner.visualization.figure import MissionFigure
from stl_planner.visualization.marker_scene import MarkerScene
from stl_planner.visualization.moving_regions import telling_moments
from stl_planner.visualization.trajectory import SampledMotion

TRAM = Circle((-3, 2), 0.5).moving([[0, 0, 0], [6, 6, 0]])
MISSION = Mission("always[0,6] not tram", Robot(radius=0.2), regions={"tram": TRAM})
TIMES = np.linspace(0, 6, 13)
STANDING = Trace(TIMES, {"x": 0 * TIMES, "y": 0 * TIMES}, {"v": 0 * TIMES, "omega": 0 * TIMES})


def test_a_still_picture_shows_the_closest_approach():
    figure = MissionFigure(MISSION, STANDING, 60)
    figure.add_moments()
    (region,) = figure.moving_regions
    assert region.patch.get_xy()[:-1].mean(axis=0) == pytest.approx([0, 2], abs=0.01)
    assert "tram at 3.0 s" in [text.get_text() for text in figure.world_axes.texts]


def test_a_picture_without_a_trace_shows_the_whole_path():
    left, right = MissionFigure(MISSION, None, 60).world_axes.get_xlim()
    assert left < -3.5 < 3.5 < right


def test_a_stay_in_a_moving_goal_is_shown_by_its_ends():
    following = Trace(TIMES, {"x": np.clip(TIMES - 3, -2, 2), "y": 2 + 0 * TIMES}, {})
    assert telling_moments(TRAM, [SampledMotion(MISSION, following)], True) == pytest.approx(
        [0.5, 5.5], abs=0.01
    )


def test_it_moves_in_a_film(tmp_path):
    save_picture(MISSION, STANDING, tmp_path / "film.gif")
    column, row = MissionFigure(MISSION, STANDING, 120).world_axes.transData.transform((0, 1.8)).astype(int)
    tinted = []
    with Image.open(tmp_path / "film.gif") as film:
        for frame in (0, film.n_frames // 2, film.n_frames - 1):
            film.seek(frame)
            tinted.append(film.convert("RGB").getpixel((column, film.height - 1 - row)) != (255, 255, 255))
    assert tinted == [False, True, False]


def test_the_scene_visits_it_only_where_it_is():
    scene = MarkerScene(MISSION)
    scene.visit(-3, 2, 3.0)
    assert not scene.visited
    scene.visit(0, 2, 3.0)
    assert scene.visited == {"tram"}
    assert scene.moving[0].offset(3.0).tolist() == [3, 0]
