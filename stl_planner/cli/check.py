"""Judge a result file, a CSV file or a bag against a mission.

The mission and the trace may come in either order.
"""

from __future__ import annotations

import argparse

from stl_planner.cli import options, outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mission(parser)
    parser.add_argument(
        "trace",
        metavar="TRACE",
        help="a result file, a CSV file (t,x,y,theta,..., or for a team t,a.x,a.y,...) or a bag",
    )
    options.add_outputs(parser)
    options.add_topics(parser, options.DRIVE_ROLES)


def run(arguments: argparse.Namespace) -> int:
    arguments.mission, arguments.trace = options.mission_and_drive(arguments.mission, arguments.trace)
    outputs.check_outputs(arguments, mission=options.mission_path(arguments.mission), trace=arguments.trace)
    mission = options.read_mission(arguments.mission)
    from stl_planner.io.trace_file import load_trace
    from stl_planner.mission.result import Result
    from stl_planner.monitoring.breakdown import explain

    named = dict(filter(None, arguments.topic))
    topic = named if named.keys() - {"odom"} or "" in named.values() else named.get("odom")
    trace = load_trace(arguments.trace, mission, topic)
    breakdown = explain(mission, trace)
    result = Result(
        breakdown.status,
        breakdown.robustness,
        trace=outputs.on_samples(trace, mission),
        preferences=breakdown.preferences,
    )
    summary = f"{mission.name}: {breakdown}"
    return outputs.finish(arguments, mission, result, summary, {"breakdown": breakdown.as_dict()}, trace)
