"""The paper's benchmark: its missions, its peer and its arithmetic."""

import functools
import time

import numpy as np
import pytest

from benchmarks import paper, peer
from benchmarks.capped import run_capped
from benchmarks.paper_missions import paper_mission, stretched
from benchmarks.paper_runs import Run
from stl_planner.logic.parser import parse
from stl_planner.mission.problem import PlanningProblem
from stl_planner.planning.encoding.stage import Stage
from test.support.formulas import random_case
from test.support.naive import naive_robustness


def test_windows_follow_the_horizon_but_waits_do_not():
    mission = paper_mission("two-target", 50)
    assert mission.steps == 50
    assert mission.spec == parse(
        "eventually[0,45] (always[0,5] target1 or always[0,5] target2)"
        " and eventually[0,50] goal and always[0,50] not obstacle"
    )


def test_a_stretched_plan_keeps_its_path_and_slows_down():
    plan = np.column_stack([np.arange(3.0), np.zeros(3), np.ones((3, 4))])
    assert stretched(plan, 4) == pytest.approx(np.array([[x / 2, 0, 0.5, 0.5, 0.25, 0.25] for x in range(5)]))


def test_the_peers_tree_has_the_true_robustness():
    def value(node, stage, table):
        if isinstance(node, peer.Leaf):
            return table[node.step, stage.atoms.index(node.atom)]
        values = [value(child, stage, table) for child in node.children]
        return max(values, default=-np.inf) if node.is_max else min(values, default=np.inf)

    for seed in range(60):
        mission, trace = random_case(seed, open_ended=0)
        stage = Stage(mission)
        table = stage.evaluate(trace.table(mission.robot), PlanningProblem.of(mission).timing).table
        tree = peer.tree_of(stage.lower(mission.term), 0, mission.steps)
        assert value(tree, stage, table) == pytest.approx(naive_robustness(mission, trace)), seed


@pytest.mark.parametrize("method", ["exact", "peer"])
def test_a_row_reproduces_the_papers_optimum(method):
    if method == "peer" and not peer.is_available():
        pytest.skip("needs Drake, from the bench extra")
    rows = paper.linear_rows(["narrow-passage"], [25], [method], cap=60)
    assert round(rows["narrow-passage", 25][method].objective, 2) == 1.83
    assert f"| auto | {method} |" in paper.linear_tables(rows, 60)


def test_a_capped_peer_makes_the_ratios_lower_bounds():
    rows = {
        ("two-target", 50): {"auto": Run(0.5, False, 1.0), "peer": Run(5.0, False, 1.0)},
        ("door-puzzle", 50): {"auto": Run(1.0, False, 1.0), "peer": Run(40.0, True)},
    }
    lines = paper.speed_ratios(rows).splitlines()[2:]
    assert lines == ["| two-target | 10.0× |", "| door-puzzle | ≥ 40.0× |", "| geometric mean | ≥ 20.0× |"]
    rows["door-puzzle", 50]["auto"] = Run(0.1, False)
    assert "geometric mean" not in paper.speed_ratios(rows)


def test_a_child_is_stopped_at_the_cap_and_its_death_is_no_timeout():
    assert run_capped(functools.partial, (time.sleep, 600), 0.1) == (None, 0.1)
    assert run_capped(functools.partial, (abs, -3), 60).value == 3
    with pytest.raises(RuntimeError, match="ended without a result"):
        run_capped(functools.partial, (int, "three"), 60)
