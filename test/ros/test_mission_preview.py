"""The launch files read a mission with what the system's Python has."""

import subprocess
import sys

import pytest

from stl_planner.ros.mission_preview import preview


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Frame: odom\nSimulation: {Laser: {}}", ("odom", True, ())),
        ("frame:\nsimulation: {people: {}}", (None, False, ())),
        ("robots: {b: {radius: 1}, a: }", (None, False, ("b", "a"))),
        ("frame: [", (None, False, ())),
    ],
)
def test_it_gives_the_frame_and_the_laser_and_leaves_errors_to_the_nodes(tmp_path, text, expected):
    (tmp_path / "mission.yaml").write_text(text)
    assert preview(str(tmp_path / "mission.yaml")) == expected


def test_it_needs_none_of_the_libraries_that_only_pip_installs():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['casadi', 'piqp', 'rosbags', 'scipy', 'shapely']))\n"
        "from stl_planner.ros.mission_preview import preview\n"
        "assert preview('busy-delivery').simulates_laser"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
