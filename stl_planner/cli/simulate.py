"""Drive a mission with the replanning loop, without ROS and faster than real time."""

from __future__ import annotations

import argparse

from stl_planner.cli import console, options, outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mission(parser)
    options.add_outputs(parser)
    parser.add_argument(
        "--noise",
        type=options.not_negative,
        default=0.0,
        metavar="S",
        help="each step pushes x, y and the heading by Gaussian noise of S*sqrt(dt) (default: 0)",
    )
    options.add_seed(parser, "the noise")
    parser.add_argument(
        "--duration",
        type=options.positive,
        metavar="S",
        help="seconds to drive a mission with `horizon: forever`",
    )
    parser.add_argument(
        "--when-lost",
        choices=("stop", "best_effort"),
        default="stop",
        help="once the mission cannot be met: stop (default), or keep safety and give up deadlines",
    )


def run(arguments: argparse.Namespace) -> int:
    outputs.check_outputs(arguments, mission=options.mission_path(arguments.mission))
    mission = options.read_mission(arguments.mission)
    from stl_planner.report.breakdown import explain
    from stl_planner.runtime.simulation import simulate

    console.note(f"simulating {mission.name}")
    result = simulate(
        mission,
        noise=arguments.noise,
        seed=arguments.seed,
        duration=arguments.duration,
        when_lost=arguments.when_lost,
    )
    breakdown = None if result.trace is None else explain(mission, result.trace)
    lines = [f"{mission.name}: {breakdown or result.status}", *filter(None, [result.message])]
    extra = {} if breakdown is None else {"breakdown": breakdown.as_dict()}
    return outputs.finish(arguments, mission, result, "\n".join(lines), extra, result.trace)
