import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stl_planner.errors import TraceError
from stl_planner.io.result_file import load_result, parse_result, save_result
from stl_planner.mission.result import Result, Status

FIXTURE = Path(__file__).parent / "data" / "version_1.json"


def test_a_file_of_version_1_opens_whole_and_is_written_again(tmp_path):
    result = load_result(FIXTURE)
    assert replace(result, trace=None) == Result(
        Status.SATISFIED, 0.31, -1.2, 0.08, None, "micp", "within the gap", 0.02, 0.001
    )
    save_result(result, tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text()) == json.loads(FIXTURE.read_text())


@pytest.mark.parametrize("robustness", [math.inf, -math.inf, None])
def test_the_json_is_strict_and_has_every_key_without_a_plan(tmp_path, robustness):
    result = Result(Status.NOT_FOUND, robustness)
    extra = {"clauses": [{"margin": np.float64("nan"), "met": np.True_, "window": np.array([0, 1])}]}
    save_result(result, tmp_path / "r.json", extra)
    document = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert [document[key] for key in ("times", "states", "inputs", "objective")] == [[], {}, {}, None]
    assert document["clauses"] == [{"margin": None, "met": True, "window": [0, 1]}]
    assert load_result(tmp_path / "r.json") == result


def test_extra_keys_cannot_change_the_status(tmp_path):
    with pytest.raises(ValueError, match="status"):
        save_result(Result(Status.VIOLATED), tmp_path / "r.json", {"status": "satisfied"})


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "version 2"),
        ('"gap"', '"status"', "given twice"),
        ('"satisfied"', '"fine"', "unknown status"),
        ("0.31", "[]", "'robustness' must be a number"),
        ("2.25", "null", "entry 1 of 'x' is null"),
        ("2.25", "NaN", "x is not a finite number"),
        ("2.25, ", "", "2 values of x"),
        ("0.08,", "0.08", "line 7: this is not valid JSON"),
        ("0.31", "[" * 100_000, "nested too deep"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_result_file_names_the_cause(old, new, cause):
    with pytest.raises(TraceError, match=f"^r.json.*{cause}"):
        parse_result(FIXTURE.read_text().replace(old, new), "r.json")
