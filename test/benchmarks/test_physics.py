import numpy as np
import pytest

from benchmarks.drivers import TimedNavigator
from benchmarks.errands import delivery
from benchmarks.map_missions import least_gap_along
from benchmarks.physics import random_base
from benchmarks.runs import Run
from stl_planner import load_mission
from stl_planner.resources import mission_path

pytest.importorskip("mujoco", reason="MuJoCo is part of the bench extra")


def test_the_base_follows_its_commands_until_it_meets_a_wall_of_the_map():
    mission = delivery()
    base = random_base(mission, seed=0)
    base.drive((0.2, -1.0), 1.5)
    assert base.log[-1][3:] == pytest.approx((0.2, -1.0), rel=0.02)
    assert base.contacts == 0
    while not base.contacts and base.time < 30:
        base.drive((0.3, 0.0), 0.025)
    assert least_gap_along(mission, np.array(base.log)[:, :2] @ [1, 1j]) == pytest.approx(0, abs=0.01)


def test_the_navigator_drives_the_base_out_through_a_door():
    mission = load_mission(mission_path("delivery")).replace(
        spec="eventually[0,14] always[0,1] crossing", horizon=15
    )
    outcome = Run(mission, random_base(mission, seed=1), TimedNavigator(mission, replan_period=0.3)).finish()
    assert (outcome.satisfied, outcome.claimed, outcome.contacts) == (True, True, 0)
