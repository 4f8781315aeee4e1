import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from stl_planner.errors import StlPlannerError, TraceError
from stl_planner.logic.formula import And, Name
from stl_planner.mission.mission import Mission
from stl_planner.mission.trace import Trace
from stl_planner.robots.robot import Robot
from stl_planner.visualization.figure import MissionFigure
from stl_planner.visualization.picture import save_picture
from stl_planner.visualization.roles import AreaRole, areas_of
from stl_planner.world.occupancy import Grid, OccupancyMap
from stl_planner.world.regions import Box, Circle

ROBOT = Robot(radius=0.2, limits={"v": (0, 1)})
REGIONS = {name: Circle((2 * index, 3), 0.8) for index, name in enumerate(["a", "b", "c", "d", "e"])}
MISSION = Mission("eventually a and always not b", ROBOT, horizon=6, regions=REGIONS)
TIMES = np.linspace(0, 6, 13)
TRACE = Trace(TIMES, {"x": 0 * TIMES, "y": TIMES / 2}, {"v": 0 * TIMES + 0.5, "omega": 0 * TIMES})


def colour_at(figure, x, y):
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    column, row = figure.world_axes.transData.transform((x, y))
    return pixels[len(pixels) - 1 - int(row), int(column), :3].astype(int)


@pytest.mark.parametrize(("name", "mark"), [("p.png", b"\x89PNG"), ("p.SVG", b"<?xml"), ("p.pdf", b"%PDF")])
def test_the_suffix_gives_the_format(tmp_path, name, mark):
    settings = dict(mpl.rcParams)
    save_picture(MISSION, TRACE, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).read_bytes().startswith(mark)
    assert dict(mpl.rcParams) == settings


def test_a_gif_shows_the_motion_frame_by_frame(tmp_path):
    save_picture(MISSION, TRACE, tmp_path / "p.gif")
    with Image.open(tmp_path / "p.gif") as film:
        first = np.asarray(film.convert("RGB"))
        film.seek(film.n_frames - 1)
        assert film.n_frames > 30
        changed = (first != np.asarray(film.convert("RGB"))).any(axis=2)
    assert changed.mean() < 0.05
    # The clock and the cursors move too, so look where only the robot does: halfway along its path.
    axes = MissionFigure(MISSION, TRACE, 120).world_axes
    column, row = axes.transData.transform((0, 1.5)).astype(int)
    assert changed[len(changed) - 1 - row, column]


def test_areas_are_styled_by_their_role_in_the_spec():
    spec = "F a and G !b and (!c U a) and G (d -> v <= 0.5) and F near and G (y <= 9) and G !(1 <= x <= 2)"
    mission = MISSION.replace(spec=spec, predicates={"near": "x^2 + y^2 <= 1"})
    assert {area.label: area.role for area in areas_of(mission)} == {
        "a": AreaRole.GOAL,
        "b": AreaRole.FORBIDDEN,
        "c": AreaRole.DOOR,
        "d": AreaRole.ZONE,
        "e": AreaRole.UNUSED,
        "near": AreaRole.GOAL,
        "not (y <= 9)": AreaRole.FORBIDDEN,
        "1 <= x <= 2": AreaRole.FORBIDDEN,
    }


def test_a_position_predicate_is_filled_up_to_its_zero_contour():
    figure = MissionFigure(Mission("eventually[0,9] ((x - 5)^2 + (y - 4)^2 <= 4)", ROBOT), None, 100)
    red, green, _ = colour_at(figure, 5, 5.8)
    assert green > red + 10
    assert colour_at(figure, 6.7, 5.7).tolist() == [255, 255, 255]


def test_a_rotated_map_and_its_mask_are_drawn_where_they_block():
    cells, mask = np.zeros((10, 20)), np.zeros((4, 4))
    cells[6:, 14:], mask[:2, :2] = 100, 100
    world = OccupancyMap(
        Grid(cells, 0.5, (1, -1, 1.0)), keepout=Grid(mask, 1.0, (1, 2, 0), unknown_is_free=True)
    )
    figure = MissionFigure(Mission("true", ROBOT, horizon=1, map=world), None, 100)
    wall, free = world.grids[0].to_world(np.array([[17.0, 8.0], [17.0, 2.0]]))
    assert colour_at(figure, *wall).max() < 60
    assert colour_at(figure, *free).min() == 255
    red, _, blue = colour_at(figure, 2, 3)
    assert red > blue + 40


def test_the_trajectory_is_the_arc_that_the_inputs_give():
    states = ROBOT.dynamics.roll_out(ROBOT.start_state, np.array([[1.0, 1.0]]), np.array([3.0]))
    trace = Trace.of(ROBOT, [0, 3], np.hstack([states, np.ones((2, 2))]))
    points = MissionFigure(MISSION.replace(dt=3), trace, 50).trajectory.motion.points
    assert np.hypot(points[:, 0], points[:, 1] - 1) == pytest.approx(1)
    assert points[:, 0].max() == pytest.approx(1, abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_names_stay_plain_text(tmp_path):
    names = [r"$\oops{$", "[red]x", "a\x1b\x00b", "棚 <&>"]
    regions = {name: Box((2 * index, 2 * index + 1), (2, 3)) for index, name in enumerate(names)}
    spec = And(tuple(Name(name).eventually() for name in names))
    save_picture(MISSION.replace(spec=spec, regions=regions, name="$a^$"), TRACE, tmp_path / "p.svg")
    text = (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert all(shown in text for shown in (r"$\oops{$", "[red]x", r"a\x1b\x00b", "$a^$"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("changes", "trace", "name"),
    [
        ({}, None, "p.gif"),
        ({}, Trace([5], {"x": [0], "y": [0]}), "p.gif"),
        ({"spec": "true and F (x >= 1e9) and G (log(x) <= 1)", "horizon": np.inf}, TRACE, "p.png"),
        ({"spec": " and ".join(f"F (y >= {n / 10})" for n in range(18))}, TRACE, "p.png"),
    ],
)
def test_odd_missions_and_traces_are_drawn(tmp_path, changes, trace, name):
    save_picture(MISSION.replace(**changes), trace, tmp_path / name)
    with Image.open(tmp_path / name) as picture:
        assert np.asarray(picture.convert("L")).std() > 5


def test_a_failure_leaves_the_old_picture_whole(tmp_path, monkeypatch):
    def fill_the_disk(_, path, **__):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", fill_the_disk)
    (tmp_path / "p.png").write_text("old")
    with pytest.raises(TraceError, match="theta"):
        save_picture(MISSION.replace(spec="always (theta <= 1)"), TRACE, tmp_path / "p.png")
    with pytest.raises(StlPlannerError, match="No space left"):
        save_picture(MISSION, None, tmp_path / "p.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with pytest.raises(StlPlannerError, match=r"\.png, \.svg, \.pdf or \.gif"):
        save_picture(MISSION, TRACE, tmp_path / "p.jpg")


def test_pyplot_is_left_alone():
    code = "import sys, stl_planner.visualization.film; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("is_free", [False, True])
def test_the_legend_names_unknown_cells_where_they_block(is_free):
    world = OccupancyMap(Grid([[0, 100], [0, -1]], 1.0, unknown_is_free=is_free))
    figure = MissionFigure(Mission("true", ROBOT, horizon=1, map=world), None, 100)
    words = [
        text.get_text() for text in figure.canvas.figure.findobj(lambda artist: hasattr(artist, "get_text"))
    ]
    assert ("unknown" in words) != is_free
