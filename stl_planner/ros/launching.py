"""What the launch files share. Only they import it, since only `ros2 launch` brings these libraries."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from stl_planner.errors import StlPlannerError
from stl_planner.resources import config_directory, mission_path


def description(nodes: Sequence[str], *, mission: str, use_sim_time: bool) -> LaunchDescription:
    """Starts the executables `nodes`. The other two arguments are defaults for those of the launch."""
    arguments = [
        ("mission", mission, "A mission file, or the name of a bundled example."),
        ("method", "", "How each replan is solved, such as exact. If unset, the parameter files decide."),
        (
            "use_scan",
            "",
            "Whether the robot reads `scan`, and waits for it. If unset, a simulated laser is read.",
        ),
        ("namespace", "", "The namespace of the nodes and their topics."),
        ("use_sim_time", str(use_sim_time).lower(), "Whether the nodes read the time from /clock."),
        ("params_file", "", "A parameter file, whose values take the place of those in config/params.yaml."),
        ("rviz", "false", "Whether to start RViz."),
    ]
    if "simulator_node" in nodes:
        text = "Whether simulated time waits for each solve. If unset, it does with method:=exact or smooth."
        arguments.append(("lockstep", "", text))
    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=lambda context: _actions(context, nodes))])


def _has_laser(mission: str) -> bool:
    """Whether the mission simulates a laser. What is wrong with the file is for the nodes to report."""
    from stl_planner.io.mission_file import load_mission

    with suppress(StlPlannerError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scenario = load_mission(mission_path(mission), require_spec=False).simulation
        return scenario is not None and scenario.laser is not None
    return False


def _actions(context: LaunchContext, nodes: Sequence[str]) -> list[Node]:
    given, config = context.launch_configurations, config_directory()
    files = [str(config / "params.yaml"), *filter(None, [given["params_file"]])]
    uses_sim_time = IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context)
    shows_rviz = IfCondition(LaunchConfiguration("rviz")).evaluate(context)
    if shows_rviz and "rviz2" not in get_packages_with_prefixes():
        # Left to launch, this would fail after the nodes had started, and leave them driving the robot.
        raise StlPlannerError("RViz is not installed: install the package rviz2, or leave out rviz:=true")
    uses_scan = IfCondition(LaunchConfiguration("use_scan")).evaluate(context) if given["use_scan"] else None
    if uses_scan is None and "simulator_node" in nodes and _has_laser(given["mission"]):
        uses_scan = True
    actions = []
    for name in nodes:
        values: dict[str, Any] = {"use_sim_time": uses_sim_time}
        if given["mission"] and name != "controller_node":
            values["mission"] = ParameterValue(LaunchConfiguration("mission"), value_type=str)
        if "controller_node" in nodes and name != "controller_node":
            values["wait_for_controller"] = True
        if given["method"] and name == "planner_node":
            values["method"] = ParameterValue(LaunchConfiguration("method"), value_type=str)
        if uses_scan is not None and name != "simulator_node":
            values["use_scan"] = uses_scan
        if name == "simulator_node":
            values = {**values, "use_sim_time": False, "publish_clock": uses_sim_time}
            if given["lockstep"]:
                values["lockstep"] = IfCondition(LaunchConfiguration("lockstep")).evaluate(context)
            elif given["method"] not in ("", "auto"):
                values["lockstep"] = True
        actions.append(
            Node(
                package="stl_planner",
                executable=name,
                name=name,
                namespace=given["namespace"] or None,
                # As an argument, a missing file is an error. Among `parameters` it would only be skipped.
                ros_arguments=[part for file in files for part in ("--params-file", file)],
                parameters=[values],
                output="screen",
                # A node that refuses its parameters or its mission ends the whole launch.
                on_exit=lambda event, _: Shutdown() if event.returncode == 2 else None,
            )
        )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"] or None,
        arguments=["-d", str(config / "stl_planner.rviz")],
        parameters=[{"use_sim_time": uses_sim_time}],
    )
    return [*actions, rviz] if shows_rviz else actions
