"""What a command leaves behind: its summary, its result file, its picture and its exit code."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from stl_planner.cli import console, interrupt
from stl_planner.errors import StlPlannerError
from stl_planner.io.files import check_writable

if TYPE_CHECKING:
    from stl_planner.arrays import Floats
    from stl_planner.mission.mission import Mission
    from stl_planner.mission.result import Result
    from stl_planner.mission.trace import Trace
    from stl_planner.monitoring.breakdown import Breakdown
    from stl_planner.simulation.contacts import Contact


def check_outputs(arguments: argparse.Namespace, **inputs: str) -> None:
    """Raises StlPlannerError if `--out` or `--plot` cannot be written, or is one of the named input files."""
    taken = {os.path.realpath(path): f"the {name}" for name, path in inputs.items()}
    for option, path in (("--out", arguments.out), ("--plot", arguments.plot)):
        if path is None:
            continue
        if not path:
            raise StlPlannerError(f"{option} needs a file name")
        if (real := os.path.realpath(path)) in taken:
            raise StlPlannerError(f"{option} {path} would overwrite {taken[real]}")
        taken[real] = f"the file of {option}"
        check_writable(path)
    if arguments.plot is not None:
        from stl_planner.visualization.picture import check_picture_path

        check_picture_path(arguments.plot)


def finish(
    arguments: argparse.Namespace,
    mission: Mission,
    result: Result,
    summary: str,
    extra: Mapping[str, Any],
    drawn: Trace | None,
    simulated: bool = False,
) -> int:
    """Prints `summary`, writes the files that were asked for, and returns the exit code."""
    from stl_planner.io.result_file import save_result
    from stl_planner.visualization.picture import save_picture

    interrupt.check()
    console.say(summary)
    if arguments.out is not None:
        save_result(result, arguments.out, extra)
        console.note(f"wrote {arguments.out}")
    if arguments.plot is not None:
        save_picture(mission, drawn, arguments.plot, simulated=simulated, preferences=result.preferences)
        console.note(f"wrote {arguments.plot}")
    return 0 if result.satisfied else 1


def breakdown_of(mission: Mission, result: Result) -> Breakdown:
    """That of a result's trace, with the reasons why preferences were dropped."""
    from stl_planner.monitoring.breakdown import explain

    assert result.trace is not None
    return replace(explain(mission, result.trace), preferences=result.preferences)


def drive_report(
    mission: Mission, breakdown: Breakdown, contacts: Sequence[Contact]
) -> tuple[list[str], dict[str, Any]]:
    """The summary's lines and the result file's further keys, for a simulated drive."""
    lines, extra = [f"{mission.name}: {breakdown}"], dict[str, Any](breakdown=breakdown.as_dict())
    if mission.simulation is not None and mission.simulation.has_things_to_sense:
        extra["contacts"] = [contact._asdict() for contact in contacts]
        if faults := [contact for contact in contacts if contact.at_fault]:
            lines = [f"{mission.name}: violated: {faults[0]}", f"Apart from that, the spec is {breakdown}"]
        elif not contacts:
            subject = "The robots touch" if mission.robots else "The robot touches"
            lines.append(f"{subject} no unmapped obstacle and no person.")
    return lines, extra


def on_samples(trace: Trace, mission: Mission) -> Trace:
    """The trace as a result file holds it: at the mission's samples, and where a signal changes."""
    from stl_planner.mission.signal_trace import changes_in, with_signals
    from stl_planner.mission.trace import Trace
    from stl_planner.monitoring.verifier import signals_of

    monitor = signals_of(mission, trace)
    groups = [{name: monitor.samples[name] for name in names} for names in (trace.states, trace.inputs)]
    sampled = Trace(monitor.grid[: monitor.known], groups[0], groups[1])
    first = {name: values[0] for name, values in trace.signals.items()}
    return replace(with_signals(mission.robot, sampled, first, changes_in(trace)), assumed=trace.assumed)


def table_on_grid(trace: Trace, mission: Mission) -> Floats:
    """The (samples, variables) of a trace at the mission's samples alone."""
    from stl_planner.monitoring.verifier import signals_of

    monitor = signals_of(mission, trace)
    return monitor.motion.table_at(monitor.grid[: monitor.known])
