"""Tells when two nodes have found each other on a topic.

DDS connects each pair of nodes by itself, and each end in its own time, so every node must look for itself.
A count of subscribers would not do, since a recorder may be the first to connect.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rclpy.node import Node

from stl_planner.ros import process

CONNECTED = "is connected to the other nodes"
"""What a node of `run_linked` prints."""
_PERIOD = 0.05
"""Wall seconds between two looks at the graph."""


class Link(NamedTuple):
    """A topic from one node to another. Each name is in full, with its namespace."""

    topic: str
    sender: str
    receiver: str

    def __str__(self) -> str:
        return f"{self.topic} from {self.sender} to {self.receiver}"


def missing(node: Node, links: Iterable[Link]) -> list[Link]:
    """The links of `node` of which it has not yet discovered both ends."""

    def is_up(link: Link) -> bool:
        ends = {
            link.sender: node.get_publishers_info_by_topic(link.topic),
            link.receiver: node.get_subscriptions_info_by_topic(link.topic),
        }
        return all(
            name in [f"{end.node_namespace.rstrip('/')}/{end.node_name}" for end in found]
            for name, found in ends.items()
        )

    own = node.get_fully_qualified_name()
    return [link for link in links if own in (link.sender, link.receiver) and not is_up(link)]


def run_linked(module: str, links: Sequence[tuple[str, str, str]]) -> int:
    """Runs the node in `module` of this package, which prints what it waits for, and then `CONNECTED`."""
    kind = getattr(importlib.import_module(f"stl_planner.ros.{module}"), module.title().replace("_", ""))

    def make_node() -> process.BaseNode:
        node: process.BaseNode = kind()
        awaited: list[Link] = []

        def look() -> None:
            left = missing(node, map(Link._make, links))
            if not left:
                node.destroy_timer(timer)
                print(module, CONNECTED, flush=True)
            elif left != awaited:
                awaited[:] = left
                print(module, "waits for", ", ".join(map(str, left)), flush=True)

        timer = node.every(_PERIOD, look)
        return node

    return process.run(make_node)
