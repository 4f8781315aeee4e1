"""`check` and `plan --guess` for a team."""

import json
from pathlib import Path

import numpy as np
import pytest

from stl_planner.cli.main import main
from test.support.bags import odometry, record
from test.support.teams import PAIR


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("m.yaml").write_text(PAIR)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_a_contact_is_summed_up_saved_and_drawn(cli):
    Path("d.csv").write_text("t,a_x,a_y,b_x,b_y\n0,0,0,0,2\n4,2,0,2,0\n6,3,0,2,2\n8,4,0,2,2\n")
    code, out, _ = cli("check m.yaml d.csv --out r.json --plot p.svg")
    assert (code, out.splitlines()[-1]) == (1, "a and b touch at 3 s.")
    result = json.loads(Path("r.json").read_text())
    assert (result["status"], result["breakdown"]["contact"]) == ("violated", "a and b touch")
    assert result["robots"]["a"]["states"]["x"] == (np.arange(17) / 4).tolist()
    assert "a touches b" in Path("p.svg").read_text()
    assert cli("check m.yaml r.json")[:2] == (1, out)


def test_a_bag_is_checked_with_a_named_topic_and_a_gap_is_noted(cli):
    times = np.arange(81) / 10
    entries = [(t, "a/odom", odometry(t, t / 2)) for t in times]
    entries += [(t, "tb3/odom", odometry(t, t / 4, 2.0)) for t in times if not 2 < t < 5]
    record("d.mcap", entries)
    code, _, err = cli("check m.yaml d.mcap")
    assert (code, "--topic b/odom=NAME" in err) == (2, True)
    code, out, _ = cli("check m.yaml d.mcap --topic b/odom=/tb3/odom")
    assert code == 0
    assert "Note: nothing is recorded of b for 3 s from 2 s" in out


def test_a_plan_starts_from_a_table_and_passes_its_check(cli):
    Path("g.csv").write_text("t,robot,x,y\n0,a,0,0\n0,b,0,2\n8,a,4,0\n8,b,2,2\n")
    assert cli("plan m.yaml --guess g.csv --out r.json")[0] == 0
    assert cli("check m.yaml r.json")[0] == 0
