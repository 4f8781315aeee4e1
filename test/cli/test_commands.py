import json
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from stl_planner.cli.main import main
from stl_planner.execution.replanner import Replanner
from stl_planner.planning.planner import Planner
from test.support.bags import ERRAND, odometry, record

MISSION = """\
name: errand
dt: 1
horizon: 10
robot: {model: double_integrator, limits: {vx: [-1, 1], vy: [-1, 1], ax: [-1, 1], ay: [-1, 1]}}
regions:
  café: {box: {x: [4, 6], y: [-1, 1]}}
  pond: {circle: {center: [2, 3], radius: 1}}
spec: eventually[0,8] café and always not pond
"""
RUN = "import sys; from stl_planner.cli.main import main; code = main(sys.argv[1:])"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("m.yaml", MISSION)
    write("drive.csv", "t,x,y\n0,0,0\n0.7,0.5,0\n6,5,0\n10,5,0\n")


@pytest.fixture
def cli(capsys):
    return lambda line: (main(line.split()), *capsys.readouterr())


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")


def read(name):
    return json.loads(Path(name).read_text(encoding="utf-8"))


def python(code, *arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run([sys.executable, "-c", code, *arguments], text=True, check=False, **options)


def test_a_plan_is_summed_up_saved_drawn_and_passes_its_check(cli):
    code, out, err = cli("plan m.yaml --out r.json --plot p.png --seed 3 --time-limit 60")
    assert code == 0
    assert out.startswith("errand: satisfied: robustness")
    assert "eventually[0,8] café" in out
    assert "wrote r.json" in err
    assert "wrote" not in out
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    planned = read("r.json")
    assert (planned["status"], len(planned["times"]), len(planned["inputs"]["ax"])) == ("satisfied", 11, 11)
    assert cli("check m.yaml r.json --out c.json")[0] == 0
    assert read("c.json")["robustness"] == pytest.approx(planned["robustness"])
    assert read("c.json")["breakdown"]["clauses"][0]["met_at"] == planned["breakdown"]["clauses"][0]["met_at"]


@pytest.mark.parametrize("method", ["exact", "smooth --k 30"])
def test_other_methods_start_from_a_guess(cli, method):
    assert cli(f"plan m.yaml --method {method} --guess drive.csv --out r.json")[0] == 0
    assert read("r.json")["method"] == method.split()[0]


def test_a_bundled_example_goes_by_name_unless_a_file_has_it(cli):
    assert cli("check two-target drive.csv")[1].startswith("two-target: ")
    write("two-target", MISSION)
    assert cli("check two-target drive.csv")[1].startswith("errand: ")


def test_an_impossible_mission_gets_its_diagnosis(cli):
    write("m.yaml", MISSION.replace("[0,8]", "[0,2]"))
    code, out, _ = cli("plan m.yaml --out r.json --plot p.svg")
    assert code == 1
    assert "At fault: `eventually[0,2] café`\nProven: `café` is 4 m away" in out
    result = read("r.json")
    assert (result["status"], result["diagnosis"]["repair"]["kind"]) == ("infeasible", "deadline")
    assert Path("p.svg").exists()
    repair = textwrap.dedent(out[out.index("  horizon:") :])
    write("m.yaml", MISSION[: MISSION.index("spec:")].replace("horizon: 10\n", "") + repair)
    assert cli("plan m.yaml")[0] == 0


def test_a_search_that_is_cut_short_is_not_called_infeasible(cli):
    code, out, _ = cli("plan m.yaml --time-limit 1e-9 --out r.json")
    assert (code, read("r.json")["status"], read("r.json")["diagnosis"]["proven"]) == (1, "not_found", False)
    assert "time limit" in out


@pytest.mark.parametrize(
    ("rows", "status", "words"),
    [
        ("0,0,0\n10,1,0", "violated", "violated, first at 8 s"),
        ("0,0,0\n3.3,5,0\n5,5,0", "undecided", "the trace ends at 5 s"),
    ],
)
def test_check_fails_a_trace_that_is_violated_or_too_short(cli, rows, status, words):
    write("drive.csv", f"t,x,y\n{rows}\n")
    code, out, _ = cli("check m.yaml drive.csv --out c.json")
    result = read("c.json")
    assert (code, result["status"], result["times"][:3]) == (1, status, [0, 1, 2])
    assert (result["robustness"] < 0) == (status == "violated")
    assert words in out


def test_simulate_saves_what_the_robot_did(cli):
    code, out, _ = cli("simulate m.yaml --noise 0.02 --seed 1 --out s.json")
    assert (code, len(read("s.json")["times"])) == (0, 11)
    assert out.startswith("errand: satisfied")
    assert cli("check m.yaml s.json")[0] == 0
    assert cli("simulate m.yaml --noise 0.02 --seed 2 --out t.json")[0] == 0
    assert read("s.json")["states"] != read("t.json")["states"]


def test_simulate_replans_by_the_method_that_it_is_given(cli):
    assert cli("simulate m.yaml --method exact --out s.json")[0] == 0
    assert read("s.json")["method"] == "exact"


def test_a_patrol_without_end_is_simulated_for_its_duration(cli):
    write("m.yaml", MISSION.replace("horizon: 10", "horizon: forever").replace("spec: ", "spec: always "))
    assert cli("plan m.yaml")[0] == 2
    assert cli("simulate m.yaml --duration 12 --out s.json")[0] == 1
    assert (read("s.json")["status"], read("s.json")["times"][-1]) == ("undecided", 12)


def test_a_warning_goes_once_to_standard_error(cli):
    write("m.yaml", MISSION.replace("[0,8]", "[0,8.5]"))
    code, out, err = cli("check m.yaml drive.csv")
    assert (code, err.count("warning: "), "warning" in out, ".py" in err) == (0, 1, False, False)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "give a command"),
        ("fly m.yaml", "invalid choice"),
        ("plan", "MISSION"),
        ("plan unicycel", "did you mean 'unicycle'"),
        ("plan nowhere/m.yaml", "nowhere/m.yaml"),
        ("plan .", "cannot be read"),
        ("plan drive.csv", "drive.csv"),
        ("plan m.yaml --method exat", "did you mean 'exact'"),
        ("plan m.yaml --time-limit nan", "--time-limit: must be a finite number above 0"),
        ("plan m.yaml --time-limit -1", "--time-limit: must be"),
        ("plan m.yaml --time 1", "unrecognized"),
        ("plan m.yaml --k 0", "--k: must be"),
        ("plan m.yaml --seed -1", "--seed: must be a whole number"),
        ("plan m.yaml --guess none.json", "none.json"),
        ("plan m.yaml --out nowhere/r.json", "there is no folder"),
        ("plan m.yaml --out .", "it is a folder"),
        ("plan m.yaml --out=", "needs a file name"),
        ("plan m.yaml --out ./m.yaml", "would overwrite the mission"),
        ("plan m.yaml --plot p.jpg", ".png, .svg, .pdf or .gif"),
        ("plan m.yaml --out p.png --plot p.png", "would overwrite the file of --out"),
        ("check m.yaml drive.csv --out drive.csv", "would overwrite the trace"),
        ("check m.yaml drive.csv --topic odom", "only a bag has topics"),
        ("check m.yaml none.csv", "none.csv"),
        ("check drive.csv m.yaml --out m.yaml", "would overwrite the mission"),
        ("check m.yaml drive.csv --topic tf=/tf", "only a bag's topics have roles"),
        ("check m.yaml drive.csv --topic map=/map", "unknown role 'map'"),
        ("replay m.yaml drive.csv", "drive.csv: a bag is a rosbag2 folder"),
        ("simulate m.yaml --noise -0.1", "--noise: must be"),
        ("simulate m.yaml --duration inf", "--duration: must be"),
        ("demo m.yaml --method exat", "did you mean 'exact'"),
        ("simulate m.yaml --method micp", "cannot replan"),
        ("simulate m.yaml --when-lost panic", "invalid choice"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, monkeypatch, line, words):
    for solver, method in ((Planner, "plan"), (Replanner, "cold")):
        monkeypatch.setattr(solver, method, lambda *_, **__: pytest.fail("the search was started"))
    code, out, err = cli(line)
    assert (code, out) == (2, "")
    assert words in err
    assert sorted(path.name for path in Path().iterdir()) == ["drive.csv", "m.yaml"]


@pytest.mark.parametrize(
    ("command", "mission", "drive"),
    [
        ("check", "m.yaml", "drive.csv"),
        ("check", "m.yaml", "drive.txt"),
        ("check", "mission.txt", "drive.csv"),
        ("check", "mission.txt", "bag"),
        ("check", "unicycle", "bag"),
        ("check", "errand.yml", "bag/metadata.yaml"),
        ("replay", "errand.yml", "bag"),
    ],
)
def test_the_mission_and_the_drive_come_in_either_order(cli, command, mission, drive):
    write("mission.txt", MISSION)
    write("errand.yml", ERRAND)
    write("drive.txt", Path("drive.csv").read_text())
    record("bag", [(t, "odom", odometry(1 + t, 0.1 * t)) for t in range(2)])
    code, out, _ = cli(f"{command} {mission} {drive}")
    assert code in (0, 1)
    assert cli(f"{command} {drive} {mission}")[:2] == (code, out)


def test_a_bad_spec_is_pointed_at(cli):
    write("m.yaml", MISSION.replace("not pond", "not pnod"))
    code, _, err = cli("plan m.yaml")
    assert code == 2
    assert all(words in err for words in ("m.yaml", "line 8", "did you mean 'pond'"))


def test_names_cannot_steer_the_terminal(cli):
    write("m.yaml", MISSION.replace("errand", '"[red]$x"'))
    assert cli("check m.yaml drive.csv")[1].startswith("[red]$x: satisfied")
    assert cli("check m.yaml \x1b[2J.csv")[2].startswith(r"error: \x1b[2J.csv")


def test_ctrl_c_ends_a_search_and_keeps_the_old_result(cli, monkeypatch):
    search = Planner.plan

    def interrupted(planner, **options):
        signal.raise_signal(signal.SIGINT)
        return search(planner, **options)

    monkeypatch.setattr(Planner, "plan", interrupted)
    write("r.json", "old")
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert cli("plan m.yaml --out r.json") == (130, "", "interrupted\n")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert Path("r.json").read_text() == "old"


def test_a_closed_pipe_and_an_ascii_terminal_lose_nothing():
    reader, writer = os.pipe()
    os.close(reader)
    line = ["check", "m.yaml", "drive.csv", "--out", "c.json"]
    done = python(
        f"{RUN}; sys.exit(code)", *line, stdout=writer, env={**os.environ, "PYTHONIOENCODING": "ascii"}
    )
    os.close(writer)
    assert (done.returncode, done.stderr, read("c.json")["status"]) == (0, "wrote c.json\n", "satisfied")


def test_the_version_and_the_help_import_nothing_slow():
    done = python(f"{RUN}; main(['plan', '-h']); sys.exit('numpy' in sys.modules)", "--version")
    assert done.returncode == 0
    assert done.stdout.startswith("stl-planner 0.")
    assert "--time-limit" in done.stdout


def test_the_commands_import_no_ros():
    others = "code += main(['check', 'm.yaml', 'r.json']) + main(['simulate', 'm.yaml'])"
    done = python(f"{RUN}; {others}; print(code, *sys.modules)", "plan", "m.yaml", "--out", "r.json")
    code, *modules = done.stdout.splitlines()[-1].split()
    assert code == "0"
    assert "stl_planner.simulation.simulate" in modules
    ros = ("rclpy", "rosidl", "stl_planner.ros", "stl_planner.msg")
    assert [name for name in modules if name.startswith(ros) or name.endswith("_msgs")] == []


def test_a_simulation_of_an_impossible_mission_says_why(cli):
    write("m.yaml", MISSION.replace("[0,8]", "[0,2]"))
    code, out, _ = cli("simulate m.yaml --out s.json")
    assert (code, read("s.json")["status"], read("s.json")["diagnosis"]["proven"]) == (1, "violated", True)
    assert "At fault: `eventually[0,2] café`" in out


def test_replay_saves_the_mission_s_samples_and_hides_a_wait_that_ended(cli):
    write("errand.yaml", ERRAND)
    stamps = [1 + step / 5 for step in range(45)]
    drive = [(t, "odom", odometry(t, 0.5 * (t - 1), speed=0.5)) for t in stamps]
    record("bag", [(0.8, "odom", odometry(0.8, 0.0, frame="odom")), *drive])
    code, out, _ = cli("replay bag errand.yaml --json r.json --replan-period 1")
    assert code == 0
    assert "executing" in out
    assert "waiting" not in out
    assert read("r.json")["times"] == pytest.approx([step / 2 for step in range(17)])


def test_check_takes_a_bag_s_speed_for_the_one_that_led_to_its_pose(cli):
    write("errand.yaml", ERRAND)
    poses = [(1, 0, 0), (1.5, 0.5, 1), (2, 0.5, 0)]
    record("bag", [(t, "odom", odometry(t, x, speed=v)) for t, x, v in poses])
    cli("check errand.yaml bag --out r.json")
    assert read("r.json")["inputs"]["v"] == [1, 0, 0]
