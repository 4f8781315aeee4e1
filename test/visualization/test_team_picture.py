"""Pictures and films of teams."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle as Disc
from PIL import Image

from stl_planner import Circle, Mission, Robot, Trace
from stl_planner.io.mission_file import parse_mission
from stl_planner.visualization.figure import MissionFigure
from stl_planner.visualization.palette import robot_colours
from stl_planner.visualization.picture import save_picture
from stl_planner.visualization.roles import AreaRole, areas_of
from stl_planner.visualization.team import short_name, waits_of
from stl_planner.visualization.trajectory import motions_of
from test.support.teams import PAIR, rolled_out, through

MISSION = parse_mission(PAIR)
TRACE = rolled_out(MISSION, {"a": (0.5, 0), "b": (0.25, 0)})
COLOURS = robot_colours("ab")


def still(mission, trace, dpi=40):
    figure = MissionFigure(mission, trace, dpi)
    figure.add_moments()
    return figure


def texts(figure):
    return {text.get_text(): text for text in figure.world_axes.texts}


def mark(figure, label):
    (line,) = [line for line in figure.world_axes.lines if line.get_label() == label]
    return line.get_xydata()


def bands(figure, row, time):
    """The robots whose colours fill a row of the timeline at a time."""
    points = [(time, height - row) for height in np.linspace(-0.4, 0.4, 41)]
    filled = [
        tuple(area.get_facecolor()[0, :3])
        for area in figure.time_axes[-1].collections
        if any(path.contains_points(points).any() for path in area.get_paths())
    ]
    return "".join(name for name, colour in robot_colours("abc").items() if colour in filled)


@pytest.mark.parametrize(("trace", "places"), [(TRACE, [(4, 0), (2, 2)]), (None, [(0, 0), (0, 2)])])
def test_each_robot_is_a_disc_to_scale_with_its_name_in_its_colour(trace, places):
    figure = still(MISSION, trace)
    discs = [patch for patch in figure.world_axes.patches if isinstance(patch, Disc) and patch.get_fill()]
    for name, disc, place, radius in zip("ab", discs, places, (0.2, 0.3), strict=True):
        assert (*disc.center, disc.radius) == pytest.approx((*place, radius))
        assert to_rgb(disc.get_edgecolor()) == texts(figure)[name].get_color() == COLOURS[name]
        assert np.hypot(*np.subtract(texts(figure)[name].get_position(), place)) < 2 * radius


def test_the_timeline_shows_who_meets_each_condition():
    figure = still(MISSION, TRACE)
    assert [bands(figure, row, 7.8) for row in range(3)] == ["a", "b", "ab"]
    assert [bands(figure, row, 3) for row in range(3)] == ["", "", "ab"]


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_a_count_shows_who_is_counted_and_marks_who_breaks_it(names):
    robots = dict.fromkeys(names, Robot(radius=0.2))
    mission = Mission("always[0,8] count(bay) <= 1", robots=robots, regions={"bay": Circle((0, 0), 1.8)})
    figure = still(mission, through([0, 8], a=(-1, 0), b=[(6, 0), (-0.4, 0)], c=(0, 9)))
    assert [bands(figure, 0, time) for time in (2, 7)] == ["a", "ab"]
    assert np.abs(mark(figure, "first violation") - (2, 0)).sum(axis=1).min() < 0.01


def test_the_first_violation_is_marked_at_the_robot_that_commits_it():
    figure = still(MISSION, through([0, 8], a=[(0, 0), (4, 0)], b=[(1.5, 2), (1.5, 6)]))
    np.testing.assert_allclose(mark(figure, "first violation"), [(1.5, 3.7)], atol=0.01)


def test_the_first_contact_is_marked_where_the_discs_meet():
    figure = still(MISSION, through([0, 8], a=[(0, 0), (8, 0)], b=(3, 0)))
    assert figure.world_axes.get_title("left") == "pair: violated by a contact at 2.5 s"
    np.testing.assert_allclose(mark(figure, "a touches b"), [(2.7, 0)], atol=0.01)


def test_a_wait_is_marked_with_its_times_and_the_last_stop_is_none():
    trace = through([0, 2, 5, 6, 8], a=[(0, 0), (2, 0), (2, 0), (4, 0), (4, 0)], b=(2, 2))
    figure = still(MISSION, trace)
    assert waits_of(figure.motions["a"]) == [pytest.approx((2, 5), abs=0.1)]
    assert waits_of(figure.motions["b"]) == []
    times = np.arange(161) / 20
    measured = figure.motions["a"].positions(times) + np.random.default_rng(0).normal(0, 0.005, (161, 2))
    noisy = motions_of(MISSION, through(times, a=measured, b=(2, 2)))["a"]
    assert waits_of(noisy) == [pytest.approx((2, 5), abs=0.15)]
    assert texts(figure)["2\N{EN DASH}5 s"].get_color() == COLOURS["a"]


def test_regions_keep_their_roles():
    spec = (
        "F p(a) and all(G not q) and any(not r U p) and G count(s) <= 1 and G count(u) == 0 "
        "and F 2 <= count(w) and G not any(z) and F near(b) and G a.y <= 9 "
        "and G a.x + b.x <= 9 and G distance(a, b) <= a.x"
    )
    regions = {name: Circle((index, 0), 0.4) for index, name in enumerate("pqrsuwzn")}
    mission = MISSION.replace(spec=spec, regions=regions, predicates={"near": "x^2 + y^2 <= 1"}, horizon=8)
    roles = {role: [area.label for area in areas_of(mission) if area.role is role] for role in AreaRole}
    assert roles == {
        AreaRole.GOAL: ["p", "w", "near"],
        AreaRole.FORBIDDEN: ["q", "u", "z", "not (a.y <= 9)"],
        AreaRole.DOOR: ["r"],
        AreaRole.ZONE: ["s"],
        AreaRole.UNUSED: ["n"],
    }
    assert "near" in texts(still(mission, None))


def test_a_moving_region_is_shown_with_the_robot_that_comes_nearest():
    tram = "  tram: {circle: {center: [-4, 3], radius: 0.3}, path: [[0, 0, 0], [8, 8, 0]]}\nspec"
    mission = parse_mission(PAIR.replace("spec", tram) + "signals: {go: false}\n")
    standing = through([0, 8], a=(2, 0), b=(-1, 2))
    figure = still(mission, Trace(standing.times, standing.states, signals={"go": [0, 1]}))
    assert "tram at 3.0 s" in texts(figure)
    assert [axes.get_ylabel() for axes in figure.time_axes[1:3]] == ["gap (m)", "go"]


@pytest.mark.parametrize("size", [1, 32])
def test_the_least_and_the_largest_team_of_mixed_models_name_every_robot(size):
    models = ("unicycle", "double_integrator")
    robots = {f"turtlebot_{i:03}": Robot(models[i % 2], radius=0.2, start={"y": i}) for i in range(size)}
    mission = MISSION.replace(robots=robots, spec="any(eventually[0,2] dock)")
    figure = still(mission, rolled_out(mission, dict.fromkeys(robots, (1, 0))))
    names = [label.get_text() for label in figure.time_axes[0].get_yticklabels()]
    assert names == list(map(short_name, robots))
    assert len(set(names) & texts(figure).keys()) == size


def test_a_film_moves_each_robot_in_its_colour(tmp_path, monkeypatch):
    monkeypatch.setattr("stl_planner.visualization.film._FRAMES", 3)
    save_picture(MISSION, TRACE, tmp_path / "team.gif")
    to_pixels = MissionFigure(MISSION, TRACE, 120).world_axes.transData.transform
    with Image.open(tmp_path / "team.gif") as film:
        first = np.asarray(film.convert("RGB"))[::-1] / 255
        film.seek(film.n_frames - 1)
        last = np.asarray(film.convert("RGB"))[::-1] / 255
    for name, point in (("a", (1, 0)), ("b", (1, 2))):
        column, row = to_pixels(point).astype(int)
        near = np.s_[row - 2 : row + 3, column]
        assert np.abs(last[near] - COLOURS[name]).max(axis=1).min() < 0.05
        assert first[near].min() > 0.9
