"""Maps that load otherwise than their author meant, and what is said of a place that a map blocks."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from stl_planner import Circle, Mission, Robot, StlPlannerWarning, load_map, load_mission, plan
from stl_planner.cli.main import main
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.infeasibility.proof import prove_impossible
from stl_planner.world.occupancy import Grid, OccupancyMap

FOLDER = Path(__file__).parent / "maps"
GREY = r"grey_map.yaml, line 7: free_thresh: 0.25 makes the grey of unexplored cells .*'free_thresh: 0.196'"


def test_a_plan_through_unexplored_grey_comes_with_the_cause_and_the_remedy():
    with pytest.warns(StlPlannerWarning, match=GREY):
        mission = load_mission(FOLDER / "grey.yaml")
    assert plan(mission).satisfied


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("file", "old", "new", "is_blocked"),
    [
        ("grey_map.yaml", "0.25", "0.196", True),
        ("grey.yaml", "grey_map.yaml", "{file: grey_map.yaml, unknown: free}", False),
    ],
)
def test_each_remedy_ends_the_warning(tmp_path, file, old, new, is_blocked):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text((FOLDER / file).read_text().replace(old, new))
    grid = load_mission(tmp_path / "grey.yaml").map.static
    assert (np.count_nonzero(grid.blocked) > np.count_nonzero(grid.cells == 100)) == is_blocked


@pytest.mark.parametrize("command", ["check", "simulate"])
def test_the_commands_print_the_warning_once(tmp_path, capsys, command):
    (tmp_path / "drive.csv").write_text("t,x,y\n0,2,2\n1,2.1,2\n")
    rest = {"check": [str(tmp_path / "drive.csv")], "simulate": ["--duration", "0.5"]}[command]
    main([command, str(FOLDER / "grey.yaml"), *rest])
    assert capsys.readouterr().err.count("makes the grey of unexplored cells") == 1


@pytest.mark.parametrize(
    ("shades", "keys", "remedy"),
    [
        ([0, 205, 254], "", "set 'free_thresh: 0.196'"),
        ([0, 205, 255], "", "set 'free_thresh: 0.196'"),
        ([*range(256), *[205] * 50], "", "set 'free_thresh: 0.196'"),
        ([0, 205, 254], "mode: scale", "set 'mode: trinary'"),
        ([0, 254], "", None),
        ([0, 205], "", None),
        (range(256), "", None),
        ([0, 120, 205, 255], "mode: scale", None),
        ([0, 205, 254], "mode: raw", None),
        ([0, 205, 254], "negate: 1", None),
    ],
)
def test_grey_is_doubted_only_where_a_map_saver_may_have_written_it(tmp_path, shades, keys, remedy):
    (tmp_path / "grey.pgm").write_bytes(f"P5 {len(shades)} 1 255\n".encode() + bytes(shades))
    usual = (FOLDER / "grey_map.yaml").read_text().replace("mode: trinary", "").replace("negate: 0", keys)
    (tmp_path / "map.yaml").write_text(usual)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # As a mask, the same file blocks only its black cells, so it adds no warning.
        load_map(tmp_path / "map.yaml", keepout=tmp_path / "map.yaml")
    assert [remedy in str(warning.message) for warning in caught] == [True] * (remedy is not None)


def patch(value, columns, **options):
    cells = np.zeros((20, 100))
    cells[:, columns] = value
    return Grid(cells, 0.1, **options)


FLOOR = patch([100] * 5 + [-1] * 5, slice(0, 10))
ZONE = patch(100, slice(50, 60), unknown_is_free=True)


def reason(x, spec="true", radius=0.0, goal=9.0, **layers):
    robot = Robot(start={"x": x, "y": 1}, radius=radius, limits={"v": (-1, 1)})
    regions = {"goal": Circle((goal, 1), 0.2)}
    mission = Mission(spec, robot, regions=regions, horizon=20, map=OccupancyMap(FLOOR, **layers))
    return prove_impossible(PlanningProblem.of(mission), thorough=True).message


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (5.5, "(5.5, 1), inside a keep-out zone"),
        (4.9, "0.1 m from a keep-out zone, but its radius is 0.2 m"),
        (0.2, "inside a wall of the map"),
        (0.7, "in an unexplored part of the map"),
        (-3, "off the map"),
        (1.1, "0.1 m from a wall of the map"),
    ],
)
def test_a_blocked_start_is_named_by_what_blocks_it(x, words):
    assert words in reason(x, radius=0.2, keepout=ZONE)


def test_any_other_layer_is_named():
    assert "inside an obstacle of the layer 'pallets'" in reason(5.5, pallets=ZONE)


def test_a_keep_out_zone_is_not_called_a_wall_on_the_way_to_a_goal():
    assert "`goal` lies inside a keep-out zone" in reason(3, "eventually goal", goal=5.5, keepout=ZONE)
    ring = Grid(np.pad(np.zeros((8, 8)), 2, constant_values=100), 0.1, (8.4, 0.4, 0), unknown_is_free=True)
    behind = reason(3, "eventually goal", radius=0.1, keepout=ring)
    assert "`goal` is cut off: the map and the keep-out mask leave" in behind
