"""What is left of a formula, step by step, against the verdict on the whole trace."""

import math
import random

import pytest

from stl_planner.geometry.samples import Samples
from stl_planner.logic.progression import advance, settle
from stl_planner.logic.semantics import signals
from stl_planner.logic.term import FALSE, TRUE, walk
from stl_planner.mission.mission import Mission
from stl_planner.robots.robot import Robot
from test.support.formulas import PLAIN_ATOMS, random_case, random_drive, random_formula
from test.support.naive import naive_robustness

SEEDS = range(200)


def truth_at(mission, trace, step):
    return lambda atom: bool(mission.robustness_at(atom, Samples(trace.times, trace.series))[step] >= 0)


def holds_from(mission, trace, term, step):
    values = signals(
        term,
        lambda atom: mission.robustness_at(atom, Samples(trace.times, trace.series))[step:],
        mission.steps - step,
    )
    return values[term][0] >= 0


def test_what_is_left_keeps_the_verdict_at_every_step():
    for seed in SEEDS:
        mission, trace = random_case(seed)
        expected, term = naive_robustness(mission, trace) >= 0, mission.term
        for step in range(mission.steps + 1):
            truth, left = truth_at(mission, trace, step), mission.steps - step

            def states_only(atom, truth=truth):
                return None if "v" in atom.atom.variables else truth(atom)

            settled = [settle(term, known, left) for known in (truth, states_only)]
            for form in (term, *settled):
                assert holds_from(mission, trace, form, step) == expected, (seed, step, str(mission.spec))
            term = advance(settled[1] if seed % 2 else term, truth, left)
        assert term is (TRUE if expected else FALSE), (seed, str(mission.spec))


def test_without_a_horizon_a_bounded_formula_ends_with_the_same_verdict():
    for seed in SEEDS:
        mission, trace = random_case(seed, open_ended=0)
        term = mission.term
        for step in range(mission.steps + 1):
            term = advance(term, truth_at(mission, trace, step), math.inf)
        assert term is (TRUE if naive_robustness(mission, trace) >= 0 else FALSE), seed


def test_without_a_horizon_an_early_verdict_is_never_contradicted():
    for seed in SEEDS:
        mission, _ = random_case(seed, open_ended=0.5)
        longer, term = mission.replace(horizon=2 * mission.steps + 2), mission.term
        whole = random_drive(mission.robot, longer.steps, seed)
        for step in range(mission.steps + 1):
            term = advance(term, truth_at(longer, whole, step), math.inf)
        if term in (TRUE, FALSE):
            assert (term is TRUE) == (naive_robustness(longer, whole) >= 0), (seed, str(mission.spec))


def largest_size(formula, seed, steps):
    """Over a run of random truths that keeps the formula undecided for as long as it can."""
    term = Mission(formula, Robot(), dt=1, horizon=math.inf, safety="samples").term
    rng, sizes = random.Random(seed), [0]
    for _ in range(steps):
        for _ in range(6):
            truths = {}
            after = advance(term, lambda atom, t=truths: t.setdefault(atom, rng.random() < 0.5), math.inf)
            if after not in (TRUE, FALSE):
                term = after
                sizes.append(len(walk(term)))
                break
    return max(sizes)


@pytest.mark.parametrize(
    "spec",
    [
        "G (F[0,30] x > 0 and F[0,30] y > 0)",
        "G (x > 0 -> F y > 0)",
        "G (x > 0 -> F[2,9] G[0,3] y > 0)",
        "(F x > 0) U (G y > 0)",
        "(G x > 0) U (F G y > 0)",
        "G F (x > 0 and F (y > 0 and F v > 0))",
        "G (x > 0 -> (y > 0 U[0,20] v > 0))",
    ],
)
def test_a_patrol_does_not_grow(spec):
    assert largest_size(spec, 0, 300) <= 40


def test_a_random_endless_formula_does_not_grow():
    for seed in range(len(SEEDS) // 8):
        formula = random_formula(random.Random(seed), depth=2, atoms=PLAIN_ATOMS, open_ended=0.6).always()
        assert largest_size(formula, seed, 100) <= 150, (seed, str(formula))
