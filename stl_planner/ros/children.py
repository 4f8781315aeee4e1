"""Starts nodes as child processes, in a ROS domain of their own, and leaves none behind."""

from __future__ import annotations

import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import yaml

from stl_planner.ros.distribution import LOCALHOST_ONLY
from stl_planner.ros.job_process import CAN_FORK, signal_at_parent_death
from stl_planner.ros.links import CONNECTED, Link

_EXIT_TIMEOUT = 5.0
"""Seconds that a node gets to end by itself before it is killed."""
_DOMAINS = range(20, 102)
"""Higher domains use ports that Linux hands out to other programs, and people pick the lower ones."""


def private_network(directory: Path) -> dict[str, str]:
    """The environment variables for a domain that nothing on this machine uses, and that stays on it.

    The nodes keep their files in `directory`, and not in the user's ROS home.
    """
    domains = random.SystemRandom().sample(_DOMAINS, len(_DOMAINS))
    domain = next(filter(_is_unused, domains), domains[0])
    return {
        "ROS_DOMAIN_ID": str(domain),
        **LOCALHOST_ONLY,
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
        "ROS_HOME": str(directory),
        "ROS_LOG_DIR": str(directory),
    }


def _is_unused(domain: int) -> bool:
    """Whether the ports that DDS gives a domain's first participants are free."""
    try:
        for participant in range(4):
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", 7410 + 250 * domain + 2 * participant))
    except OSError:
        return False
    return True


class Child:
    """A node's process, whose output goes to `log`. `parameters` override those in `arguments`.

    With `links`, the node looks out for those that it is an end of, and `is_connected` tells the outcome.
    """

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, object],
        log: Path,
        environment: Mapping[str, str],
        arguments: Sequence[str] = (),
        links: Sequence[Link] = (),
    ) -> None:
        self.name, self._log = name, log
        # In a file, a path needs no quoting for ROS's command line.
        overrides = log.with_suffix(".yaml")
        section = {f"/**/{name}": {"ros__parameters": dict(parameters)}}
        overrides.write_text(yaml.safe_dump(section, allow_unicode=True, width=10**6), encoding="utf-8")
        module, function, given = name, "main", ""
        if links:
            module, function, given = "links", "run_linked", f"{name!r}, {[tuple(link) for link in links]!r}"
        # The working directory leaves the path, since a clone there would hide the installed package.
        start = f"import sys; del sys.path[0]; from stl_planner.ros.{module} import {function}"
        start += f"; sys.exit({function}({given}))"
        command = [sys.executable, "-c", start, "--ros-args", *arguments]
        command += ["--params-file", str(overrides)] if parameters else []
        self.process = self._start(command, {"OPENBLAS_NUM_THREADS": "1", **os.environ, **environment})

    def _start(self, command: list[str], environment: dict[str, str]) -> subprocess.Popen[bytes]:
        with self._log.open("wb") as output:
            return subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                # It then ends with its parent, even if that is killed.
                preexec_fn=(lambda: signal_at_parent_death(signal.SIGTERM)) if CAN_FORK else None,  # noqa: PLW1509
            )

    @property
    def output(self) -> str:
        """All that it has printed so far."""
        return self._log.read_text(encoding="utf-8", errors="replace")

    @property
    def is_connected(self) -> bool:
        """Whether it has found the other end of each of its links."""
        return CONNECTED in self.output


def stop(children: Sequence[Child]) -> None:
    """Asks each to end, and kills those that do not."""
    try:
        for child in children:
            child.process.terminate()
        for child in children:
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(_EXIT_TIMEOUT)
    finally:
        for child in children:
            child.process.kill()
            child.process.wait()
