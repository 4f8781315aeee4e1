"""The route search's bitwise logic agrees with the numeric semantics."""

import random

import numpy as np
import pytest

from stl_planner import Mission, Robot
from stl_planner.geometry.samples import Samples
from stl_planner.logic.semantics import signals
from stl_planner.planning.guess.boolean_monitor import BooleanMonitor, span
from test.support.formulas import random_formula

ATOMS = ("x >= 0", "y >= 0", "theta >= 0")


@pytest.mark.parametrize("seed", range(150))
def test_a_sketch_holds_exactly_when_the_term_does(seed):
    formula = random_formula(random.Random(seed), depth=3, atoms=ATOMS, longest=5)
    mission = Mission(formula, Robot(), dt=1, horizon=25, safety="samples")
    monitor, generator = BooleanMonitor(mission.term, 25), np.random.default_rng(seed)
    for bias in (-1, 0, 1):
        values = {name: generator.normal(bias, 1, 26) for name in mission.robot.variables}

        def truth(term, values=values):
            return (
                signals(term, lambda atom: mission.robustness_at(atom, Samples(0.0, values)), 25)[term] >= 0
            )

        if truth(monitor.invariant).all():
            bits = [sum(1 << int(k) for k in np.flatnonzero(truth(c.term))) for c in monitor.conditions]
            assert monitor.holds(bits) == truth(mission.term)[0]


def wanted_after(spec, **known):
    """The conditions still asked for once the samples 0 to 4 have gone as `known` says."""
    monitor = BooleanMonitor(Mission(spec, Robot(), dt=1, horizon=20, safety="samples").term, 20)
    names = ["!" * c.term.atom.negated + min(c.term.atom.variables) for c in monitor.conditions]
    past = [known.get(name[-1], 0) ^ (span(0, 4) * (name[0] == "!")) for name in names]
    obligations = monitor.obligations(past, [bits | span(5, 20) for bits in past], 4)
    return {name for name, bits in zip(names, obligations.wanted, strict=True) if bits}


def test_a_chain_that_is_begun_is_carried_on():
    spec = "F[0,10] (x >= 0 and F[0,10] y >= 0)"
    assert wanted_after(spec) == {"x", "y"}
    assert wanted_after(spec, x=0b100) == {"y"}


def test_a_response_is_asked_for_only_once_its_trigger_has_fired():
    spec = "G[0,10] (x >= 0 -> F[0,10] y >= 0)"
    assert wanted_after(spec) == {"!x"}
    assert wanted_after(spec, x=0b100) == {"!x", "y"}
