"""Judge a result file, a CSV file or a bag against a mission."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from stl_planner.cli import options, outputs

if TYPE_CHECKING:
    from stl_planner.mission.mission import Mission
    from stl_planner.mission.trace import Trace


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mission(parser)
    parser.add_argument("trace", metavar="TRACE", help="a result file, a CSV file (t,x,y,theta,...) or a bag")
    options.add_outputs(parser)
    parser.add_argument("--topic", metavar="NAME", help="the topic of a bag that holds the robot's state")


def run(arguments: argparse.Namespace) -> int:
    outputs.check_outputs(arguments, mission=options.mission_path(arguments.mission), trace=arguments.trace)
    mission = options.read_mission(arguments.mission)
    from stl_planner.mission.result import Result
    from stl_planner.mission.trace_file import load_trace
    from stl_planner.report.breakdown import explain

    trace = load_trace(arguments.trace, mission, arguments.topic)
    breakdown = explain(mission, trace)
    result = Result(breakdown.status, breakdown.robustness, trace=_on_samples(trace, mission))
    summary = f"{mission.name}: {breakdown}"
    return outputs.finish(arguments, mission, result, summary, {"breakdown": breakdown.as_dict()}, trace)


def _on_samples(trace: Trace, mission: Mission) -> Trace:
    """The trace at those of the mission's samples that it covers, as a result file holds it."""
    from stl_planner.mission.trace import Trace
    from stl_planner.planning.verifier import monitor_of

    monitor = monitor_of(mission, trace)
    groups = [{name: monitor.samples[name] for name in names} for names in (trace.states, trace.inputs)]
    return Trace(monitor.grid[: monitor.known], *groups)
