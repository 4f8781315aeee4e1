"""`stl-planner demo`, as a user runs it."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from PIL import Image

from stl_planner import Circle, Mission, Robot, explain, load_mission, load_trace
from stl_planner.io.bag import open_bag
from stl_planner.io.spec_request import request_of_spec
from stl_planner.resources import mission_path
from test.support.bags import read_bag
from test.support.processes import is_running

MAIN = "import sys; from stl_planner.cli.main import main; sys.exit(main())"


def start(folder, *arguments, prelude=""):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", prelude + MAIN, "demo", *arguments], cwd=folder, **pipes)


@pytest.fixture
def demo(tmp_path):
    pytest.importorskip("stl_planner.ros.demo", exc_type=ImportError)
    started = []

    def run(*arguments):
        started.append(start(tmp_path, *arguments))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.communicate()


def nodes_in(progress):
    nodes = [int(number) for number in re.findall(r"pid (\d+)", progress)]
    assert len(nodes) == 3, progress
    return nodes


@pytest.mark.parametrize(
    ("options", "clock"),
    [
        pytest.param(["--lockstep", "--speed", "25"], "in lockstep", id="lockstep"),
        pytest.param([], "in real time", id="real time", marks=pytest.mark.slow),
    ],
)
def test_the_default_demo_drives_the_unicycle_and_its_files_agree(demo, tmp_path, options, clock):
    process = demo("--out", "result.json", "--record", "bag", *options)
    output, progress = process.communicate(timeout=300)
    assert process.returncode == 0, output + progress
    assert not any(map(is_running, nodes_in(progress)))
    assert f"driving 25 s {clock}" in progress
    result = json.loads((tmp_path / "result.json").read_text())
    assert output.startswith(f"unicycle: satisfied: robustness {result['robustness']:.3f}")
    assert result["robustness"] > 0
    assert len(result["times"]) == len(result["inputs"]["v"]) == 51
    with Image.open(tmp_path / "demo.png") as picture:
        assert picture.width > 500
    mission = load_mission(mission_path("unicycle"))
    recorded = explain(mission, load_trace(tmp_path / "bag", mission))
    assert recorded.robustness == pytest.approx(result["robustness"], abs=1e-3)
    assert [entry.message.id for entry in read_bag(tmp_path / "bag", roles=["spec"])] == ["unicycle"]


def test_the_spec_message_asks_for_the_mission_and_leaves_other_kinds_of_region_to_the_file():
    spec_of = pytest.importorskip("stl_planner.ros.demo", exc_type=ImportError).spec_of
    mission = load_mission(Path(__file__).parents[1] / "compatibility" / "data" / "errand.yaml")
    bare = mission.replace(spec="true", regions={}, predicates={})
    assert request_of_spec(spec_of(mission), bare).mission.regions == mission.regions
    members = {name: member for name, member in vars(Circle).items() if name != "_abc_impl"}
    other_kind = type("Other", Circle.__bases__, members)
    with_other = mission.replace(regions={**mission.regions, "other": other_kind((8, 8), 1)})
    assert [region.name for region in spec_of(with_other).regions] == list(mission.regions)


@pytest.mark.slow
def test_the_delivery_keeps_its_wait_its_order_and_its_speed_zone(demo):
    process = demo("delivery", "--lockstep")
    output, progress = process.communicate(timeout=300)
    assert process.returncode == 0, output + progress
    assert output.count(" met at ") == 5
    assert "clear of the map" in output


def test_a_mission_that_is_not_met_exits_with_1_and_says_why(demo, tmp_path):
    (tmp_path / "late.yaml").write_text("robot: {model: unicycle, limits: {v: [0, 1]}}\nspec: F[0,2] x >= 9")
    process = demo("late.yaml", "--method", "exact", "--speed", "5", "--out", "result.json")
    planner = Path(f"/proc/{nodes_in(process.stderr.readline())[0]}/cmdline").read_text()
    assert "method: exact" in Path(planner.rstrip("\0").split("\0")[-1]).read_text()
    output, progress = process.communicate(timeout=300)
    assert "in lockstep" in progress
    assert process.returncode == 1
    assert "violated" in output.splitlines()[0]
    assert "F[0,2] x >= 9" in output
    assert json.loads((tmp_path / "result.json").read_text())["method"] == "exact"


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_no_process_outlives_a_demo_that_is_ended(demo, tmp_path, number, code):
    process = demo()
    nodes = nodes_in(process.stderr.readline())
    assert "spec topic; driving 25 s in real time" in process.stderr.readline()
    assert all(map(is_running, nodes))
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=300)[1]
    assert process.returncode == code
    deadline = time.monotonic() + (60 if number == signal.SIGKILL else 0)
    while any(map(is_running, nodes)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("timing", "expected"),
    [((False, None), (False, 1, 20)), ((False, 5), (False, 5, 20)), ((True, None), (True, 75, 4))],
)
def test_only_lockstep_hurries_and_coarsens_a_long_mission_unasked(timing, expected):
    module = pytest.importorskip("stl_planner.ros.demo", exc_type=ImportError)
    log = module.DemoLog(Mission("always[0,600] x <= 1", Robot()), print)
    values = module._parameters(log, "", "auto", module.Timing(*timing))["simulator_node"]
    assert (values["lockstep"], values["real_time_factor"], values["rate"]) == expected


def test_a_node_that_dies_ends_the_demo_by_name(demo):
    process = demo()
    nodes = nodes_in(process.stderr.readline())
    os.kill(nodes[1], signal.SIGKILL)
    assert "controller_node ended" in process.communicate(timeout=300)[1]
    assert process.returncode == 2
    assert not any(map(is_running, nodes))


def test_without_ros_it_says_what_to_install(tmp_path):
    process = start(tmp_path, prelude="import sys; sys.modules['rclpy'] = None; ")
    _, progress = process.communicate(timeout=300)
    assert process.returncode == 2
    assert "`ros` extra" in progress
    assert "Traceback" not in progress


def test_the_demo_avoids_what_its_laser_sees_reports_a_contact_and_records_the_scans(demo, tmp_path):
    (tmp_path / "aisle.yaml").write_text("""
robot: {model: unicycle, radius: 0.15, limits: {v: [0, 1], omega: [-2, 2]}, rate_limits: {v: 1, omega: 4}}
regions: {goal: {circle: {center: [3, 0], radius: 0.6}}}
spec: eventually[0,9] goal
simulation:
  laser: {}
  obstacles:
    crate: {circle: {center: [1.5, 0.1], radius: 0.2}}
    flood: {box: {x: [-9, 9], y: [-9, 9]}, from: 8.8}
""")
    process = demo("aisle.yaml", "--lockstep", "--speed", "5", "--out", "r.json", "--record", "bag.mcap")
    output, progress = process.communicate(timeout=300)
    assert process.returncode == 1, output + progress
    assert output.startswith("mission: violated: the robot ran into 'flood' at 8.")
    result = json.loads((tmp_path / "r.json").read_text())
    assert (result["status"], result["breakdown"]["status"]) == ("violated", "satisfied")
    assert [contact["name"] for contact in result["contacts"]] == ["flood"]
    with open_bag(tmp_path / "bag.mcap") as bag:
        assert {"/scan", "/robot_model", "/tf", "/markers", "/simulation_markers"} <= bag.topics.keys()
