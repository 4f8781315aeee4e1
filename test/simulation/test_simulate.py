import math

import numpy as np
import pytest

from benchmarks.other_simulator import OBSTACLES, drive_in_irsim
from benchmarks.paper_missions import paper_mission
from benchmarks.scenarios import errand
from stl_planner import Circle, Mission, MissionError, Robot, Status, simulate
from stl_planner.execution.replanner import Replanner
from stl_planner.monitoring.verifier import judge
from stl_planner.planning.encoding import stage
from stl_planner.simulation.base import Disturbances, SimulatedBase
from test.support import models


def test_the_result_is_what_the_robot_did():
    mission = errand(1.0)
    result = simulate(mission, noise=0.02, seed=1)
    assert result.satisfied
    assert len(result.times) == mission.steps + 1
    assert result.robustness == judge(mission, result.trace).robustness
    assert np.array_equal(result.states["x"], simulate(mission, noise=0.02, seed=1).states["x"])


def test_a_first_search_one_to_improve_it_and_one_solver_serve_a_whole_drive(monkeypatch):
    calls = []
    for owner, name in ((stage.Stage, "__init__"), (Replanner, "cold")):
        real = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, real=real, name=name, **k: calls.append(name) or real(*a, **k)
        )
    result = simulate(paper_mission("unicycle"), noise=0.01)
    assert result.robustness > 0.7
    assert sorted(calls) == ["__init__", "cold", "cold"]


def test_the_method_reaches_the_loop():
    mission = Mission("eventually[0,3] x >= 1", Robot(limits={"v": (0, 1), "omega": (-1, 1)}))
    auto, exact = (simulate(mission, noise=0.01, method=method) for method in ("auto", "exact"))
    assert (exact.satisfied, exact.method) == (True, "exact")
    assert not np.array_equal(auto.inputs["v"], exact.inputs["v"])


@pytest.mark.parametrize("model", ["unicycle", "car"])
def test_a_robot_with_rate_limits_keeps_them(model):
    robot = Robot(model, limits={"v": (0, 1)}, rate_limits={"v": 0.5})
    result = simulate(Mission("F[0,8] G[0,1] goal", robot, regions={"goal": Circle((3, 0.5), 0.5)}))
    assert result.satisfied
    assert np.abs(np.diff(result.inputs["v"]) / np.diff(result.times)).max() == pytest.approx(0.5, abs=0.05)


def test_noise_has_the_stated_size():
    plant = SimulatedBase(Mission("F[0,1] x >= 0", Robot(), dt=0.25), Disturbances(noise=0.04), seed=0)
    states = [plant.tick([0, 0])[:3] for _ in range(3000)]
    assert np.diff(states, axis=0).std(axis=0) == pytest.approx([0.02] * 3, rel=0.05)


def test_a_drive_that_noise_spoils_is_violated():
    mission = Mission("G[0,10] spot", Robot(limits={"v": (0, 0.1)}), regions={"spot": Circle((0, 0), 0.05)})
    result = simulate(mission, noise=0.5)
    assert result.status is Status.VIOLATED
    assert result.robustness < 0
    assert "spot" in result.message


@pytest.mark.parametrize(
    "arguments",
    [{"noise": -1}, {"noise": math.nan}, {"duration": 0}, {"when_lost": "go"}, {"method": "magic"}],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(MissionError, match=next(iter(arguments))):
        simulate(errand(1.0), **arguments)


@pytest.mark.parametrize("name", ["car", "drone", "pair", "battery"])
def test_a_users_model_drives_to_its_goal_under_noise_and_stays_there(name):
    robot = models.ROBOTS[name]
    result = simulate(models.errand(robot), noise=0.01, seed=1)
    table, (lower, upper) = result.trace.table(robot), robot.bounds
    assert result.satisfied
    assert models.GOAL.robustness(*table[-1, robot.position]) > 0
    assert np.all((lower - 1e-6 <= table) & (table <= upper + 1e-6))
    undisturbed = [index for index in range(len(robot.start)) if index not in robot.structure.pose]
    assert np.ptp(table[-5:, undisturbed], axis=0).max() < 1e-4


def test_a_mission_is_driven_in_irsim_without_a_collision():
    pytest.importorskip("irsim", reason="ir-sim is part of the dev and bench extras")
    verdict, has_collided = drive_in_irsim(errand(0.5))
    assert verdict.satisfied
    assert not has_collided


def test_irsim_notices_a_collision():
    pytest.importorskip("irsim", reason="ir-sim is part of the dev and bench extras")
    assert drive_in_irsim(errand(0.5).replace(spec="F[0,10] lab", horizon=10), OBSTACLES)[1]
