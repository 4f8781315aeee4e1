"""A witness alone must make its term true, and keep the term's robustness."""

import numpy as np
import pytest

from stl_planner.logic.semantics import signals
from stl_planner.logic.term import leaves_of
from stl_planner.logic.witness import witness_of
from stl_planner.mission.mission import Mission
from stl_planner.robots.robot import Robot
from test.support.formulas import random_case


@pytest.mark.parametrize("safety", ["samples", "continuous"])
def test_a_term_keeps_its_robustness_when_every_other_leaf_fails(safety):
    checked = 0
    for seed in range(400):
        mission, random = random_case(seed, safety)[0], np.random.default_rng(seed)
        term, steps = mission.term, mission.steps
        leaves = {leaf: random.normal(0.5, 1, steps + 1).round(1) for leaf in leaves_of(term)}
        values = signals(term, leaves.__getitem__, steps)
        if not 0 <= values[term][0] < np.inf:
            continue
        alone = {
            leaf: np.where(needed, leaves[leaf], -9.0) for leaf, needed in witness_of(term, values).items()
        }
        assert signals(term, alone.__getitem__, steps)[term][0] == values[term][0], (seed, str(mission.spec))
        checked += 1
    assert checked > 150


def test_a_patrol_needs_one_sample_a_visit():
    term = Mission("always[0,8] eventually[0,4] x >= 0", Robot(), dt=1, safety="samples").term
    visits = np.where(np.isin(np.arange(13), [3, 4, 8, 12]), 1.0, -1.0)
    (needed,) = witness_of(term, signals(term, lambda _: visits, 12)).values()
    assert np.flatnonzero(needed).tolist() == [4, 8]
