"""Drives a mission with the nodes, as a user's own node would: it sends the spec, and listens."""

from __future__ import annotations

import math
import os
import re
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
from geometry_msgs.msg import Point, Twist
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import MarkerArray

from stl_planner.arrays import Floats
from stl_planner.errors import StlPlannerError
from stl_planner.execution.scope import without_countdown
from stl_planner.execution.status import ExecutionState
from stl_planner.geometry.measurement import Measurement, measurement_of, seconds_of
from stl_planner.geometry.samples import qualified
from stl_planner.io.bag_topics import SIGNALS
from stl_planner.io.mission_sections import formula_text
from stl_planner.io.recording import blank
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import PreferenceReport
from stl_planner.mission.signal_trace import with_signals
from stl_planner.mission.trace import Trace
from stl_planner.monitoring.breakdown import preference_reports
from stl_planner.monitoring.verifier import without_final_stop
from stl_planner.msg import ObstacleArray, PlanStatus, Predicate, Region, RobotModel, Spec, Trajectory
from stl_planner.resources import config_directory
from stl_planner.robots.robot import Robot
from stl_planner.robots.state import variables_of_measurement
from stl_planner.ros import children
from stl_planner.ros.links import Link, missing
from stl_planner.ros.signal_topics import is_topic_name, type_of
from stl_planner.ros.simulated_transforms import link_of
from stl_planner.ros.topics import BLOCKAGE, SOLVING, TEAMMATES, latched, within
from stl_planner.world import regions
from stl_planner.world.signals import SignalChange

_ENDLESS_SECONDS = 60.0
"""How long a mission without a horizon is driven."""
_WALL_SECONDS = 8.0
"""How long a drive in lockstep should take, where the machine keeps up."""
_MOST_STEPS, _MOST_REPLANS = 1000, 200
"""In lockstep, a long mission gets coarser simulator steps and fewer replans, to stay near these counts."""
_STEP, _REPLAN_PERIOD = 0.05, 0.1
"""Seconds, as in the parameter file."""
_SILENCE = 120.0
"""Wall seconds in which the simulation makes no headway, after which the demo gives up."""
_CRAWL = 0.0015
"""Seconds. The simulator takes shorter steps than this while it waits in lockstep."""
_MOST_ROBOTS = 29
"""Fast DDS looks for 32 processes on localhost: the planner, the simulator, the demo and the controllers."""
_MEASURED = ("odom", "scan", "obstacles")
"""A robot's topics whose messages from before the mission's start are of no use."""


class DemoError(StlPlannerError):
    """The nodes did not start, or did not keep running."""


class Timing(NamedTuple):
    """How the simulated clock runs."""

    is_lockstep: bool = False
    """Whether it waits for the planner, so that solves cost the mission next to no time."""
    speed: float | None = None
    """The most simulated seconds in a wall second. None is 1, or in lockstep enough for a short demo."""

    def factor(self, duration: float) -> float:
        """The speed for a drive of `duration` seconds."""
        if self.speed is not None:
            return self.speed
        return min(max(duration / _WALL_SECONDS, 1.0), 1000.0) if self.is_lockstep else 1.0

    def described(self, duration: float) -> str:
        """The same in words, with what it means for solve times."""
        factor = self.factor(duration)
        if self.is_lockstep:
            return "in lockstep: the clock waits for each solve"
        if factor == 1:
            return "in real time; --speed or --lockstep ends sooner"
        return f"at up to {factor:g} times real time: each solve counts as that many times as long"


def spec_of(mission: Mission) -> Spec:
    """The message that asks for `mission`. Raises MissionError."""
    return Spec(
        id=mission.name[:100],
        formula=formula_text(mission.spec),
        regions=[sent for name, region in mission.regions.items() if (sent := _region_of(name, region))],
        predicates=[Predicate(name=n, expression=formula_text(f)) for n, f in mission.predicates.items()],
        horizon=math.inf if mission.steps is None else mission.steps * mission.dt,
    )


def _region_of(name: str, region: regions.Region) -> Region | None:
    """None for a kind that the message cannot hold. The planner has that one from the mission file."""
    if isinstance(region, regions.Circle):
        shape, radius, points = Region.CIRCLE, float(region.radius), [region.center]
    elif isinstance(region, regions.Box):
        shape, radius, points = Region.BOX, 0.0, list(zip(region.x, region.y, strict=True))
    elif isinstance(region, regions.Polygon):
        shape, radius, points = Region.POLYGON, 0.0, list(region.vertices)
    else:
        return None
    return Region(name=name, shape=shape, radius=radius, points=[Point(x=x, y=y) for x, y in points])


class DemoLog:
    """What was heard during a mission. `log` has (topic, message, stamp) from the mission's start on."""

    def __init__(self, mission: Mission, tell: Callable[[str], None]) -> None:
        self.mission, self._tell = mission, tell
        self.duration = _ENDLESS_SECONDS if mission.steps is None else mission.steps * mission.dt
        self.status: PlanStatus | None = None
        self.started: float | None = None
        self.troubles: dict[int, str] = {}
        self.now = 0.0
        self.advanced_at = time.monotonic()
        self._heard: list[tuple[str, Any, float]] = []
        robots = mission.robot.members
        self.stamps = {within(name, "odom"): 0.0 for name in robots}
        """The newest on each topic of odometry."""
        self._measured = {within(name, topic) for name in robots for topic in _MEASURED} | {"tf"}

    @property
    def is_over(self) -> bool:
        # A planner that trails the simulation gets a moment to give its verdict.
        has_verdict = self.status is not None and self.status.state >= PlanStatus.SUCCEEDED
        grace = (
            0.0 if has_verdict or self.mission.steps is None else 2 * self.mission.dt + 0.05 * self.duration
        )
        return self.started is not None and min(self.stamps.values()) > self.started + self.duration + grace

    @property
    def log(self) -> list[tuple[str, Any, float]]:
        stamps = [stamp for topic, _, stamp in self._heard if topic in self.stamps]
        first = min(stamps, key=lambda stamp: abs(stamp - (self.started or 0.0)))
        kept = [entry for entry in self._heard if entry[0] not in self._measured or entry[2] >= first]
        kept.sort(key=lambda entry: entry[2])
        return [(topic, message, max(stamp, first)) for topic, message, stamp in kept]

    def trace(self) -> Trace:
        """What the robots did up to the horizon, by their odometry at the stamps that all of them have."""
        robot, log = self.mission.robot, self.log
        heard: dict[str, dict[float, Measurement]] = {topic: {} for topic in self.stamps}
        for topic, message, stamp in log:
            if topic in heard:
                heard[topic][stamp] = measurement_of(message)
        stamps = sorted(set.intersection(*map(set, heard.values())))
        series: dict[str, Floats] = {}
        for (name, member), states in zip(robot.members.items(), heard.values(), strict=True):
            columns = _table_of(member, [states[stamp] for stamp in stamps]).T
            series |= {
                qualified(name, key): each for key, each in zip(member.variables, columns, strict=True)
            }
        times, table = np.array(stamps) - stamps[0], np.column_stack([series[key] for key in robot.variables])
        judged = slice(int(np.searchsorted(times, self.duration)) + 1)
        changes = [
            SignalChange(stamp - stamps[0], topic.removeprefix(SIGNALS), message.data)
            for topic, message, stamp in log
            if topic.startswith(SIGNALS)
        ]
        trace = with_signals(
            robot, Trace.of(robot, times[judged], table[judged]), self.mission.signals, changes
        )
        return without_final_stop(self.mission, trace)

    def preferences(self, trace: Trace) -> tuple[PreferenceReport, ...]:
        """Whether `trace` meets each, with the last reason that a status gave for dropping it."""
        messages = [message.message for topic, message, _ in self._heard if topic == "status"]
        said, dropped = "\n".join(dict.fromkeys(reversed(messages))), {}
        for index, formula in enumerate(self.mission.preferences):
            quoted = re.escape(PreferenceReport(formula.text, False).quoted)
            if found := re.search(rf"{quoted} is dropped: (.*?)(?:; the preference |$)", said, re.MULTILINE):
                dropped[index] = found[1]
        return preference_reports(self.mission, trace, dropped)

    def hear(self, topic: str, message: Any) -> None:
        if topic in self.stamps:
            self.stamps[topic] = seconds_of(message.header.stamp)
            before, self.now = self.now, max(self.stamps.values())
            if self.now - before > min(_CRAWL, self.mission.dt / 4):
                self.advanced_at = time.monotonic()
        elif topic == "status":
            self._take_status(message)
        self._heard.append((topic, message, self.stamps.get(topic, self.now)))

    def _take_status(self, status: PlanStatus) -> None:
        if status.error_code == PlanStatus.BAD_SPEC:
            raise DemoError(f"the planner refused the spec: {status.message}")
        before, self.status = self.status, status
        if status.state <= PlanStatus.WAITING:
            return
        if self.started is None:
            self.started = seconds_of(status.header.stamp) - status.mission_time
        if status.error_code:
            self.troubles[status.error_code] = status.message
        if before is None or _gist(before) != _gist(status):
            words = filter(
                None, [ExecutionState(status.state).name.lower().replace("_", " "), status.message]
            )
            self._tell(f"{status.mission_time:6.1f} s  {': '.join(words)}")


def _table_of(robot: Robot, states: list[Measurement]) -> Floats:
    """The (samples, variables) of one robot."""
    pairs = zip(states, [None, *states], strict=False)
    table = np.array([variables_of_measurement(robot, state, before) for state, before in pairs])
    # Odometry tells the inputs that led to a state, and a trace those that follow it.
    table[:-1, len(robot.model.states) :] = table[1:, len(robot.model.states) :].copy()
    for name in robot.angles:
        table[:, robot.variables.index(name)] = np.unwrap(table[:, robot.variables.index(name)])
    return table


def _gist(status: PlanStatus) -> tuple[int, str]:
    return status.state, without_countdown(status.message)


def drive(
    mission: Mission, file: str, tell: Callable[[str], None], method: str, timing: Timing, hear_all: bool
) -> DemoLog:
    """Runs `mission`, which is in `file`, to its horizon, and passes its progress to `tell`.

    With `hear_all`, plans, commands, sensors and markers are logged too. Raises StlPlannerError.
    """
    if len(mission.robots) > _MOST_ROBOTS:
        raise DemoError(
            f"the demo drives up to {_MOST_ROBOTS} robots, as no more nodes find each other on localhost; "
            "`stl-planner simulate` drives any team"
        )
    heard, spec = DemoLog(mission, tell), spec_of(mission)
    with tempfile.TemporaryDirectory(prefix="stl_planner_") as folder, ExitStack() as stack:
        network = children.private_network(Path(folder))
        nodes: list[children.Child] = []
        stack.callback(children.stop, nodes)
        shared = ["--params-file", str(config_directory() / "params.yaml")]
        links = _links(mission, timing, hear_all)
        for name, values in _parameters(heard, str(Path(file).absolute()), method, timing).items():
            for robot in mission.robot.members if name == "controller_node" else [""]:
                log, place = Path(folder, f"{robot}{name}.log"), ["-r", f"__ns:=/{robot}"]
                nodes.append(children.Child(name, values, log, network, [*shared, *place], links))
                nodes[-1].name = within(robot, name)
        started = ", ".join(f"{node.name} (pid {node.process.pid})" for node in nodes)
        tell(f"started {started} in ROS domain {network['ROS_DOMAIN_ID']}")
        os.environ.update(network)
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(context.try_shutdown)
        node = Node("demo", context=context, start_parameter_services=False)
        stack.callback(node.destroy_node)
        _listen(node, heard, hear_all)
        clock = timing.described(heard.duration)
        sent = f"sent '{spec.id}' on the spec topic; driving {heard.duration:g} s {clock}"
        _run(node, heard, spec, nodes, links, lambda: tell(sent))
    return heard


def _parameters(heard: DemoLog, file: str, method: str, timing: Timing) -> dict[str, dict[str, object]]:
    """What differs from the parameter file: the clock and its steps, and long timeouts."""
    dt, step, replan = heard.mission.dt, min(_STEP, heard.mission.dt / 2), _REPLAN_PERIOD
    scenario = heard.mission.simulation
    laser = {"use_scan": True, "scan_timeout": _SILENCE} if scenario and scenario.laser else {}
    # People do not wait for coarser steps.
    if timing.is_lockstep and scenario is None:
        step = min(max(_STEP, heard.duration / _MOST_STEPS), dt / 2)
        replan = max(_REPLAN_PERIOD, 2 * step, min(heard.duration / _MOST_REPLANS, 8 * dt))
    lifetime = max(1.0, 4 * replan)
    if heard.mission.robots and not timing.is_lockstep:
        # A team's planner sends nothing while it verifies, which takes as long at any speed of the clock.
        lifetime *= max(timing.factor(heard.duration), 1.0)
    return {
        "planner_node": {
            "mission": file,
            "method": method,
            "autostart": False,
            "wait_for_controller": True,
            "replan_period": replan,
            "plan_lifetime": lifetime,
            "state_timeout": _SILENCE,
            **laser,
        },
        "controller_node": {
            "state_timeout": _SILENCE,
            "planner_timeout": _SILENCE,
            "cmd_vel_stamped": False,
            **laser,
        },
        "simulator_node": {
            "mission": file,
            "wait_for_controller": True,
            "lockstep": timing.is_lockstep,
            "cmd_vel_stamped": False,
            "publish_tf": False,
            "signals": ",".join(
                f"{name}={x}@{t!r}" for name, rows in (scenario.signals if scenario else ()) for t, x in rows
            ),
            "rate": min(max(1 / step, 0.1), 1000.0),
            "real_time_factor": timing.factor(heard.duration),
        },
    }


def _links(mission: Mission, timing: Timing, hear_all: bool) -> list[Link]:
    """What must be connected before the mission's time may start."""
    planner, simulator, demo = "/planner_node", "/simulator_node", "/demo"
    scenario, recorder = mission.simulation, [demo] if hear_all else []
    pacer = [simulator] if timing.is_lockstep else []
    topics = {
        "/spec": (demo, [planner]),
        "/status": (planner, [demo, *([simulator] if timing.is_lockstep or scenario else [])]),
    }
    if mission.robots:
        topics[f"/{SOLVING}"] = (planner, pacer)
    for robot in mission.robot.members:
        controller = f"/{within(robot, 'controller_node')}"
        own = {
            "odom": (simulator, [planner, controller, demo]),
            "robot_model": (planner, [controller, *recorder]),
            "trajectory": (planner, [controller, *recorder, *pacer]),
            "cmd_vel": (controller, [simulator, *recorder]),
            "controller_status": (controller, [planner]),
        }
        if robot:
            own[TEAMMATES] = (planner, [controller, *pacer])
            own[BLOCKAGE] = (controller, [planner])
        if scenario and scenario.has_things_to_sense:
            readers = [controller, *recorder, *([] if robot else [planner])]
            own["scan" if scenario.laser else "obstacles"] = (simulator, readers)
        topics |= {f"/{within(robot, topic)}": ends for topic, ends in own.items()}
    for name, rows in scenario.signals if scenario else ():
        if rows and is_topic_name(name):
            topics[f"/{SIGNALS}{name}"] = (simulator, [planner, demo])
    return [Link(topic, sender, each) for topic, (sender, receivers) in topics.items() for each in receivers]


def _listen(node: Node, heard: DemoLog, hear_all: bool) -> None:
    own: dict[str, Any] = {"odom": (Odometry, 1000)}
    topics = {"status": (PlanStatus, latched(100))}
    signals = heard.mission.signals.items()
    topics |= {
        SIGNALS + name: (type_of(value), latched(100)) for name, value in signals if is_topic_name(name)
    }
    if hear_all:
        own |= {"plan": (PathMessage, latched(100)), "trajectory": (Trajectory, latched(100))}
        own |= {"cmd_vel": (Twist, 1000), "robot_model": (RobotModel, latched())}
        own |= {"scan": (LaserScan, 1000), "obstacles": (ObstacleArray, 1000)}
        topics |= {"markers": (MarkerArray, latched(100)), "simulation_markers": (MarkerArray, 100)}
    topics |= {within(name, topic): own[topic] for name in heard.mission.robot.members for topic in own}

    def listener(topic: str) -> Callable[[Any], None]:
        def hear(message: Any) -> None:
            heard.hear(topic, message)
            # Made here, so that RViz can place the bag's scans even if tf2 is not installed on this machine.
            if hear_all and topic in heard.stamps:
                heard.hear("tf", replace(blank("tf2_msgs/msg/TFMessage"), transforms=[link_of(message)]))

        return hear

    for topic, (kind, quality) in topics.items():
        node.create_subscription(kind, topic, listener(topic), quality)


def _run(
    node: Node,
    heard: DemoLog,
    spec: Spec,
    nodes: list[children.Child],
    links: list[Link],
    on_sent: Callable[[], None],
) -> None:
    publisher, is_sent = node.create_publisher(Spec, "spec", latched()), False
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    began = time.monotonic()

    def is_ready() -> bool:
        has_heard = heard.status is not None and all(heard.stamps.values())
        return has_heard and all(child.is_connected for child in nodes) and not missing(node, links)

    while not heard.is_over:
        executor.spin_once(timeout_sec=0.1)
        if not is_sent and is_ready():
            publisher.publish(spec)
            heard.hear("spec", spec)
            is_sent = True
            on_sent()
        for child in nodes:
            if child.process.poll() is not None:
                raise DemoError(
                    f"{child.name} ended with code {child.process.returncode}:\n{child.output[-2000:]}"
                )
        if time.monotonic() - (heard.advanced_at if is_sent else began) > _SILENCE:
            if is_sent:
                raise DemoError(
                    f"the simulation has stood still for {_SILENCE:g} s: one of the nodes has stalled"
                )
            words = f"the nodes did not connect within {_SILENCE:g} s: is traffic on localhost blocked?"
            last = [line for each in nodes if not each.is_connected for line in each.output.splitlines()[-1:]]
            raise DemoError("\n".join([words, *last]))
