"""Solves and verifies one window."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stl_planner.arrays import Bools, Floats
from stl_planner.execution.local.local_plan import LocalPlan, WindowReference
from stl_planner.execution.local.tuning import LOCAL
from stl_planner.execution.progress import MissionProgress
from stl_planner.logic.term import TRUE, Kind
from stl_planner.mission.mission import Mission
from stl_planner.monitoring.summary import Window, verify_window
from stl_planner.planning.solvers.mpc import track


def can_rejoin(mission: Mission) -> bool:
    """Whether a window can rejoin a plan. It cannot if driving uses a state up, as it does a charge."""
    depends, pose = mission.robot.structure.depends, mission.robot.structure.pose
    drives = np.append(np.flatnonzero(depends[pose].any(axis=0)), pose)
    return not any(
        depends[state, drives].any() and not np.delete(depends[:, state], state).any()
        for state in range(len(depends))
        if state not in pose
    )


def solve_window(progress: MissionProgress, reference: WindowReference) -> tuple[LocalPlan | None, bool]:
    """Tracks the global plan. If that costs margin, it is solved again with the margins as rows.

    Gives the plan if it verifies, and whether it still lacks much of a margin.
    """
    plan, problem = reference.plan, progress.problem_over(TRUE, len(reference.repeats))
    window = Window(
        problem,
        _still_needed(progress, reference.needed),
        _still_needed(progress, reference.needed_in_full),
        reference.repeats,
        reference.variables[-1] if reference.has_rest else None,
        float(plan.summary.margins[reference.indices[-1]]) if reference.has_rest else math.inf,
    )
    wanted = np.minimum(reference.margins, problem.comfort)
    matters_below = min(plan.summary.margins[reference.indices[0]], LOCAL.largest_margin)

    def shares_kept(leaves: Floats, first: int) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = (leaves / wanted)[first:]
        return float(
            np.min(shares, where=(window.needed & (wanted > LOCAL.least_margin))[first:], initial=1.0)
        )

    verdict, leaves = verify_window(window, track(problem, reference.waiting), matters_below)
    clearance, is_tight = LOCAL.kept_share * min(plan.path.clearance, problem.comfort), False
    if (
        not verdict.satisfied
        or shares_kept(leaves, 0) < LOCAL.corrected_below
        or verdict.clearance < clearance
    ):
        inputs = track(problem, reference.correcting, reference.soft_rows(problem.comfort))
        corrected = verify_window(window, inputs, matters_below)
        if corrected[0].satisfied:
            verdict, leaves = corrected
        if not verdict.satisfied:
            return None, False
        settled = math.ceil(LOCAL.settling_time / 2 / problem.mission.dt)
        is_tight = shares_kept(leaves, settled) < LOCAL.tight_below
    found, verdict = plan.path.plan, replace(verdict, clearance=min(verdict.clearance, plan.path.clearance))
    solved = LocalPlan(
        problem,
        verdict,
        found.warm_start,
        is_hurried=found.is_hurried,
        origin=found.origin,
        scope=found.scope,
        reference=reference,
    )
    return solved, is_tight


def _still_needed(progress: MissionProgress, needed: Bools) -> Bools:
    """The window's needs, without the atoms that were measured at the sample before it."""
    monitor, needed = progress.monitor, needed.copy()
    known = monitor.values_at(monitor.step) or {}
    needed[0] &= [leaf.kind is not Kind.ATOM or leaf not in known for leaf in progress.mission.leaves]
    return needed
