"""What the launch files share. Only they import it, since only `ros2 launch` brings these libraries."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Sequence
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name

from stl_planner.errors import StlPlannerError
from stl_planner.resources import config_directory
from stl_planner.ros.mission_preview import preview

_TOPICS = ("odom", "pose", "localization", "map", "scan", "obstacles", "goal_pose", "cmd_vel")
"""Each has an argument NAME_topic. A bare `map` would clash with the argument of Nav2's launch files."""
_TEAM_TOPICS = ("map", "goal_pose")
"""Of these a team has one, and of the others one for each robot."""
_NAMESPACE = re.compile("[A-Za-z](_?[A-Za-z0-9])*")
_NAMESPACED_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]


def description(nodes: Sequence[str], *, mission: str, use_sim_time: bool) -> LaunchDescription:
    """Starts the executables `nodes`. The other two arguments are defaults for those of the launch."""
    arguments = [
        ("mission", mission, "A mission file, or the name of a bundled example. It may be a team's."),
        ("method", "", "How each replan is solved, such as exact. If unset, the parameter files decide."),
        (
            "use_scan",
            "",
            "Whether to read `scan`, and wait for it. If unset, scan_topic or a simulated laser implies it.",
        ),
        (
            "use_goal_pose",
            "",
            "Whether to read `goal_pose`. If unset, goal_pose_topic or a simulation with RViz implies it.",
        ),
        ("namespace", "", "The namespace of the nodes and their topics."),
        ("use_sim_time", str(use_sim_time).lower(), "Whether the nodes read the time from /clock."),
        ("params_file", "", "A parameter file, whose values take the place of those in config/params.yaml."),
        ("rviz", "false", "Whether to start RViz."),
        *((f"{topic}_topic", "", f"The topic that takes the place of `{topic}`.") for topic in _TOPICS),
        ("namespaced_tf", "false", "Whether the transforms are on the namespace's `tf`, and not on /tf."),
    ]
    if "simulator_node" in nodes:
        text = "Whether simulated time waits for each solve. If unset, it does with method:=exact or smooth."
        arguments.append(("lockstep", "", text))
    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=lambda context: _actions(context, nodes))])


def _actions(context: LaunchContext, nodes: Sequence[str]) -> list[Node]:
    """Raises StlPlannerError."""
    parameters, team = _parameters(context, nodes), _team(context)
    actions = []
    for name in nodes:
        if not (team and name == "controller_node"):
            role = {"clock_only": True} if team and name == "simulator_node" else {}
            actions.append(_node(context, name, "", parameters[name] | role, _remappings(context, team)))
        for robot in team if name != "planner_node" else ():
            role = {"robot": ParameterValue(robot, value_type=str)} if name == "simulator_node" else {}
            actions.append(_node(context, name, robot, parameters[name] | role, _remappings(context)))
    return [*actions, _rviz(context, nodes)] if _flag(context, "rviz") else actions


def _team(context: LaunchContext) -> tuple[str, ...]:
    """The names of the mission's robots. A name that no namespace can have is for the planner to refuse."""
    names = preview(context.launch_configurations["mission"]).robots
    return names if all(map(_NAMESPACE.fullmatch, names)) else ()


def _node(
    context: LaunchContext,
    name: str,
    robot: str,
    parameters: dict[str, Any],
    remappings: list[tuple[str, str]],
) -> Node:
    """The executable `name`, in the namespace of `robot` if there is one."""
    given = context.launch_configurations
    files = [str(config_directory() / "params.yaml"), *filter(None, [given["params_file"]])]
    return Node(
        package="stl_planner",
        executable=name,
        name=name,
        namespace=(posixpath.join(given["namespace"], robot) if robot else given["namespace"]) or None,
        # As an argument, a missing file is an error. Among `parameters` it would only be skipped.
        ros_arguments=[part for file in files for part in ("--params-file", file)],
        parameters=[{key: value for key, value in parameters.items() if value is not None}],
        remappings=remappings + (_NAMESPACED_TF if _flag(context, "namespaced_tf") else []),
        output="screen",
        # A node that refuses its parameters or its mission ends the whole launch.
        on_exit=lambda event, _: Shutdown() if event.returncode == 2 else None,
    )


def _parameters(context: LaunchContext, nodes: Sequence[str]) -> dict[str, dict[str, Any]]:
    """What the arguments set for each node. None leaves a parameter to the files."""
    given, is_simulated = context.launch_configurations, "simulator_node" in nodes
    mission, method = (
        ParameterValue(LaunchConfiguration(name), value_type=str) if given[name] else None
        for name in ("mission", "method")
    )
    uses_sim_time = bool(_flag(context, "use_sim_time"))
    has_laser = given["scan_topic"] or (is_simulated and preview(given["mission"]).simulates_laser)
    has_goals = given["goal_pose_topic"] or (is_simulated and _flag(context, "rviz"))
    shared = {"use_sim_time": uses_sim_time, "use_scan": _flag(context, "use_scan", has_laser)}
    return {
        "planner_node": {
            **shared,
            "mission": mission,
            "method": method,
            "use_goal_pose": _flag(context, "use_goal_pose", has_goals),
            "wait_for_controller": "controller_node" in nodes or None,
        },
        "controller_node": shared,
        "simulator_node": {
            "mission": mission,
            "use_sim_time": False,
            "publish_clock": uses_sim_time,
            "wait_for_controller": True,
            "lockstep": _flag(context, "lockstep", given["method"] not in ("", "auto")),
        },
    }


def _flag(context: LaunchContext, name: str, is_implied: object = False) -> bool | None:
    """A Boolean argument. If it is unset, True where it `is_implied`, and else None."""
    if context.launch_configurations.get(name):
        return bool(IfCondition(LaunchConfiguration(name)).evaluate(context))
    return True if is_implied else None


def _remappings(context: LaunchContext, team: Sequence[str] = ()) -> list[tuple[str, str]]:
    """For a node that serves one robot, or all of `team`. Raises StlPlannerError."""
    names = {topic: name for topic in _TOPICS if (name := context.launch_configurations[f"{topic}_topic"])}
    for topic, name in names.items():
        try:
            validate_topic_name(name)
        except InvalidTopicNameException as error:
            raise StlPlannerError(f"{topic}_topic: {error}") from None
        if team and topic not in _TEAM_TOPICS and name[0] in "/~":
            raise StlPlannerError(
                f"{topic}_topic: give a relative name, since each robot has its own {topic}"
            )
    return [
        (posixpath.join(robot, topic), posixpath.join(robot, name))
        for topic, name in names.items()
        for robot in (team if team and topic not in _TEAM_TOPICS else [""])
    ]


def _rviz(context: LaunchContext, nodes: Sequence[str]) -> Node:
    """Raises StlPlannerError."""
    if "rviz2" not in get_packages_with_prefixes():
        # Left to launch, this would fail after the nodes had started, and leave them driving the robot.
        raise StlPlannerError("RViz is not installed: install the package rviz2, or leave out rviz:=true")
    given = context.launch_configurations
    frame = preview(given["mission"]).frame
    has_own_tf = "simulator_node" in nodes or _flag(context, "namespaced_tf")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"] or None,
        arguments=["-d", str(config_directory() / "stl_planner.rviz"), *(["-f", frame] if frame else [])],
        parameters=[{"use_sim_time": bool(_flag(context, "use_sim_time"))}],
        remappings=_remappings(context) + (_NAMESPACED_TF if has_own_tf else []),
    )
