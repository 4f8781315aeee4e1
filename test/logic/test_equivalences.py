"""Formulas that mean the same get the same verdict, near the horizon and between samples too."""

import random
from dataclasses import replace

import numpy as np
import pytest

from stl_planner import Mission, Robot, Trace
from stl_planner.logic import formula as stl
from stl_planner.monitoring.verifier import judge
from test.support.formulas import ATOMS, REGIONS, random_drive, random_formula
from test.support.naive import reach


def distributed(formula):
    for outer, inner in ((stl.Always, stl.And), (stl.Eventually, stl.Or)):
        if isinstance(formula, outer) and isinstance(formula.operand, inner):
            return inner(tuple(outer(formula.interval, part) for part in formula.operand.parts))
    return formula


def by_de_morgan(formula):
    dual = {stl.And: stl.Or, stl.Or: stl.And}.get(type(formula))
    return formula if dual is None else ~dual(tuple(~part for part in formula.parts))


def by_duality(formula):
    dual = {stl.Always: stl.Eventually, stl.Eventually: stl.Always}.get(type(formula))
    return formula if dual is None else ~dual(formula.interval, ~formula.operand)


def reordered(formula):
    return type(formula)(formula.parts[::-1]) if isinstance(formula, stl.And | stl.Or) else formula


def negated_twice(formula):
    return stl.Not(stl.Not(formula))


def rewritten(formula, law):
    changes = {name: getattr(formula, name, None) for name in ("operand", "left", "right")}
    changes = {name: rewritten(old, law) for name, old in changes.items() if isinstance(old, stl.Formula)}
    if isinstance(formula, stl.And | stl.Or):
        changes = {"parts": tuple(rewritten(part, law) for part in formula.parts)}
    return law(replace(formula, **changes))


def random_case(seed):
    """Half the drives stay on a coarse grid, so that comparisons are often exactly 0."""
    rng = random.Random(seed)
    atoms = (*ATOMS, "x > 0", "y >= 0", "x < y")
    parts = tuple(random_formula(rng, 2, atoms, open_ended=0.35, longest=3) for _ in range(2))
    start = rng.choice([0, 0, 1])
    window = (start, rng.choice([np.inf, np.inf, start, start + 2]))
    formula = rng.choice([stl.And(parts).always(*window), stl.Or(parts).eventually(*window)])
    formula = rng.choice([formula, formula, ~formula, formula.always(), formula.eventually()])
    robot, horizon = Robot(radius=rng.choice([0, 0.2])), max(1, reach(formula) + rng.choice([0, 1, 3]))
    trace = random_drive(robot, horizon, seed)
    if seed % 2:
        trace = Trace(trace.times, {name: np.round(values) for name, values in trace.series.items()})
    safety = rng.choice(["samples", "continuous"])
    return Mission(formula, robot, dt=1, horizon=horizon, safety=safety, regions=REGIONS), trace


@pytest.mark.parametrize("law", [distributed, by_de_morgan, by_duality, reordered, negated_twice])
def test_the_verdict_does_not_change(law):
    verdicts = []
    for seed in range(400 if law is distributed else 60):
        mission, trace = random_case(seed)
        other = mission.replace(spec=rewritten(mission.spec, law))
        if other.spec != mission.spec:
            verdicts.append(judge(mission, trace).satisfied)
            assert judge(other, trace).satisfied == verdicts[-1], (seed, str(mission.spec))
    assert 0.15 < np.mean(verdicts) < 0.85
