"""The files and programs of version 0.1.0 still work, and get the verdicts that they got then."""

import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from rosbags.rosbag2 import Reader
from rosbags.typesys import get_types_from_msg

from stl_planner import load_mission, load_result, replay
from stl_planner.cli.main import main
from stl_planner.execution.messages import command_of
from stl_planner.execution.status import ExecutionState
from stl_planner.io.recording import message_types

DATA = Path(__file__).parent / "data"
MISSION, RESULT, BAG = (DATA / f"errand.{suffix}" for suffix in ("yaml", "json", "mcap"))
ROBUSTNESS = {RESULT: 0.38713216578782306, BAG: 0.3870596223755203}


def test_the_mission_opens():
    mission = load_mission(MISSION)
    assert (mission.name, mission.dt, mission.steps, mission.robot.radius) == ("errand", 0.5, 16, 0.2)
    assert (list(mission.regions), list(mission.predicates)) == (["dock", "shelf", "lab"], ["aisle"])
    assert (len(mission.clauses), list(mission.warnings)) == (3, [])


def test_the_result_opens_whole():
    result, written = load_result(RESULT), json.loads(RESULT.read_text())
    for name in ("status", "robustness", "objective", "solve_time", "method"):
        assert getattr(result, name) == written[name]
    assert result.times.tolist() == written["times"]
    for part in ("states", "inputs"):
        assert {name: series.tolist() for name, series in getattr(result, part).items()} == written[part]


@pytest.mark.parametrize(
    ("trace", "margins"), [(RESULT, [0.5, 0.387, 0.387]), (BAG, [0.5, 0.499, 0.387])], ids=["result", "bag"]
)
def test_check_gives_the_recorded_verdict(tmp_path, trace, margins):
    assert main(["check", str(MISSION), str(trace), "--out", str(tmp_path / "checked.json")]) == 0
    checked = json.loads((tmp_path / "checked.json").read_text())
    assert checked["robustness"] == pytest.approx(ROBUSTNESS[trace], abs=1e-6)
    assert [round(clause["margin"], 3) for clause in checked["breakdown"]["clauses"]] == margins


def test_replay_gives_the_recorded_verdict():
    played = replay(BAG, MISSION, replan_period=0.5)
    assert played.satisfied
    assert played.robustness == pytest.approx(ROBUSTNESS[BAG], abs=1e-6)
    assert played.first("SUCCEEDED").mission_time == pytest.approx(8, abs=0.05)
    assert played.first("STOPPED") is None


def test_every_message_of_the_bag_decodes_and_no_field_has_changed():
    types, counts, last = message_types(), Counter(), {}
    with Reader(BAG) as reader:
        for connection in reader.connections:
            recorded = get_types_from_msg(connection.msgdef.data, connection.msgtype)
            for name, (constants, fields) in recorded.items():
                assert types.fielddefs[name][1] == fields
                assert set(types.fielddefs[name][0]) >= set(constants)
        for connection, _, data in reader.messages():
            last[connection.topic] = message = types.deserialize_cdr(data, connection.msgtype)
            counts[connection.topic] += 1
            if connection.topic == "/trajectory":
                counts["plans"] += command_of(message).trace is not None
    assert counts == {"/status": 84, "/spec": 1, "/odom": 82, "/trajectory": 17, "plans": 16}
    assert [region.name for region in last["/spec"].regions] == ["dock", "shelf", "lab"]
    assert last["/status"].state == ExecutionState.SUCCEEDED


@pytest.mark.parametrize("page", ["python_page.txt", "explanations_page.txt"])
def test_the_manual_s_code_runs(tmp_path, page):
    """In a process of its own, since the Python page registers a model."""
    shutil.copy(MISSION, tmp_path)
    done = subprocess.run(
        [sys.executable, DATA / page], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "satisfied: robustness" in done.stdout
