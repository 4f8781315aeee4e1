import math

import numpy as np
import pytest

from benchmarks.closed_loop import outcomes
from benchmarks.other_simulator import OBSTACLES, drive_in_irsim
from benchmarks.paper_missions import paper_mission
from benchmarks.scenarios import errand
from stl_planner import Circle, Mission, MissionError, Robot, Status, simulate
from stl_planner.execution.replanner import Replanner
from stl_planner.monitoring.verifier import judge
from stl_planner.planning.encoding import stage
from stl_planner.simulation.simulate import Disturbances, SimulatedBase


def test_the_result_is_what_the_robot_did():
    mission = errand(1.0)
    result = simulate(mission, noise=0.02, seed=1)
    assert result.satisfied
    assert len(result.times) == mission.steps + 1
    assert result.robustness == judge(mission, result.trace).robustness
    assert np.array_equal(result.states["x"], simulate(mission, noise=0.02, seed=1).states["x"])


def test_one_search_and_one_solver_serve_a_whole_drive(monkeypatch):
    calls = []
    for owner, name in ((stage.Stage, "__init__"), (Replanner, "cold")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, real=real, name=name: calls.append(name) or real(*a))
    result = simulate(paper_mission("unicycle"), noise=0.01)
    assert result.robustness > 0.7
    assert sorted(calls) == ["__init__", "cold"]


def test_noise_has_the_stated_size():
    plant = SimulatedBase(Mission("F[0,1] x >= 0", Robot(), dt=0.25), Disturbances(noise=0.04), seed=0)
    states = [plant.tick(None) or plant.state for _ in range(3000)]
    assert np.diff(states, axis=0).std(axis=0) == pytest.approx([0.02] * 3, rel=0.05)


def test_a_drive_that_noise_spoils_is_violated():
    mission = Mission("G[0,10] spot", Robot(limits={"v": (0, 0.1)}), regions={"spot": Circle((0, 0), 0.05)})
    result = simulate(mission, noise=0.5)
    assert result.status is Status.VIOLATED
    assert result.robustness < 0
    assert "spot" in result.message


@pytest.mark.parametrize(
    "arguments", [{"noise": -1}, {"noise": math.nan}, {"duration": 0}, {"when_lost": "go"}]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(MissionError, match=next(iter(arguments))):
        simulate(errand(1.0), **arguments)


@pytest.mark.parametrize("seed", [2, 3])
def test_replanning_gets_through_noise_lag_and_pushes(seed):
    run = outcomes(seed)
    assert run.replanned
    assert run.claimed


def test_a_mission_is_driven_in_irsim_without_a_collision():
    pytest.importorskip("irsim", reason="ir-sim is part of the dev and bench extras")
    verdict, has_collided = drive_in_irsim(errand(0.5))
    assert verdict.satisfied
    assert not has_collided


def test_irsim_notices_a_collision():
    pytest.importorskip("irsim", reason="ir-sim is part of the dev and bench extras")
    assert drive_in_irsim(errand(0.5).replace(spec="F[0,10] lab", horizon=10), OBSTACLES)[1]
