"""Every way of computing robustness against the definition, and against RTAMT."""

import random

import numpy as np
import pytest

from stl_planner.errors import LimitError
from stl_planner.geometry.samples import Samples
from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Comparison
from stl_planner.logic.term import atoms_of
from stl_planner.mission.mission import Mission
from stl_planner.mission.problem import PlanningProblem
from stl_planner.monitoring.verifier import judge
from stl_planner.planning.encoding.stage import Stage
from stl_planner.planning.encoding.unroll import unroll
from stl_planner.robots.robot import Robot
from test.support.formulas import PLAIN_ATOMS, random_case, random_drive, random_formula
from test.support.naive import naive_robustness

SEEDS = range(200)


def atom_table(mission, atoms, trace):
    columns = [mission.robustness_at(atom, Samples(trace.times, trace.series)) for atom in atoms]
    return np.array(columns).reshape(len(atoms), len(trace.times)).T


def graph_robustness(mission, trace, flatten=True):
    graph = unroll(mission.term, mission.steps, flatten)
    return graph.robustness(atom_table(mission, graph.atoms, trace))


def lowered_robustness(mission, trace):
    stage = Stage(mission)
    table = stage.evaluate(trace.table(mission.robot), PlanningProblem.of(mission).timing).table
    return stage.graph(mission.term, mission.steps).robustness(table)


def test_the_verifier_and_both_graphs_equal_the_definition():
    signs = set()
    for seed in SEEDS:
        mission, trace = random_case(seed)
        expected = naive_robustness(mission, trace)
        verdict = judge(mission, trace)
        found = [
            verdict.robustness,
            graph_robustness(mission, trace),
            graph_robustness(mission, trace, False),
        ]
        assert found == pytest.approx([expected] * 3), (seed, str(mission.spec))
        assert verdict.satisfied == (expected >= 0), seed
        signs.add(verdict.satisfied)
    assert signs == {True, False}


def test_the_lowered_graph_equals_the_definition():
    for seed in SEEDS:
        mission, trace = random_case(seed)
        # The optimiser is a little more careful than the true distance of a disc.
        mission = mission.replace(robot=Robot(integrator=mission.robot.integrator))
        expected = pytest.approx(naive_robustness(mission, trace), abs=1e-6)
        assert lowered_robustness(mission, trace) == expected, (seed, str(mission.spec))


def test_with_continuous_safety_the_lowered_graph_never_promises_more_than_the_verifier():
    for seed in SEEDS:
        mission, trace = random_case(seed, safety="continuous")
        # The verifier finds a margin between samples to within 1e-4.
        verified = judge(mission, trace).robustness
        assert lowered_robustness(mission, trace) <= verified + 2e-4, (seed, str(mission.spec))
        assert verified <= naive_robustness(mission, trace) + 1e-9, (seed, str(mission.spec))


def test_wide_windows_equal_the_definition():
    for seed in range(len(SEEDS) // 20):
        mission, trace = random_case(
            seed, depth=2, longest=120, operators=("always", "eventually", "until", "not")
        )
        expected = pytest.approx(naive_robustness(mission, trace))
        assert graph_robustness(mission, trace) == expected, seed
        assert judge(mission, trace).robustness == expected, seed


def test_the_least_leaf_of_the_witness_is_the_root():
    for seed in SEEDS:
        mission, trace = random_case(seed)
        graph = unroll(mission.term, mission.steps, flatten=seed % 2 == 0)
        if graph.constant is None:
            values = graph.evaluate(atom_table(mission, graph.atoms, trace))
            witness = graph.witness(values)
            assert values[witness].min() == values[-1], seed
            # The witness alone is enough: every other leaf may fail.
            table = np.full((mission.steps + 1, len(graph.atoms)), -np.inf)
            table[graph.leaf_step[witness], graph.leaf_atom[witness]] = values[witness]
            assert graph.robustness(table) == values[-1], seed


@pytest.mark.parametrize("spec", ["x > 0 until[0,{}] y > 0", "not (x > 0 until[3,{}] y > 0)"])
def test_untils_graph_grows_linearly(spec):
    for steps in (50, 500, 5000):
        mission = Mission(spec.format(steps), Robot(), dt=1, safety="samples")
        assert len(unroll(mission.term, steps).children) <= 8 * steps


def test_equal_parts_share_their_leaves():
    mission = Mission("F[0,9] x > 0 and G[0,5] F[0,4] x > 0", Robot(), dt=1, safety="samples")
    assert len(atoms_of(mission.term)) == 1
    assert unroll(mission.term, 9).leaf_count == 10


def test_a_graph_past_the_limit_is_refused():
    spec = " and ".join(f"G[0,9000] (x > {k} until[0,9000] y > {k})" for k in range(20))
    mission = Mission(spec, Robot(), dt=1, safety="samples")
    with pytest.raises(LimitError, match="edges"):
        unroll(mission.term, mission.steps)


def rtamt_text(formula):
    """With all its parentheses, and without the forms that RTAMT lacks."""
    parts = [f"({rtamt_text(operand)})" for operand in formula.operands]
    if isinstance(formula, Comparison):
        return str(formula).replace("-0.2", "(0 - 0.2)")
    if isinstance(formula, stl.Until):
        return f"{parts[0]} until{formula.interval} {parts[1]}"
    if len(parts) == 1:
        return f"{formula.word}{getattr(formula, 'interval', '')} {parts[0]}"
    return f" {formula.word} ".join(parts)


def test_robustness_equals_rtamts():
    rtamt = pytest.importorskip("rtamt", reason="RTAMT needs Python below 3.13")
    # RTAMT scores iff as -|a - b|, which is never positive, so it is left out.
    operators = ("not", "next", "and", "or", "implies", "always", "eventually", "until", "until")
    for seed in range(len(SEEDS) // 4):
        formula = random_formula(random.Random(seed), atoms=PLAIN_ATOMS, open_ended=0, operators=operators)
        mission = Mission(formula, Robot(), dt=1, horizon=20, safety="samples")
        trace = random_drive(mission.robot, 20, seed)
        peer = rtamt.StlDiscreteTimeOfflineSpecification()
        for name in ("x", "y", "v"):
            peer.declare_var(name, "float")
        peer.spec = rtamt_text(formula)
        peer.parse()
        data = {"time": list(range(21)), **{name: trace.series[name].tolist() for name in ("x", "y", "v")}}
        assert judge(mission, trace).robustness == pytest.approx(peer.evaluate(data)[0][1]), peer.spec
