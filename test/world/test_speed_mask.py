"""Speed masks: Nav2's reading of their cells, and zones that are few and never faster than the cells."""

import math

import numpy as np
import pytest
import shapely
from PIL import Image

from stl_planner import MapError, MissionError, Robot, load_mission
from stl_planner.errors import StlPlannerWarning
from stl_planner.io.mission_file import parse_mission
from stl_planner.world.occupancy import Grid
from stl_planner.world.speed_mask import SpeedMask, SpeedScale

ROWS, COLUMNS = np.mgrid[:60, :80]
RADII = np.hypot(ROWS - 30, COLUMNS - 40)
RANDOM = np.random.default_rng(0)
ROBOT = "robot: {limits: {v: [0, 2]}}\nspec: eventually[0,5] x > 1\n"


def limits_at(mask, points):
    found = np.full(len(points), math.inf)
    for limit, outlines in mask.levels:
        for outline in outlines:
            inside = shapely.contains_xy(shapely.Polygon(outline), points)
            found[inside] = np.minimum(found[inside], limit)
    return found


def write_mask(directory, shades, mode="scale"):
    Image.fromarray(np.array(shades, dtype=np.uint8)).save(directory / "mask.pgm")
    (directory / "mask.yaml").write_text(
        f"image: mask.pgm\nmode: {mode}\nresolution: 1\n"
        "origin: [0, 0, 0]\noccupied_thresh: 1\nfree_thresh: 0\n"
    )


def mission_with(directory, section, rest=ROBOT):
    (directory / "mission.yaml").write_text(f"{rest}speed_mask: {section}\n")
    return load_mission(directory / "mission.yaml")


@pytest.mark.parametrize(
    ("scale", "expected"),
    [
        (SpeedScale(), [math.inf, math.inf, 80, 40, math.inf]),
        (SpeedScale(0, 1), [math.inf, math.inf, 20, 60, math.inf]),
        (SpeedScale(50, -1), [math.inf, math.inf, 30, math.inf, math.inf]),
        (SpeedScale(0.1, 0.02, "m/s"), [math.inf, math.inf, 0.5, 1.3, 2.1]),
    ],
)
def test_cells_are_read_as_nav2_reads_them(scale, expected):
    mask = SpeedMask(Grid([[-1, 0, 20, 60, 100]], 1.0), scale)
    assert limits_at(mask, np.array([(x + 0.5, 0.5) for x in range(5)])) == pytest.approx(expected)
    assert bool(mask.warnings) is (scale.base == 50)


@pytest.mark.parametrize(
    ("cells", "most_excess", "warning"),
    [
        pytest.param(40 * ((ROWS < 20) | (COLUMNS < 10)), 1.01, "", id="an L"),
        pytest.param(40 * (np.minimum(ROWS % 55, COLUMNS % 75) < 5), 1.01, "", id="a frame"),
        pytest.param(40 * ((RADII > 18) & (RADII < 28)), 1.2, "", id="a ring"),
        pytest.param(40 * (abs(ROWS - 0.6 * COLUMNS) < 8), 1.1, "", id="a slanted aisle"),
        pytest.param(np.clip(90 - 3 * RADII, 0, 100), 1.2, "rounded down to 6", id="graded"),
        pytest.param(40 * (RANDOM.random(ROWS.shape) < 0.03), 30, "too finely divided", id="speckled"),
        pytest.param(RANDOM.integers(-1, 101, (12, 12)), 1.5, "rounded down to 6", id="noise"),
    ],
)
def test_zones_are_few_and_never_faster_than_their_cells(cells, most_excess, warning):
    grid = Grid(cells, 0.1, (3, -2, 0.7))
    mask = SpeedMask(grid, SpeedScale())
    rows, columns = np.nonzero((grid.cells > 0) & (grid.cells < 100))
    for corner in ((0, 0), (0, 1), (1, 0), (1, 1)):
        points = grid.to_world(np.column_stack([columns, rows]) + corner)
        assert (limits_at(mask, points) <= 100 - grid.cells[rows, columns]).all()
    outlines = [outline for _, level in mask.levels for outline in level]
    assert len(outlines) <= 24
    assert max(map(len, outlines)) <= 8
    assert shapely.union_all([shapely.Polygon(o) for o in outlines]).area <= most_excess * 0.01 * len(rows)
    assert warning in " ".join(mask.warnings) if warning else not mask.warnings


def test_a_large_mask_keeps_a_single_slow_cell():
    cells = np.zeros((1501, 1501), dtype=np.int8)
    cells[1500, 701] = 90
    mask = SpeedMask(Grid(cells, 0.01), SpeedScale())
    assert limits_at(mask, np.array([(7.015, 15.005), (7.1, 15.0)])).tolist() == [10, math.inf]


@pytest.mark.parametrize(
    ("mode", "section", "limits"),
    [
        ("scale", "mask.yaml", [0.4, 1.5]),
        ("raw", "{file: mask.yaml, base: 0, multiplier: 0.01, unit: m/s}", [0.51]),
        ("raw", "{file: mask.yaml, base: 0, multiplier: 0.1, unit: m/s}", []),
    ],
)
def test_a_mission_file_gives_zones_in_metres_a_second(tmp_path, mode, section, limits):
    write_mask(tmp_path, [[255, 191, 255, 51]], mode)
    mission = mission_with(tmp_path, section)
    assert [zone.limit for zone in mission.regions.values()] == pytest.approx(limits)
    assert parse_mission("dt: 0.25", base=mission).regions == mission.regions
    assert not parse_mission("speed_mask:", base=mission).regions


def test_zones_follow_the_robot_and_leave_the_users_names_alone(tmp_path):
    write_mask(tmp_path, [[128]])
    mission = mission_with(tmp_path, "mask.yaml", ROBOT + "regions: {1 m/s: {box: {x: [5, 6], y: [0, 1]}}}\n")
    assert [region.kind for region in mission.regions.values()] == ["box", "speed zone"]
    slower = mission.replace(robot=Robot(limits={"v": (-1, 0.5)}))
    assert list(slower.regions) == ["1 m/s", "0.5 m/s"]


@pytest.mark.parametrize(
    ("section", "error", "words"),
    [
        ("none.yaml", MapError, "line 3.*does not exist"),
        ("mask.pgm", MapError, "name the YAML file"),
        ("{base: 0}", MissionError, "'file' is missing"),
        ("{file: mask.yaml, unit: km/h}", MissionError, "known: m/s, percent"),
        ("{file: mask.yaml, multipler: 1}", MissionError, "did you mean 'multiplier'"),
        ("{file: mask.yaml, base: 0}", MapError, "would limit nothing"),
        ("{file: mask.yaml, unit: m/s}", MapError, "needs its own base and multiplier"),
    ],
)
def test_a_bad_section_names_its_cause(tmp_path, section, error, words):
    write_mask(tmp_path, [[128]])
    with pytest.raises(error, match=words):
        mission_with(tmp_path, section)


def test_percent_needs_a_top_speed_and_greys_need_a_mode(tmp_path):
    write_mask(tmp_path, [[128]])
    with pytest.raises(MissionError, match=r"line 3.*needs limits on v"):
        mission_with(tmp_path, "mask.yaml", "robot: {}\nspec: eventually[0,5] x > 1\n")
    write_mask(tmp_path, [[128]], "trinary")
    with pytest.warns(StlPlannerWarning, match="limits nothing.*mode: scale"):
        mission_with(tmp_path, "mask.yaml")
