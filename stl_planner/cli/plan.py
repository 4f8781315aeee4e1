"""Plan a mission once, or say why it has no plan."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from stl_planner.cli import console, interrupt, options, outputs
from stl_planner.text import number, printable

if TYPE_CHECKING:
    from stl_planner.diagnosis.diagnosis import Diagnosis
    from stl_planner.mission.mission import Mission
    from stl_planner.mission.result import Result

_DIAGNOSIS_SECONDS = 10.0
_PROGRESS_SECONDS = 1.0
_LONGEST_SPEC = 2000
_TRY_AGAIN = "No clauses conflict. Allow the search more time, or use --method auto or another --seed."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mission(parser)
    options.add_outputs(parser)
    parser.add_argument("--method", default="auto", metavar="M", help="auto (default), exact, smooth or micp")
    parser.add_argument(
        "--time-limit",
        type=options.positive,
        metavar="S",
        help="seconds for the search; if it fails, as many again (10 at most) go to finding out why",
    )
    options.add_seed(parser, "the search")
    parser.add_argument("--guess", metavar="FILE", help="start from this result file, CSV file or bag")
    parser.add_argument(
        "--k", type=options.positive, default=25.0, help="the sharpness of --method smooth (default: 25)"
    )


def run(arguments: argparse.Namespace) -> int:
    outputs.check_outputs(arguments, mission=options.mission_path(arguments.mission))
    mission = options.read_mission(arguments.mission)
    from stl_planner.io.trace_file import load_trace
    from stl_planner.planning.planner import Planner

    planner = Planner(mission, arguments.method, k=arguments.k)
    guess = None if arguments.guess is None else load_trace(arguments.guess, mission)
    with interrupt.deferred():
        result = planner.plan(
            guess=guess,
            time_limit=arguments.time_limit,
            seed=arguments.seed,
            on_plan=_progress(),
            cancelled=interrupt.has_happened,
        )
    if result.trace is None:
        return _fail(arguments, mission, result)
    breakdown = outputs.breakdown_of(mission, result)
    gap = "" if result.gap is None else f", gap {result.gap:.2%}"
    cost = (
        f"Objective {number(result.objective or 0.0)}{gap}, by {result.method} in {result.solve_time:.2f} s."
    )
    assumed = [f"It assumes that {assumption}." for assumption in result.assumptions]
    summary = printable("\n".join([f"{mission.name}: {breakdown}", *assumed, cost]))
    return outputs.finish(
        arguments, mission, result, summary, {"breakdown": breakdown.as_dict()}, result.trace
    )


def _progress() -> Callable[[Result], None]:
    last, shown = 0.0, ""

    def show(result: Result) -> None:
        nonlocal last, shown
        objective = number(result.objective or 0.0)
        if result.solve_time - last >= _PROGRESS_SECONDS and objective != shown:
            last, shown = result.solve_time, objective
            console.note(f"{last:.1f} s: a verified plan with objective {objective}")

    return show


def diagnosed(mission: Mission, time_limit: float | None = None) -> Diagnosis:
    """Why a mission has no plan, with a note while the user waits."""
    from stl_planner.diagnosis.diagnosis import diagnose

    seconds = min(time_limit or _DIAGNOSIS_SECONDS, _DIAGNOSIS_SECONDS)
    console.note(f"no plan; finding out why, for up to {seconds:g} s")
    with interrupt.deferred():
        return diagnose(mission, time_limit=seconds, cancelled=interrupt.has_happened)


def summary_of(diagnosis: Diagnosis) -> str:
    """With the repair as the lines to put in the mission file."""
    if (repair := diagnosis.repair) is None:
        return str(diagnosis)
    if len(repair.spec) > _LONGEST_SPEC:
        return f"{diagnosis}\nThe result file (--out) holds the repaired spec in full."
    horizon = "forever" if repair.horizon == math.inf else f"{repair.horizon:.10g}"
    return f"{diagnosis}\n  horizon: {horizon}\n  spec: >\n    {repair.spec}"


def _fail(arguments: argparse.Namespace, mission: Mission, result: Result) -> int:
    from stl_planner.mission.result import Status

    diagnosis = diagnosed(mission, arguments.time_limit)
    if diagnosis.proven:
        result = replace(result, status=Status.INFEASIBLE, message=diagnosis.reason)
    headline = (
        "infeasible: no plan exists" if result.status is Status.INFEASIBLE else "not_found: no plan was found"
    )
    lines = [f"{mission.name}: {headline}"]
    if not diagnosis.proven:
        lines.append(f"Method {result.method}: {result.message}.")
    has_plan = not diagnosis.conflict and not diagnosis.proven
    lines.append(_TRY_AGAIN if has_plan else summary_of(diagnosis))
    return outputs.finish(
        arguments, mission, result, "\n".join(lines), {"diagnosis": diagnosis.as_dict()}, None
    )
