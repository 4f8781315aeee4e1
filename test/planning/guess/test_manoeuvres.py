"""A car changes gear where that helps, and only there."""

import numpy as np
import pytest

from stl_planner import Box, Circle, Mission, Robot, plan

CAR = Robot("car", wheelbase=2, radius=0.8, limits={"v": (-1, 2)}, rate_limits={"v": 0.5, "steer": 0.6})
REGIONS = {
    "north": Box((-25, 25), (4.5, 5.5)),
    "south": Box((-25, 25), (-2.5, -1.5)),
    "behind": Circle((-8, 3), 0.8),
    "ahead": Circle((10, 2), 0.8),
    "beside": Circle((0, 2), 0.4),
}


@pytest.mark.parametrize(
    ("goal", "gear_changes"),
    [
        ("ahead", [0]),
        ("always[0,2] (ahead and abs(theta + 0.4) <= 0.1)", [0]),
        ("beside", [1]),
        ("(behind and cos(theta) <= -0.9)", [2]),
        ("always[0,2] (ahead and abs(theta + 3.14) <= 0.1)", [1, 2, 3]),
    ],
)
def test_it_manoeuvres_in_a_street_narrower_than_its_turning_circle(goal, gear_changes):
    result = plan(Mission(f"eventually[0,40] {goal} and always not (north or south)", CAR, regions=REGIONS))
    assert result.satisfied
    assert result.robustness > 0.03
    speeds = result.inputs["v"]
    assert np.count_nonzero(np.diff(np.sign(speeds[np.abs(speeds) > 0.05]))) in gear_changes
    assert speeds[-1] == 0
