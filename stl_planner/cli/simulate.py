"""Drive a mission with the replanning loop, without ROS and faster than real time."""

from __future__ import annotations

import argparse

from stl_planner.cli import console, options, outputs
from stl_planner.cli.plan import diagnosed, summary_of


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
        help="seconds to drive (default: the horizon, or two minutes where it is `forever`)",
    )
    options.add_signals(parser)
    options.add_loop_method(parser)
    options.add_when_lost(parser)


def run(arguments: argparse.Namespace) -> int:
    outputs.check_outputs(arguments, mission=options.mission_path(arguments.mission))
    mission = options.read_mission(arguments.mission)
    from stl_planner.mission.problem import PlanningProblem
    from stl_planner.planning.infeasibility.proof import prove_impossible
    from stl_planner.simulation.contacts import contacts_of
    from stl_planner.simulation.simulate import simulate

    console.note(f"simulating {mission.name}")
    result = simulate(
        mission,
        noise=arguments.noise,
        seed=arguments.seed,
        duration=arguments.duration,
        when_lost=arguments.when_lost,
        method=arguments.method,
        signals=options.timetable(arguments),
    )
    trace = result.trace
    assert trace is not None
    lines, extra = outputs.drive_report(
        mission, outputs.breakdown_of(mission, result), contacts_of(mission, trace)
    )
    lines += filter(None, [result.message])
    if (
        not result.satisfied
        and mission.steps
        and prove_impossible(PlanningProblem.of(mission), thorough=True)
    ):
        diagnosis = diagnosed(mission)
        lines.append(summary_of(diagnosis))
        extra["diagnosis"] = diagnosis.as_dict()
    return outputs.finish(arguments, mission, result, "\n".join(lines), extra, trace, simulated=True)
