"""What an install holds, with and without ROS."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import uuid
import xml.etree.ElementTree as ET
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from stl_planner import resources
from stl_planner.errors import StlPlannerError

CHECKOUT = Path(__file__).parents[1]

# Calls a build hook as pip does, after a line of Python that disguises the machine.
BUILD_HOOK = """
import json, platform, sys
from setuptools import build_meta
exec(sys.argv[1])
print(json.dumps(getattr(build_meta, sys.argv[2])(*sys.argv[3:])))
"""
ARM = "platform.machine = lambda: 'aarch64'"
X86_LINUX = "platform.machine = lambda: 'x86_64'; platform.libc_ver = lambda: ('glibc', '2.35')"

MESSAGE_EXCHANGE = """
import sys, time
import rclpy
from geometry_msgs.msg import Point
from stl_planner.msg import PlanStatus, Predicate, Region, Spec, Trajectory

role, namespace = sys.argv[1:]
dock = Region(name="d\\u00f6ck", shape=Region.BOX, points=[Point(x=1.0), Point(x=2.0, y=3.0)])
slow = Predicate(name="slow", expression="abs(v) <= 0.2")
messages = {
    "spec": Spec(id="a", formula="F dock", regions=[dock], predicates=[slow], horizon=float("inf")),
    "trajectory": Trajectory(times=[0.0, 0.5], state_names=["x"], states=[1.0, 2.0], best_effort=True),
    "status": PlanStatus(state=PlanStatus.VIOLATED, error_code=PlanStatus.SPEC_VIOLATED, margin=-0.25),
}
rclpy.init()
node = rclpy.create_node(role, namespace=namespace)
received = {}
for topic, message in messages.items():
    if role == "talker":
        publisher = node.create_publisher(type(message), topic, 1)
        node.create_timer(0.05, lambda publisher=publisher, message=message: publisher.publish(message))
    else:
        node.create_subscription(type(message), topic, lambda got, key=topic: received.update({key: got}), 1)
deadline = time.monotonic() + 30
while len(received) < len(messages) and time.monotonic() < deadline:
    rclpy.spin_once(node, timeout_sec=0.1)
print("intact" if received == messages else received)
"""

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux compiles the messages")


def python(*arguments, cwd, **variables):
    """Run Python, and return the last line that it prints."""
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **variables},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip().rpartition("\n")[2]


def build_hook(source, machine, hook, *arguments, **variables):
    return json.loads(python("-c", BUILD_HOOK, machine, hook, *arguments, cwd=source, **variables))


def ros_extra(**machine):
    """The requirements that the `ros` extra adds on a machine."""
    marked = [each for each in map(Requirement, metadata.requires("stl_planner")) if each.marker]
    optional = [each for each in marked if not each.marker.evaluate({"extra": "", **machine})]
    return [each for each in optional if each.marker.evaluate({"extra": "ros", **machine})]


def skip_without_ros():
    pytest.importorskip("rclpy", exc_type=ImportError)
    pytest.importorskip("stl_planner.msg", exc_type=ImportError)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """An unpacked sdist of the checkout."""
    work = tmp_path_factory.mktemp("sdist")
    leftovers = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "build", "dist", "install", "log")
    shutil.copytree(CHECKOUT, work / "checkout", ignore=leftovers)
    name = build_hook(work / "checkout", ARM, "build_sdist", work)
    with tarfile.open(work / name) as archive:
        archive.extractall(work, filter="data")
    return work / name.removesuffix(".tar.gz")


def test_package_xml_agrees_with_the_python_metadata():
    ros = ET.parse(CHECKOUT / "package.xml")
    pip = metadata.metadata("stl_planner")
    assert ros.findtext("version") == pip["Version"]
    assert ros.findtext("description") == pip["Summary"]
    assert ros.findtext("license") == pip["License-Expression"]


def dependencies():
    listed = re.search(r"(?ms)^dependencies = (\[.*?\])$", (CHECKOUT / "pyproject.toml").read_text())
    return list(map(Requirement, ast.literal_eval(listed[1])))


@pytest.mark.parametrize("system", ["ubuntu-22.04", "ubuntu-24.04"])
def test_every_library_has_a_floor_that_lets_ubuntu_keep_its_own(system):
    own = dict(re.findall(r"(?m)^(\w+)==(.*)", (CHECKOUT / ".ci/versions" / f"{system}.txt").read_text()))
    assert {"numpy", "scipy", "matplotlib", "pillow"} <= own.keys()
    for entry in dependencies():
        assert [each.operator for each in entry.specifier] == [">="], entry
        assert entry.name not in own or own[entry.name] in entry.specifier, entry


def test_every_required_library_is_imported():
    required = {entry.name for entry in dependencies() if entry.marker is None or entry.marker.evaluate()}
    code = "\n".join(file.read_text(encoding="utf-8") for file in (CHECKOUT / "stl_planner").rglob("*.py"))
    providers = metadata.packages_distributions()
    modules = set(re.findall(r"(?m)^ *(?:from|import) (\w+)", code))
    assert required - {name.lower() for module in modules for name in providers.get(module, ())} == set()


def test_sdist_holds_what_compiles_the_messages_and_nothing_compiled(source):
    needed = ["CMakeLists.txt", "package.xml", "action/*", "cmake/*", "msg/*", "scripts/*"]
    files = [file.relative_to(CHECKOUT) for pattern in needed for file in CHECKOUT.glob(pattern)]
    assert [file for file in files if (CHECKOUT / file).is_file() and not (source / file).is_file()] == []
    assert not (source / "stl_planner" / "msg").exists()
    assert list(source.rglob("*.so")) == []


@pytest.mark.parametrize(
    "difference", [{"sys_platform": "darwin"}, {"platform_machine": "aarch64"}, {"python_version": "3.15"}]
)
def test_ros_extra_is_empty_where_there_are_no_wheels(difference):
    supported = {"sys_platform": "linux", "platform_machine": "x86_64", "python_version": "3.12"}
    assert "ros-rclpy" in [each.name for each in ros_extra(**supported)]
    assert ros_extra(**supported | difference) == []


def test_messages_compile_against_the_versions_that_they_run_on(source):
    skip_without_ros()
    build = map(Requirement, build_hook(source, "", "get_requires_for_build_wheel"))
    run = {each.name: each.specifier for each in ros_extra()}
    shared = {each.name: each.specifier for each in build if each.name in run}
    assert "ros-geometry-msgs" in shared
    assert shared == {name: run[name] for name in shared}


@pytest.mark.parametrize(
    ("machine", "variables", "cause"),
    [
        pytest.param(ARM, {}, "PyPI has no ROS for", id="arm"),
        pytest.param("platform.libc_ver = lambda: ('', '')", {}, "PyPI has no ROS for", id="not-glibc"),
        pytest.param(X86_LINUX, {"CC": "absent-cc"}, "`absent-cc` was not", id="no-cc", marks=needs_linux),
        pytest.param("", {"STL_PLANNER_SKIP_MESSAGES": "1"}, "SKIP_MESSAGES was set", id="by-choice"),
    ],
)
def test_core_installs_without_messages_and_says_why(source, tmp_path, machine, variables, cause):
    assert build_hook(source, machine, "get_requires_for_build_wheel", **variables) == []
    wheel = build_hook(source, machine, "build_wheel", tmp_path, **variables)
    assert wheel.endswith("-py3-none-any.whl")

    prefix = tmp_path.resolve() / "prefix"
    options = ["--no-deps", "--no-index", "--no-compile", "--ignore-installed", "--prefix", prefix]
    python("-m", "pip", "install", *options, wheel, cwd=tmp_path)
    packages = next(prefix.rglob("py.typed")).parents[1]
    code = (
        "import stl_planner.resources\n"
        "try: import stl_planner.msg\n"
        "except ImportError as error: print(stl_planner.resources.config_directory(), error, sep='|')"
    )
    config, error = python("-c", code, cwd=packages).split("|")
    assert cause in error
    assert Path(config) == prefix / "share/stl_planner/config"
    assert Path(config, "missions/unicycle.yaml").is_file()
    assert os.access(prefix / "lib/stl_planner/planner_node", os.X_OK)


def test_config_directory_of_a_checkout():
    assert resources.config_directory() == CHECKOUT.resolve() / "config"


@pytest.mark.parametrize(
    "packages", ["lib/python3.12/site-packages", "local/lib/python3.10/dist-packages", "Lib/site-packages"]
)
def test_config_directory_under_a_prefix(tmp_path, monkeypatch, packages):
    monkeypatch.setattr(resources, "__file__", str(tmp_path / packages / "stl_planner/resources.py"))
    (tmp_path / packages / "config").mkdir(parents=True)  # Another project's.
    with pytest.raises(StlPlannerError, match="share/stl_planner/config"):
        resources.config_directory()
    config = tmp_path.resolve() / "share/stl_planner/config"
    config.mkdir(parents=True)
    assert resources.config_directory() == config


def test_command_line_loads_no_ros(tmp_path):
    code = "import sys, stl_planner.cli.main; print({'rclpy', 'stl_planner.msg'} & set(sys.modules))"
    assert python("-c", code, cwd=tmp_path) == "set()"


@pytest.mark.parametrize("name", ["controller_node", "planner_node", "simulator_node", "stl-planner"])
def test_executables_find_their_main(name):
    skip_without_ros()
    script = CHECKOUT / "scripts" / name
    assert os.access(script, os.X_OK)
    environment = {**os.environ, "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    command = [sys.executable, script, "--ros-args", "--nonsense"]
    refused = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert refused.returncode == 2
    assert "error:" in refused.stderr


def test_messages_cross_between_processes(tmp_path):
    skip_without_ros()
    namespace = f"/packaging_{uuid.uuid4().hex}"
    local = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": "93",
        "ROS_LOG_DIR": str(tmp_path),
    }
    command = [sys.executable, "-c", MESSAGE_EXCHANGE, "talker", namespace]
    with subprocess.Popen(command, env={**os.environ, **local}, stderr=subprocess.DEVNULL) as talker:
        try:
            assert python("-c", MESSAGE_EXCHANGE, "listener", namespace, cwd=tmp_path, **local) == "intact"
        finally:
            talker.terminate()
