"""The nodes' executor runs all that rclpy's own does."""

import threading
import time

import pytest

# This import comes first, as it skips the tests where there is no ROS.
from test.support.network import PATIENCE

# isort: split
from rclpy.duration import Duration
from rclpy.task import Future
from std_msgs.msg import String
from std_srvs.srv import Trigger

from stl_planner.ros.executor import NodeExecutor, Stream
from stl_planner.ros.process import BaseNode
from stl_planner.ros.topics import latched


@pytest.fixture
def node(network):
    made = BaseNode("spun", context=network.node.context)
    executor = NodeExecutor(made, made.streams)
    executor.spin_ready(is_idle=False)
    yield made
    executor.shutdown()
    made.destroy_node()


def spin_until(node, condition, is_idle=False):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        node.executor.spin_ready(is_idle)


def test_subscriptions_that_are_made_later_get_their_messages_and_any_info(node):
    plain, informed = [], []
    node.create_subscription(String, "words", lambda message: plain.append(message.data), latched())
    node.create_subscription(String, "words", lambda message, info: informed.append(info), latched())
    before = time.time_ns()
    node.create_publisher(String, "words", latched()).publish(String(data="hello"))
    spin_until(node, lambda: plain and informed)
    assert plain == ["hello"]
    assert before <= informed[0]["source_timestamp"] <= time.time_ns()


def test_a_timer_that_a_callback_has_cancelled_or_destroyed_is_not_called(node):
    calls = []

    def first():
        calls.append("first")
        cancelled.cancel()
        node.destroy_timer(destroyed)

    node.after(0.001, first)
    cancelled, destroyed = (node.every(0.001, lambda: calls.append("other")) for _ in range(2))
    node.after(0.05, lambda: calls.append("last"))
    time.sleep(0.005)
    spin_until(node, lambda: "last" in calls)
    assert calls == ["first", "last"]


def test_another_thread_wakes_it_by_a_guard_condition(node):
    threads = []
    guard = node.create_guard_condition(lambda: threads.append(threading.current_thread()))
    threading.Thread(target=guard.trigger).start()
    spin_until(node, lambda: threads)
    assert threads == [threading.current_thread()]


def test_a_service_answers_and_a_task_resumes_when_a_timer_completes_its_future(node):
    node.create_service(Trigger, "ask", lambda request, response: Trigger.Response(message="answer"))
    client, future = node.create_client(Trigger, "ask"), Future(executor=node.executor)
    spin_until(node, client.service_is_ready)

    async def ask():
        return (await client.call_async(Trigger.Request())).message, await future

    task = node.executor.create_task(ask)
    node.after(0.05, lambda: future.set_result("late"))
    spin_until(node, task.done)
    assert task.result() == ("answer", "late")


def test_an_error_in_a_callback_or_a_task_is_raised(node):
    node.after(0.001, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        spin_until(node, lambda: False)
    node.executor.create_task([].pop)
    with pytest.raises(IndexError):
        spin_until(node, lambda: False)


def test_a_publisher_that_cannot_be_heard_is_still_pointed_out(node, capfd):
    node.create_subscription(String, "words", lambda message: None, latched())
    node.create_publisher(String, "words", 1)
    spin_until(node, lambda: "incompatible QoS" in capfd.readouterr().err)


@pytest.mark.parametrize("is_idle", [False, True])
def test_an_idle_node_skips_to_the_newest_state_and_reads_its_streams_before_an_order(node, is_idle):
    heard, publishers = [], {}
    for topic, stream in (("links", Stream.ALL), ("states", Stream.NEWEST), ("orders", None)):
        subscription = node.create_subscription(String, topic, lambda m: heard.append(m.data), latched(9))
        publishers[topic] = node.create_publisher(String, topic, latched(9))
        if stream is not None:
            node.streams[subscription] = stream
    spin_until(node, lambda: all(each.get_subscription_count() for each in publishers.values()), is_idle)
    sent = ["links 1", "links 2", "states 1", "states 2", "states 3", "orders 1"]
    for words in sent:
        publishers[words.split()[0]].publish(String(data=words))
    for publisher in publishers.values():
        assert publisher.wait_for_all_acked(Duration(seconds=PATIENCE))
    spin_until(node, lambda: {"states 3", "orders 1"} <= set(heard), is_idle)
    if is_idle:
        assert heard == ["links 1", "links 2", "states 3", "orders 1"]
    else:
        assert heard == ["links 1", "links 2", "states 1", "orders 1", "states 2", "states 3"]
