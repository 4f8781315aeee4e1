"""The ways to give the planner an order: `execute_mission`, three services, and three topics."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.qos import QoSProfile
from std_msgs.msg import String
from std_srvs.srv import Trigger

from stl_planner import limits
from stl_planner.action import ExecuteMission
from stl_planner.execution.dispatcher import Dispatcher
from stl_planner.execution.message_handler import MessageHandler, Refusal
from stl_planner.execution.orders import Order
from stl_planner.execution.status import ErrorCode, ExecutionState, StatusReport
from stl_planner.io.goal_request import POSE_GOAL, GoalLimits
from stl_planner.io.spec_request import NAME_CHARACTERS, SpecRequest
from stl_planner.msg import PlanStatus, Spec
from stl_planner.ros.action_server import Goal, GoalServer
from stl_planner.ros.parameters import Parameter, tunable
from stl_planner.ros.process import BaseNode
from stl_planner.ros.raw_messages import READER_REST, RawReader
from stl_planner.ros.topics import subscribe_latched_or_not
from stl_planner.ros.worker import Worker

GOAL_PARAMETERS = (
    Parameter("use_goal_pose", False, "Whether to drive to the poses on goal_pose."),
    *tunable(
        Parameter(
            "xy_goal_tolerance", GoalLimits().distance, "Metres within which such a pose is reached.", 0.01
        ),
        Parameter(
            "yaw_goal_tolerance", GoalLimits().yaw, "The same for its heading, in radians.", 0.01, math.tau
        ),
        Parameter("goal_timeout", GoalLimits().timeout, "Seconds within which it must be reached.", 1.0, 1e6),
    ),
)
_BACKLOG = 8
"""A short burst is read whole, so that a bad spec does not displace the good one before it."""
Read = SpecRequest | Refusal


class _GoalClient:
    """The client of an ExecuteMission goal."""

    def __init__(
        self, goal: Goal, status_of: Callable[[StatusReport], PlanStatus], on_end: Callable[[], Any]
    ) -> None:
        self._goal, self._status_of, self._on_end = goal, status_of, on_end

    def feedback(self, report: StatusReport) -> None:
        self._goal.publish_feedback(ExecuteMission.Feedback(status=self._status_of(report)))

    def finish(self, report: StatusReport) -> None:
        self._on_end()
        result = ExecuteMission.Result(status=self._status_of(report))
        self._goal.end(result, report.state is ExecutionState.SUCCEEDED)


class OrderInput:
    """Passes orders to `dispatcher` in the order of their arrival, and calls `advance` after each.

    Missions are read on the thread of `reader`. The services act at once, and answer after `advance`.
    `status_of` fills a message from a report.
    """

    def __init__(
        self,
        node: BaseNode,
        parameters: Mapping[str, Any],
        handler: MessageHandler,
        dispatcher: Dispatcher,
        status_of: Callable[[StatusReport], PlanStatus],
        advance: Callable[[], None],
    ) -> None:
        self._node, self._parameters, self._handler, self._dispatcher = node, parameters, handler, dispatcher
        self._status_of, self._advance = status_of, advance
        self._orders: dict[Goal, Order] = {}
        self.reader: Worker[tuple[Order, Read]] = Worker(node, self._carry_out, _BACKLOG, READER_REST)
        self._listen(Spec, "spec", handler.read_spec)
        self._listen(String, "spec_text", lambda message: handler.read_spec_text(message.data))
        if parameters["use_goal_pose"]:
            # Volatile, as in Nav2: a pose from before the node's start is no order.
            node.create_subscription(PoseStamped, POSE_GOAL, self._take_pose, 1)
        self.server = GoalServer(node, ExecuteMission, "execute_mission", self._take_goal, self._cancel_goal)
        calls = {"cancel": self._cancel, "pause": self._pause, "resume": self._resume}
        self._services = [node.create_service(Trigger, name, call) for name, call in calls.items()]

    def finish(self) -> None:
        """Ends the services, so that no call is acknowledged after the journal is closed."""
        for service in self._services:
            self._node.destroy_service(service)

    def _listen(self, kind: Any, topic: str, read: Callable[[Any], Read]) -> None:
        raw = RawReader(kind, topic, read, limits.YAML_BYTES, Refusal(ErrorCode.BAD_SPEC, "", ""))

        def receive(data: bytes, sent: int) -> None:
            self._submit(Order(sent), raw.work(data))

        quality = QoSProfile(depth=_BACKLOG)
        subscribe_latched_or_not(self._node, kind, topic, receive, quality, raw=True, stamped=True)

    def _take_pose(self, message: PoseStamped) -> None:
        pose, values = self._handler.place_goal(message), self._parameters
        allowed = GoalLimits(
            values["xy_goal_tolerance"], values["yaw_goal_tolerance"], values["goal_timeout"]
        )
        self._submit(
            Order(is_goal=True),
            lambda: pose if isinstance(pose, Refusal) else self._handler.read_pose(pose, allowed),
        )

    def _take_goal(self, goal: Goal) -> None:
        client = _GoalClient(goal, self._status_of, lambda: self._orders.pop(goal))
        self._orders[goal] = Order(
            is_goal=True, client=client, spec_id=goal.request.spec.id[:NAME_CHARACTERS]
        )
        self._submit(self._orders[goal], lambda: self._handler.read_goal(goal.request))

    def _submit(self, order: Order, read: Callable[[], Read]) -> None:
        self._dispatcher.expect(order)
        self.reader.submit(lambda: (order, read()))

    def _carry_out(self, result: tuple[Order, Read]) -> None:
        self._dispatcher.carry_out(*result, time.monotonic())
        self._advance()

    def _cancel_goal(self, goal: Goal) -> None:
        self._dispatcher.withdraw(self._orders[goal], time.monotonic())
        self._advance()

    def _cancel(self, _: Any, response: Any) -> Any:
        had_mission = self._dispatcher.cancel(time.monotonic())
        return self._answer(
            response, "the mission is cancelled" if had_mission else "there was no mission to cancel"
        )

    def _pause(self, _: Any, response: Any) -> Any:
        self._dispatcher.set_paused(True, time.monotonic())
        return self._answer(response, "the robot is paused until `resume`; deadlines run on")

    def _resume(self, _: Any, response: Any) -> Any:
        was_paused = self._dispatcher.is_paused
        self._dispatcher.set_paused(False, time.monotonic())
        return self._answer(response, "the pause has ended" if was_paused else "the robot was not paused")

    def _answer(self, response: Any, message: str) -> Any:
        """A call succeeds if what it asks for holds afterwards, so it may be repeated."""
        self._advance()
        response.success, response.message = True, message
        return response
