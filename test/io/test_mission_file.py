import json
import math
import random
import re
from pathlib import Path

import pytest
import yaml

from stl_planner.errors import LimitError, MissionError, SpecError, StlPlannerError, StlPlannerWarning
from stl_planner.io.map_file import load_map
from stl_planner.io.mission_file import is_mission_text, load_mission, parse_mission
from stl_planner.mission.cost import Cost
from stl_planner.mission.mission import Mission
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import OccupancyMap
from stl_planner.world.regions import Box, Circle, Polygon

DATA = Path(__file__).parent / "data"
TEXT = (DATA / "version_1.yaml").read_text()
MISSION = Mission(
    "F[0,30] G[0,5] shelf and G (lab -> slow) and F[45,60] dock",
    Robot(start={"x": 2, "y": 3, "theta": 0.5}, limits={"v": (0, 1), "omega": (-1, 1)}, radius=0.22),
    name="inspection",
    frame="site",
    horizon=60,
    lookahead=30,
    map=load_map(DATA / "room.yaml", DATA / "room.yaml", unknown_is_free=True),
    regions={
        "dock": Circle((1, 2), 0.5),
        "shelf": Box((7, 8), (8, 9)),
        "lab": Polygon([(3, 3), (6, 3), (6, 4), (4, 4), (4, 6), (3, 6)]),
    },
    predicates={"slow": "abs(v) <= 0.2"},
    cost=Cost(10, {"theta": 0.01}, R=[[0.1, 0], [0, 1]]),
)


def edited(old, new):
    assert old in TEXT
    return parse_mission(TEXT.replace(old, new), directory=DATA, origin="m.yaml")


def test_a_file_of_version_1_opens_whole():
    assert load_mission(DATA / "version_1.yaml") == MISSION


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("# Every", "\ufeff---\n# Every"),
        ("\n  ", "\n\xa0\xa0"),
        ("version: 1\n", ""),
        ("dt: 0.5\n", ""),
        ("dt: 0.5", "DT: 5e-1"),
        ("dt: 0.5", "dt: '0,5'"),
        ("radius: 0.22", "Radius: 0,22"),
        ("theta: 0.5}", "THETA: 0,5}"),
        ("center: [1, 2], radius: 0.5", "radius: 0,5, center: [1,2]"),
        ("[0.1, 0]", "[0,1; 0]"),
        ("R:", "r:"),
        ("unicycle", "Unicycle"),
        ("continuous", "Continuous"),
        ("lookahead: 30", "lookahead: 030"),
        ("{v: [0, 1],", "{<<: {v: [0, 1], omega: [5, 6]},"),
        ("shelf\n  and", "shelf  # a comment must not hide the next line\n  and"),
        (TEXT, json.dumps(yaml.safe_load(TEXT), indent=2)),
        (TEXT, json.dumps(yaml.safe_load(TEXT), indent="\t")),
    ],
    ids=lambda text: text[:24],
)
def test_other_ways_to_write_it_give_the_same_mission(old, new):
    assert edited(old, new) == MISSION


def test_decimal_commas_between_commas_are_read_with_a_warning():
    with pytest.warns(StlPlannerWarning, match=r"line 26: .* as \[0.1, 0.0\]"):
        assert edited("[0.1, 0]", "[0,1, 0]") == MISSION


@pytest.mark.parametrize("name", ["no", "on", "null", "Dock", "café", "cafe\u0301", "1e3"])
def test_a_region_keeps_its_name(name):
    mission = parse_mission(
        f'robot: {{}}\nregions: {{{name}: {{box: {{x: [0,1], y: [0,1]}}}}}}\nspec: X "{name}"'
    )
    assert list(mission.regions) == [name.replace("e\u0301", "é")]


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("version: 1", "version: 2\nfleet: []", 2, "version 2.*upgrade"),
        ("dt: 0.5", "dt: 0.5\nDt: 1", 6, "given twice, first on line 5"),
        ("  shelf:", "  dock:", 19, "given twice"),
        ("  radius", "\tradius", 14, "tab"),
        ("horizon", "horizen", 6, "did you mean 'horizon'"),
        ("dt: 0.5", "dt: -1", 5, "positive"),
        ("dt: 0.5", "dt:0.5", 5, "space after the colon"),
        ("x: 2,", "x:2,", 15, "space after the colon"),
        ("horizon: 60", "horizon: 1,500", 6, "ambiguous"),
        ("horizon: 60", "horizon: 1:00", 6, "expected a number"),
        ("horizon: 60", "horizon: 1e9", 6, "limit"),
        ("horizon: 60", "horizon: 50", 30, "past the horizon"),
        ("inspection", '"\\e[31m"', 3, "unexpected character"),
        ("lookahead: 30", "lookahead: 0", 7, "two steps"),
        ("radius: 0.22", "radius: .nan", 14, "expected a number"),
        ("radius: 0.22", "radius: -1", 14, "0 or more"),
        ("unicycle", "bike", 12, "unknown robot model"),
        ("v: [0, 1]", "v: [1, 0]", 16, "reversed"),
        ("v: [0, 1]", "v: 1", 16, r"expected \[low, high\]"),
        ("x: [7, 8]", "x: [8, 7]", 19, "reversed"),
        ("x: [7, 8]", "x: [7, 8", 19, "not closed"),
        ("[6, 3], [6, 4]", "[6, 4], [6, 3]", 20, "crosses itself"),
        (", radius: 0.5", "", 18, "'radius' is missing"),
        ("center", "centre", 18, "did you mean 'center'"),
        ("slow:", "dock:", 22, "both a region and a predicate"),
        ("theta: 0.01", "theta: -1", 25, "0 or more"),
        ("keepout: room.yaml", "keepout: gone.yaml", 10, "gone.yaml does not exist"),
        ("keepout: room.yaml", "keepout: room.pgm", 10, "name the YAML file"),
        ("abs(v) <= 0.2", "!lab", 22, "in quotes"),
        ("abs(v) <= 0.2", "! lab", 22, "in quotes"),
        ("abs(v) <= 0.2", "!(lab or dock)", 22, "in quotes"),
        ("abs(v) <= 0.2", "[] lab", 22, "in quotes"),
        ("abs(v) <= 0.2", "[0,5]", 22, "in quotes"),
        ("abs(v) <= 0.2", '"lab" or dock', 22, "in quotes"),
        ("abs(v) <= 0.2", "F[0: 5] lab", 22, "in quotes"),
        ("abs(v) <= 0.2", "'lab # or\n    or dock'", 22, "comments"),
        ("abs(v) <= 0.2", "!!python/object/apply:os.getcwd []", 22, "tag"),
        ("predicates:", "---\npredicates:", 22, "second document"),
    ],
)
def test_an_error_names_the_line_and_the_cause(old, new, line, cause):
    with pytest.raises(StlPlannerError, match=f"^m.yaml, line {line}[:,].*{cause}"):
        edited(old, new)


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("(lab ->", "(lob ->", 29),
        ("spec: >\n  eventually[0,30] always[0,5] shelf", "spec: |- # why\n  lab\n\n    and lob", 30),
        ("spec: >\n  eventually[0,30] always[0,5] shelf", "spec: lab and\n  lob", 28),
        ("(lab -> slow)", "lab # lab\n  and lob", 30),
        ("abs(v) <= 0.2", '"\\"lab\\" or  lob"', 22),
        ("abs(v) <= 0.2", "fast\n  fast: lab or lob", 23),
    ],
)
def test_a_spec_error_has_its_caret_at_the_place_in_the_file(old, new, line):
    with pytest.raises(SpecError, match="did you mean 'lab'") as caught:
        edited(old, new)
    head, excerpt, caret = str(caught.value).split("\n")
    column = TEXT.replace(old, new).split("\n")[line - 1].index("lob") + 1
    assert head.startswith(f"m.yaml, line {line}, column {column}:")
    assert excerpt[caret.index("^") :].startswith("lob")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60)), "aliases"),
        ("a: " + "[" * 100_000, "nested"),
        ("#" * 2_000_001, "larger"),
    ],
    ids=["aliases", "depth", "size"],
)
def test_yaml_past_a_limit_is_refused(text, cause):
    with pytest.raises(LimitError, match=cause):
        parse_mission(text)


@pytest.mark.filterwarnings("ignore::stl_planner.errors.StlPlannerWarning")
def test_a_damaged_file_gives_a_mission_or_our_own_error():
    pieces = re.findall(r"[\w.]+|\s+|.", TEXT)
    junk = [
        "",
        "[]",
        "{}",
        "~",
        "&a ",
        "*a",
        "&a [*a]",
        "<<",
        "? ",
        "- ",
        "'",
        '"',
        "\0",
        "\ud800",
        "\x85",
        "1e999",
        "~/x",
    ]
    accepted = 0
    for seed in range(600):
        rng, damaged = random.Random(seed), list(pieces)
        for _ in range(rng.randint(1, 2)):
            damaged[rng.randrange(len(damaged))] = rng.choice(rng.choice([junk, pieces]))
        try:
            parse_mission("".join(damaged), directory=DATA)
        except StlPlannerError:
            continue
        accepted += 1
    assert 30 < accepted < 300


def test_rounding_is_warned_of_with_the_files_name(tmp_path):
    (tmp_path / "m.yaml").write_text("robot: {}\nspec: F[0,1.2] x > 1", encoding="utf-16")
    with pytest.warns(StlPlannerWarning, match=r"m\.yaml: the interval \[0,1.2\] is off"):
        assert load_mission(tmp_path / "m.yaml").steps == 2


def test_a_world_without_a_spec_takes_one_later():
    with pytest.raises(MissionError, match="'spec' is missing"):
        parse_mission("robot: {}")
    world = parse_mission("robot: {}", require_spec=False)
    assert (str(world.spec), world.horizon) == ("true", None)
    assert world.replace(spec="F[0,4] x > 1").steps == 8
    assert world.replace(spec="G x > 1", horizon=math.inf).steps is None


def test_what_is_left_out_comes_from_the_base():
    text = "spec: F[0,5] slow\nhorizon:\nkeepout:\nrobot: {radius: 1}\n"
    text += "regions: {slow: {box: {x: [0,1], y: [0,1]}}}"
    assert parse_mission(text, base=MISSION) == MISSION.replace(
        spec="F[0,5] slow",
        horizon=None,
        map=OccupancyMap(MISSION.map.grids[0]),
        robot=Robot(start=MISSION.robot.start, limits=MISSION.robot.limits, radius=1),
        regions={**MISSION.regions, "slow": Box((0, 1), (0, 1))},
        predicates={},
    )


def test_text_from_no_file_cannot_name_a_relative_map():
    with pytest.raises(MissionError, match="absolute path"):
        parse_mission("map: room.yaml", base=MISSION)


@pytest.mark.parametrize(
    "text", [TEXT, "spec: a", '{"spec": "a"}', "\n# hello\n  Spec : a", "---\nspec: a", "spce:a"]
)
def test_mission_text_is_told_from_a_formula(text):
    assert is_mission_text(text)


@pytest.mark.parametrize(
    "text", ["", "dock", "F[0:5] dock", "G[0: 5] a", "# to do: b\na", '"a: b" or c', "---x > 0"]
)
def test_a_formula_is_told_from_mission_text(text):
    assert not is_mission_text(text)


def test_the_manuals_example_is_valid():
    manual = (Path(__file__).parents[2] / "docs" / "mission-file.md").read_text(encoding="utf-8")
    assert parse_mission(manual.split("```yaml")[1].split("```")[0]).spec == MISSION.spec


def test_a_map_file_is_not_taken_for_a_mission():
    with pytest.raises(MissionError, match="this is a map file, not a mission"):
        load_mission(DATA / "room.yaml")


@pytest.mark.parametrize(("key", "example"), [("start", "{x: 1, y: 2}"), ("limits", "{v: [-1, 1]}")])
def test_values_without_names_are_shown_the_form(key, example):
    with pytest.raises(MissionError, match=rf"line 2: {key}: .*as in {re.escape(example)}"):
        parse_mission(f"spec: F[0,1] x > 0\nrobot: {{{key}: [1, 2]}}")


CAR = """pace: Thrifty
robot:
  model: car
  wheelbase: 2
  rate_limits: {v: 0.5, steer: inf}
spec: eventually[0,5] x >= 1
"""


def test_the_pace_the_rate_limits_and_a_parameter_are_read():
    mission = parse_mission(CAR)
    assert (mission.pace, mission.robot) == ("thrifty", Robot("car", wheelbase=2, rate_limits={"v": 0.5}))


@pytest.mark.parametrize(
    ("text", "robot"),
    [
        ("{radius: 1}", Robot("car", wheelbase=2, rate_limits={"v": 0.5}, radius=1)),
        ("{model: Car}", Robot("car", wheelbase=2, rate_limits={"v": 0.5})),
        ("{wheelbase: 3}", Robot("car", wheelbase=3, rate_limits={"v": 0.5})),
        ("{rate_limits: }", Robot("car", wheelbase=2)),
        ("{model: unicycle}", Robot()),
    ],
)
def test_they_are_inherited_as_long_as_the_model_is(text, robot):
    mission = parse_mission(f"robot: {text}", base=parse_mission(CAR))
    assert (mission.pace, mission.robot) == ("thrifty", robot)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Thrifty", "brsk", "line 1: pace: unknown value 'brsk'.*'brisk'"),
        ("model: car", "model: unicycle", "line 4: robot: unknown key 'wheelbase'"),
        ("wheelbase: 2", "wheelbase: -2", "line 4: wheelbase must be from"),
        ("v: 0.5", "v: 0", "line 5: rate_limits: v must be a positive number"),
        ("v: 0.5", "v: [-1, 1]", "line 5: v: expected a number"),
        ("v: 0.5", "theta: 1", "line 5: rate_limits: a car has no input 'theta'"),
        ("{v: 0.5, steer: inf}", "0.5", "line 5: rate_limits: give values by name, as in {v: 0.5}"),
        ("rate_limits: {v: 0.5,", "limits: {steer: [-35, 35]} #", "line 5: limits: steer is in radians"),
    ],
)
def test_their_errors_have_a_line_and_a_cause(old, new, cause):
    with pytest.raises(MissionError, match=cause):
        parse_mission(CAR.replace(old, new))
