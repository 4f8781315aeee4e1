"""The journal's file, and the progress that it holds."""

import json
import math

import numpy as np
import pytest

from stl_planner.errors import JournalError
from stl_planner.execution.journal import VERSION, JournalRecord
from stl_planner.execution.journal_store import JournalStore, journal_path
from stl_planner.execution.options import ExecutionOptions
from stl_planner.execution.progress import MissionProgress, SavedProgress
from stl_planner.execution.status import CANCELLED
from stl_planner.io.record_file import read_record, write_record
from stl_planner.logic.zero import FAILED_ZERO
from stl_planner.mission.motion import Motion
from stl_planner.monitoring.saved import packed, unpacked
from test.support.dispatch import DispatchRig
from test.support.formulas import random_case
from test.support.rig import mission

ERRAND = "eventually[0,10] a and always[0,10] (wall -> abs(v) <= 0.2) and (not b until[0,10] x > 1)"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    rig = DispatchRig(mission(ERRAND), tmp_path_factory.mktemp("journal"), period=0.25)
    rig.send()
    return rig.run(2).path


@pytest.mark.parametrize("safety", ["samples", "continuous"])
def test_restored_progress_goes_on_as_if_it_had_never_been_saved(tmp_path, safety):
    options, verdicts = ExecutionOptions(when_lost="best_effort"), set()
    for seed in range(25):
        task, trace = random_case(seed, safety)
        times = np.arange(0, task.steps + 0.5, 0.4)
        rows = Motion(task.robot, trace).table_at(times)
        copies = [MissionProgress(task, options, 0.0, rows[0])]
        for index in range(1, len(times)):
            if index == 1 + seed % (len(times) - 1):
                write_record(tmp_path / "saved", copies[0].saved(), 1)
                saved = read_record(tmp_path / "saved", SavedProgress, 1)
                copies.append(MissionProgress.restored(task, options, saved, times[index - 1]))
            for progress in copies:
                progress.observe(times[index], rows[index], jumped=False)
        kept, restored = (
            (p.monitor.left, p.goals.closed, p.monitor.status(), p.has_best_effort_goals) for p in copies
        )
        assert restored == kept, (seed, str(task.spec))
        assert copies[1].monitor.robustness() == pytest.approx(copies[0].monitor.robustness(), rel=1e-6)
        verdicts.add(kept[2])
    assert len(verdicts) >= 2


def test_a_packed_history_keeps_every_sign():
    history = [[0.0, FAILED_ZERO, math.inf], [-math.inf, 1e-300, -1e300]]
    values = unpacked(packed(history), 3)
    assert values.ravel()[:4].tolist() == [*history[0], -math.inf]
    assert (np.sign(values) == np.sign(history)).all()


def test_each_domain_and_node_has_a_file_of_its_own_under_the_ros_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("ROS_HOME", "")
    assert journal_path("/planner_node", 0) == tmp_path / ".ros/stl_planner/domain_0/planner_node.json"
    monkeypatch.setenv("ROS_HOME", "~/robot")
    keys = [("/a/planner", 0), ("/a/planner", 1), ("/b/planner", 0), ("/a_planner", 0), ("/a", 0)]
    paths = {journal_path(*key) for key in keys}
    assert len(paths) == len(keys)
    assert all(path.is_relative_to(tmp_path / "robot") for path in paths)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: b"", "it is not JSON"),
        (lambda data: data[:-40], "it is not JSON"),
        (lambda data: bytes(len(data)), "not a text file"),
        (lambda data: b"\x80\x04" + data, "is not UTF-8"),
        (lambda data: b"[" * 100_000, "recursion"),
        (lambda data: b"[]", "it lacks a version"),
        (lambda data: data.replace(b'"version":1', b'"version":2'), "its format is version 2"),
        (lambda data: data.replace(b'"is_paused":false', b'"is_paused":true'), "its checksum does not match"),
    ],
)
def test_damage_is_named(written, tmp_path, damage, words):
    path = tmp_path / "journal.json"
    path.write_bytes(damage(written.read_bytes()))
    cause = JournalStore(path, print).load("", 0.0).damage
    assert cause.startswith(str(path))
    assert words in cause


def test_a_record_of_another_shape_is_refused_and_a_reformatted_one_is_read(written, tmp_path):
    path, record = tmp_path / "journal.json", read_record(written, JournalRecord, VERSION)
    assert written.stat().st_size < 5000
    path.write_text(json.dumps(json.loads(written.read_text()), indent=2), encoding="utf-16")
    assert read_record(path, JournalRecord, VERSION) == record
    write_record(path, record.ordered, VERSION)
    with pytest.raises(JournalError, match="in place of a JournalRecord"):
        read_record(path, JournalRecord, VERSION)


def test_what_a_kill_in_mid_write_leaves_is_removed_and_harms_nothing(written, tmp_path):
    path, unfinished = tmp_path / "journal.json", tmp_path / ".part-0.json"
    path.write_bytes(written.read_bytes())
    unfinished.write_bytes(written.read_bytes()[:100])
    journal = JournalStore(path, print).load("", unfinished.stat().st_mtime + 100)
    assert (journal.ordered.spec_id, list(tmp_path.iterdir())) == ("errand", [path])


def test_a_late_write_of_progress_cannot_undo_a_cancel(written, tmp_path):
    delayed, record = [], read_record(written, JournalRecord, VERSION)
    store = JournalStore(tmp_path / "journal.json", print, delayed.append)
    store.save(record, is_urgent=False)
    record.ordered.end(CANCELLED)
    store.save(record, is_urgent=True)
    delayed.pop()()
    assert store.load(record.boot, 0.0).ordered.ending == CANCELLED
