"""Deep random formulas against an independent judge, and the kinds of fault that they have shown."""

import ast
from pathlib import Path

import numpy as np
import pytest

from benchmarks import judge
from benchmarks.deep_formulas import outcomes
from benchmarks.dense import satisfies
from stl_planner import Box, Mission, Planner, Robot, Trace, explain, load_mission, load_trace
from stl_planner.monitoring.trace_signals import TraceSignals
from stl_planner.monitoring.verifier import judge as verdict_on

FOLDER = Path(__file__).parent / "misses"
ROBOT = Robot(limits={"v": (-1, 1), "omega": (-1, 1)})
REGIONS = {"wall": Box((2.4, 2.6), (-1, 1)), "goal": Box((5.5, 6.5), (-1, 1))}


def eastwards(speed=1.0):
    times = np.arange(7.0)
    return Trace(
        times,
        {"x": speed * times, "y": 0 * times, "theta": 0 * times},
        {"v": speed + 0 * times, "omega": 0 * times},
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_deep_formula_is_planned_and_judged_as_the_judge_does(seed):
    found = set(outcomes(seed)) - {"needs motion"}
    assert found == {"planned", "explain agrees", "online agrees"}


def test_the_judge_imports_nothing_of_the_product():
    nodes = list(ast.walk(ast.parse(Path(judge.__file__).read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert "shapely" in modules
    assert not [name for name in modules if name.startswith(("stl_planner", "benchmarks"))]


@pytest.mark.parametrize(
    ("spec", "at_samples", "continuously"),
    [
        ("always not wall", True, False),
        ("always (not wall and eventually goal)", True, False),
        ("always (next not wall or next goal)", True, False),
        ("always (not wall or eventually[0,1] goal)", True, False),
        ("always (not wall or eventually[0,3] goal)", True, True),
        ("always (goal or (not wall and eventually goal))", True, False),
        ("always ((not wall and eventually goal) or (not wall and eventually[0,2] x < 0))", True, False),
        ("(goal or (not wall and eventually goal)) until x >= 3", True, False),
        ("not (x <= 4 until wall)", True, False),
        ("not (x <= 1.5 until wall)", True, True),
        ("always eventually[0,2] x <= 3.5", False, False),
        ("always eventually[0,2] x <= 4.5", True, True),
        ("eventually (goal or always[0,2] y > 1)", True, True),
        ("eventually always[0,2] goal", False, False),
        ("eventually ((always[0,2] x > 0) until[0,0] goal)", False, False),
        ("always x > 0", False, False),
    ],
)
def test_the_judge_and_the_product_read_the_manual_alike(spec, at_samples, continuously):
    for safety, is_met in (("samples", at_samples), ("continuous", continuously)):
        mission = Mission(spec, ROBOT, dt=1, horizon=6, regions=REGIONS, safety=safety)
        assert satisfies(mission, eastwards()) == is_met
        assert explain(mission, eastwards()).status.value == ("satisfied" if is_met else "violated")


def test_an_iff_is_planned_although_its_nearest_branch_is_out_of_reach():
    mission = load_mission(FOLDER / "iff.yaml")
    assert satisfies(mission, load_trace(FOLDER / "iff.csv", mission))
    result = Planner(mission).plan(first_only=True)
    assert result.satisfied
    assert satisfies(mission, result.trace)


@pytest.mark.parametrize("near_miss", ["x >= 0.01", "next theta >= 0.51", "eventually v >= 1.01"])
def test_a_branch_that_nearly_holds_does_not_hide_one_that_can(near_miss):
    mission = Mission(f"({near_miss}) or eventually always[0,2] 100 * theta * v >= 700", ROBOT, horizon=12)
    result = Planner(mission).plan(first_only=True)
    assert result.satisfied
    assert satisfies(mission, result.trace)


def test_a_strict_comparison_within_the_tolerance_is_refused_without_splitting(monkeypatch):
    monkeypatch.setattr(TraceSignals, "_split", lambda *_: pytest.fail("the motion was split"))
    mission = Mission("always x > -1e-12", ROBOT, dt=1, horizon=6)
    assert not verdict_on(mission, eastwards(speed=1e-13)).satisfied
