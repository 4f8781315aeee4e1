"""Deep random formulas: are they planned, and do the product's verdicts agree with the judge's?"""

from __future__ import annotations

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.deep_cases import Case, deep_case
from benchmarks.judge import ROUNDING, Formula
from benchmarks.tables import progress, report, table
from stl_planner import Mission, Planner, Status, Trace, explain
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.online import OnlineMonitor
from stl_planner.planning.infeasibility.proof import prove_impossible

_FIRST_SEED = 100_000
"""The planner was tuned on lower seeds."""
_REJECTED = 3
"""How many of a case's rejected formulas have their verdicts compared."""
_UNSURE = 0.01
"""Dense sampling can overstate a margin by this much, so a lower positive one is not compared."""


def planning_outcome(case: Case) -> str:
    """The planner tries a thorough proof only once its search falters, so here each case gets one."""
    mission = case.mission()
    result = Planner(mission).plan(first_only=True)
    if result.status is Status.INFEASIBLE or prove_impossible(PlanningProblem.of(mission), thorough=True):
        return "falsely proven"
    if not result.satisfied:
        return "not found"
    is_within_limits = replace(case.drive, inputs=result.inputs).keeps(case.limits, case.is_continuous)
    is_met = case.judge(result.inputs).margin(case.formula) >= -ROUNDING
    return "planned" if is_met and is_within_limits else "falsely satisfied"


def verdict_outcomes(case: Case, formula: Formula) -> list[str]:
    """How `explain` and the online monitor compare with the judge, on the case's own drive."""
    drive, mission = case.drive, case.mission(formula)
    samples = {name: rows[:, 0] for name, rows in drive.values.items()}
    trace = Trace(samples["t"], {name: samples[name] for name in drive.start}, drive.inputs)
    margin = case.judge().margin(formula)
    stopped = case.judge({name: np.append(series[:-1], 0) for name, series in drive.inputs.items()})
    compared = {
        "explain": (explain(mission, trace).status, margin),
        "online": (_online_verdict(mission, trace), max(margin, stopped.margin(formula))),
    }
    return [
        f"{name} {'agrees' if verdict is _status(margin) else 'differs'}"
        for name, (verdict, margin) in compared.items()
        if margin == 0 or not -ROUNDING <= margin < _UNSURE
    ]


def _status(margin: float) -> Status:
    return Status.VIOLATED if margin < 0 else Status.SATISFIED


def _online_verdict(mission: Mission, trace: Trace) -> Status | None:
    """The verdict on `trace` fed sample by sample, and then a stop. None if an earlier one was taken back."""
    table, states = trace.table(mission.robot), len(mission.robot.model.states)
    monitor, verdicts = OnlineMonitor(mission, table[0]), set()
    for time, before, row in zip(trace.times[1:], table, table[1:], strict=False):
        monitor.add(time, np.concatenate([row[:states], before[states:]]))
        verdicts.add(monitor.status())
    monitor.add(time + mission.dt, np.concatenate([row[:states], 0 * row[states:]]))
    final = monitor.status(is_final=True)
    return final if verdicts <= {final, Status.UNDECIDED} else None


def outcomes(seed: int) -> list[str]:
    case = deep_case(seed)
    found = [planning_outcome(case)]
    if case.idle_judge().margin(case.formula) < 0:
        found.append("needs motion")
    for formula in (case.formula, *case.rejected[:_REJECTED]):
        found += verdict_outcomes(case, formula)
    return found


def run(options: argparse.Namespace) -> str:
    count, seen = 30 if options.quick else 2000, Counter[str]()
    for seed in progress("deep formulas", range(_FIRST_SEED, _FIRST_SEED + count)):
        found = outcomes(seed)
        seen.update(found)
        if found[0] != "planned" or any(outcome.endswith("differs") for outcome in found):
            report(f"seed {seed}: {', '.join(found)}")
    plans = ["needs motion", "planned", "not found", "falsely satisfied", "falsely proven"]
    verdicts = [[name, seen[f"{name} agrees"], seen[f"{name} differs"]] for name in ("explain", "online")]
    return "\n\n".join(
        [
            "### Deep formulas",
            table(["formulas", *plans], [[count, *(seen[outcome] for outcome in plans)]]),
            table(["verdicts on the drive", "as the judge's", "otherwise"], verdicts),
        ]
    )
