"""The `path` and `period` of a region, in a mission file and in Python."""

import math

import numpy as np
import pytest

from stl_planner import Circle, LimitError, MissionError
from stl_planner.io.mission_file import parse_mission

MISSION = """robot: {model: unicycle}
spec: always[0,10] not tram
regions:
  tram:
    circle: {center: [0, 0], radius: 1}
"""


def test_a_file_and_python_give_the_same_region():
    text = MISSION + "    path: [[0, 0, 0], [20, 10, 0]]\n    period: 30"
    region = parse_mission(text).regions["tram"]
    assert region == Circle((0, 0), 1).moving(np.array([[0, 0, 0], [20, 10, 0]]), period=30)
    offsets = region.timetable.offsets(np.array([5, 25, 30, 35]))
    assert offsets.tolist() == [[2.5, 0], [10, 0], [0, 0], [2.5, 0]]


@pytest.mark.parametrize(
    ("lines", "line", "cause"),
    [
        ("path:|- [5, 0, 0]|- [2, 1, 0]", 8, "2 s comes after 5 s"),
        ("path:|- [5, 0, 0]|- [5, 1, 0]", 8, "5 s is given twice"),
        ("path:|- [0, 0, 0]|- [1, .nan, 0]", 8, "nan"),
        ("path:|- [0, 0, 0]|- [1, 1e9, 0]", 8, "within"),
        ("path:|- [0, 0]", 7, r"expected 3 numbers, \[t, dx, dy\]"),
        ("path: [[-1, 0, 0]]", 6, "seconds into the mission"),
        ("path: [[1.7e9, 0, 0]]", 6, "seconds into the mission"),
        ("path: []|period: 3", 6, "at least one row"),
        ("path: [0, 1, 2]", 6, r"expected \[t, dx, dy\]"),
        ("path: [[0, 0, 0], [5, 1, 0]]|period: 4", 7, "shorter than the path, which ends at 5 s"),
        ("path: [[0, 0, 0]]|period: 0", 7, "a period must be"),
        ("path: [[0, 0, 0], [0.1, 1, 0]]|period: 0.2", 4, "less than dt"),
        ("period: 4", 6, "this region has none"),
        ("paths: [[0, 0, 0]]", 6, "path"),
    ],
)
def test_a_bad_timetable_is_refused_with_its_line(lines, line, cause):
    with pytest.raises(MissionError, match=f"(?i)line {line}: .*{cause}"):
        parse_mission(MISSION + "".join(f"    {each}\n" for each in lines.split("|")))


@pytest.mark.parametrize(("count", "period", "cause"), [(10_001, "", "10,000 rows"), (900, 1, "in a step")])
def test_too_many_rows_are_refused(count, period, cause):
    rows = [[k / 1000, 0, 0] for k in range(count)]
    with pytest.raises(LimitError, match=f"line .*{cause}"):
        parse_mission(f"{MISSION}    path: {rows}\n    period: {period}")


@pytest.mark.parametrize("path", [5, [], [1, 2, 3], [[0, 0]], [[0, math.nan, 0]], [[math.nan, 0, 0]], "path"])
def test_python_gets_the_same_checks(path):
    with pytest.raises(MissionError, match="path"):
        Circle((0, 0), 1).moving(path)
