"""The monitors judge the relative motion of the robot and a region that moves by a timetable."""

import numpy as np
import pytest
import shapely

from stl_planner import Box, Circle, Mission, Polygon, Robot, Status, Trace, explain
from stl_planner.monitoring.online import OnlineMonitor
from stl_planner.monitoring.verifier import judge

DOT = Circle((0, 0), 0.1)
SHAPES = [Circle((0, 0), 0.4), Box((-0.6, 0.6), (-0.2, 0.2)), Polygon([(0, 0), (1, 0), (0.3, 0.3), (0, 1)])]


def mission(region, spec="always not tram", radius=0.0, **more):
    return Mission(spec, Robot("unicycle", radius=radius), dt=1, horizon=4, regions={"tram": region}, **more)


def standing(x=0.0, y=0.0, origin=0.0):
    return Trace(origin + np.arange(5.0), {"x": np.full(5, x), "y": np.full(5, y)}, {})


@pytest.mark.parametrize("origin", [0, 1.7e9])
@pytest.mark.parametrize(
    ("path", "touches_at"),
    [
        ([[1, -50, 0], [2, 50, 0]], 1.499),
        ([[2, 3, 0], [2.3, 0, 0], [2.35, 0, 4]], 2.29),
    ],
    ids=["passing within a step", "turning within a step"],
)
def test_a_region_that_is_far_at_every_sample_still_hits(path, touches_at, origin):
    report = explain(mission(DOT.moving(path)), standing(origin=origin))
    assert report.status is Status.VIOLATED
    assert report.robustness == pytest.approx(-0.1, abs=1e-3)
    assert report.first_violation == pytest.approx(touches_at, abs=0.005)
    assert judge(mission(DOT.moving(path), safety="samples"), standing()).satisfied


@pytest.mark.parametrize("period", [2, 2.5])
def test_a_new_lap_jumps_back_and_sweeps_nothing(period):
    region = DOT.moving([[0, -2, 0], [1, 0, 2], [2, 2, 0]], period)
    assert judge(mission(region), standing()).robustness == pytest.approx(2**0.5 - 0.1, abs=1e-3)
    # It is there only just before the jump, and only just after.
    assert not judge(mission(region), standing(2.05)).satisfied
    assert not judge(mission(region, "always[1,3] not tram"), standing(-2.05)).satisfied


def test_a_follower_is_left_behind_by_a_jump():
    region = Circle((0, 0), 0.5).moving([[0, 0, 0], [2.5, 2.5, 0]], 2.5)
    trace = Trace(np.array([0, 2.5, 3, 4]), {"x": np.array([0, 2.5, 0.5, 1.5]), "y": np.zeros(4)}, {})
    assert judge(mission(region, "always tram", safety="samples"), trace).satisfied
    assert explain(mission(region, "always tram"), trace).first_violation == pytest.approx(2.5, abs=0.01)


def test_a_meeting_has_its_time_and_spare_time():
    cart = Circle((0, 0), 0.5).moving([[0, -4, 0], [4, 4, 0]])
    (clause,) = explain(mission(cart, "eventually[0,3] tram"), standing()).clauses
    assert (clause.margin, clause.met_at, clause.spare_time) == (0.5, 2, 1)


def test_a_cart_that_does_not_wait_leaves_less_spare_time_than_its_deadline():
    cart = Circle((1, 0), 0.5).moving([[0, 0, -2], [4, 0, 2]])
    trace = Trace(np.arange(5.0), {"x": np.array([0.0, 1, 1, 1, 1]), "y": np.zeros(5)}, {})
    (clause,) = explain(mission(cart, "eventually[0,4] tram"), trace).clauses
    assert (clause.met_at, clause.spare_time) == (2, 1)


@pytest.mark.parametrize("seed", range(24))
def test_both_monitors_agree_with_dense_sampling(seed):
    random = np.random.default_rng(seed)
    shape, radius = SHAPES[seed % 3], 0.2
    rows = np.column_stack([np.sort(random.uniform(0, 2.5, 5)), random.uniform(-3, 3, (5, 2))])
    period = [None, rows[-1, 0], 2.7][seed // 3 % 3]
    task = mission(shape.moving(rows, period), radius=radius)
    inputs = random.uniform([0, -1.5], [1, 1.5], (5, 2))
    states = task.robot.dynamics.roll_out(np.zeros(3), inputs, np.ones(4))
    table = np.hstack([states, inputs])

    times = np.linspace(0, 4, 20_001)
    steps = np.minimum(times.astype(int), 3)
    points = task.robot.dynamics.step(states[steps], inputs[steps], times - steps)[:, :2]
    phases = times if period is None else times % period
    points -= np.column_stack([np.interp(phases, rows[:, 0], rows[:, axis]) for axis in (1, 2)])
    gap = shapely.distance(shapely.Polygon(shape.outline), shapely.points(points)).min()

    online = OnlineMonitor(task, table[0])
    for step in range(1, 5):
        online.add(step, np.append(states[step], inputs[step - 1]))
    for robustness in (judge(task, Trace.of(task.robot, range(5), table)).robustness, online.robustness()):
        assert robustness <= gap - radius + 1e-3
        assert max(robustness + radius, 0) == pytest.approx(gap, abs=0.02)
