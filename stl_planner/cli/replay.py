"""Feed a bag's robot state to the replanning loop, and report what the planner would have done.

The bag and the mission may come in either order.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from stl_planner.cli import console, options, outputs
from stl_planner.errors import StlPlannerError

if TYPE_CHECKING:
    from stl_planner.execution.status import StatusReport

_ROLES = (*options.DRIVE_ROLES, "spec", "spec_text", "map", "speed_filter_mask", "clock", "scan", "obstacles")
_MOST_LINES = 40
"""Of more changes of the status than this, the middle ones are left out."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", help="a rosbag2 folder, or a .mcap, .db3 or .zstd file")
    options.add_mission(parser)
    parser.add_argument("--out", metavar="BAG2", help="write plans and status to a new bag")
    parser.add_argument("--json", metavar="F.json", help="write the result file")
    parser.add_argument("--plot", metavar="F", help="draw a picture: .png, .svg, .pdf or an animated .gif")
    options.add_topics(parser, _ROLES)
    parser.add_argument(
        "--replan-period",
        type=options.positive,
        default=0.1,
        metavar="S",
        help="seconds between replans (default: 0.1)",
    )
    options.add_loop_method(parser)
    options.add_when_lost(parser)
    options.add_seed(parser, "the search")
    laser = parser.add_argument_group("the laser")
    laser.add_argument(
        "--use-scan", action="store_true", help="read the scans, and plan only while they come"
    )
    laser.add_argument(
        "--scan-pose",
        type=_numbers,
        metavar="X,Y,YAW[,ROLL]",
        help="the laser's pose on the robot, where the bag's transforms do not give it; "
        "write --scan-pose=-0.1,0,0 if it begins with a minus",
    )
    laser.add_argument("--scan-zero-is-free", action="store_true", help="a range of 0 means no return")
    maps = parser.add_argument_group("the bag's maps", argument_default=argparse.SUPPRESS)
    maps.add_argument(
        "--map-unknown", metavar="W", help="unknown cells are free, blocked or as in the mission (default)"
    )
    maps.add_argument(
        "--map-threshold", type=int, metavar="N", help="cells block from this occupancy (default: 65)"
    )
    maps.add_argument("--use-speed-mask", action="store_true", help="read the topic speed_filter_mask")
    maps.add_argument(
        "--speed-mask-base", type=float, metavar="B", help="a limit is B + M * value (default: 100)"
    )
    maps.add_argument("--speed-mask-multiplier", type=float, metavar="M", help="(default: -1)")
    maps.add_argument("--speed-mask-unit", metavar="U", help="percent (default) or m/s")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be numbers with commas between them, not '{text}'") from None


def run(arguments: argparse.Namespace) -> int:
    arguments.mission, arguments.bag = options.mission_and_drive(arguments.mission, arguments.bag)
    mission = options.mission_path(arguments.mission)
    if arguments.out is not None and arguments.out.lower().endswith(".json"):
        raise StlPlannerError(f"--out names a new bag; for a result file use --json {arguments.out}")
    files = argparse.Namespace(out=arguments.json, plot=arguments.plot)
    new_bag = {"bag of --out": arguments.out} if arguments.out else {}
    try:
        outputs.check_outputs(files, mission=mission, bag=arguments.bag, **new_bag)
    except StlPlannerError as error:
        raise StlPlannerError(str(error).replace("--out", "--json", str(error).startswith("--out"))) from None
    from stl_planner.mission.result import Result
    from stl_planner.simulation.replay import replay

    console.note(f"replaying {arguments.bag}")
    played = replay(
        arguments.bag,
        mission,
        out=arguments.out,
        topics=dict(filter(None, arguments.topic)),
        when_lost=arguments.when_lost,
        replan_period=arguments.replan_period,
        seed=arguments.seed,
        method=arguments.method,
        use_scan=arguments.use_scan,
        scan_pose=arguments.scan_pose,
        scan_zero_is_free=arguments.scan_zero_is_free,
        **{
            name: value
            for name, value in vars(arguments).items()
            if "speed_mask" in name or name.startswith("map_")
        },
    )
    if arguments.out is not None:
        console.note(f"wrote {arguments.out}")
    lines = list(_changes(played.reports))
    if (surplus := len(lines) - _MOST_LINES) > 1:
        lines[_MOST_LINES // 2 : -_MOST_LINES // 2] = [f"  ... {surplus} more changes"]
    lines.append(
        f"{played.mission.name}: {played.status}, robustness {played.robustness:.3f}; "
        f"{len(played.plans)} plans, {played.trace.times[-1]:.1f} s of the mission replayed"
    )
    samples = outputs.on_samples(played.trace, played.mission)
    result = Result(played.status, played.robustness, trace=samples)
    return outputs.finish(files, played.mission, result, "\n".join(lines), {}, played.trace)


def _changes(reports: Sequence[StatusReport]) -> Iterator[str]:
    """A line for each change of the status, with its mission time."""
    # A bag's first messages come in any order, so a wait that ended well would only give false alarms.
    started = {report.spec_id for report in reports if report.state.name == "PLANNING"}
    last = None
    for report in reports:
        is_refusal = report.code.name.startswith("BAD_")
        if report.state.name == "WAITING" and report.spec_id in started and not is_refusal:
            continue
        now = (report.spec_id, report.state, report.code)
        if now != last and (report.code or report.state.name not in ("IDLE", "PLANNING")):
            words = [report.spec_id, report.state.name.lower().replace("_", " "), report.message]
            yield f"{report.mission_time:7.1f} s  {': '.join(filter(None, words))}"
            last = now
