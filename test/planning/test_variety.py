"""Missions of many kinds are planned from a cold start. Each plan is judged again, as a bare trace."""

import casadi as ca
import pytest

from stl_planner import Box, Circle, Cost, Mission, Model, Planner, Polygon, Robot, predicate
from stl_planner.monitoring.verifier import judge

REGIONS = {
    "a": Circle((6, 1), 0.5),
    "b": Box((-4, -3), (4, 5)),
    "c": Circle((0, 6), 0.6),
    "wall": Box((2, 2.02), (-3, 4)),
    "hook": Polygon([(-3, 1), (1, 1), (1, 3), (0, 3), (0, 2), (-3, 2)]),
}
SAFE = "G not wall and G not hook"
ERRAND = f"F[0,25] G[0,2] a and F b and {SAFE}"
FAR = 1e6


class Car(Model):
    name, states, inputs, angles = "car", ("x", "y", "theta", "v"), ("a", "steer"), ("theta",)

    def derivative(self, state, control):
        speed, heading = state[3], state[2]
        turn = speed * ca.tan(control[1]) / 0.8
        return ca.vertcat(speed * ca.cos(heading), speed * ca.sin(heading), turn, control[0])


class Puck(Model):
    name, states, inputs = "puck", ("x", "y"), ("east", "north")

    def derivative(self, state, control):
        return control


class Wheels(Model):
    name, states, inputs, angles = "wheels", ("psi", "x", "y"), ("left", "right"), ("psi",)

    def derivative(self, state, control):
        speed = (control[0] + control[1]) / 2
        return ca.vertcat(2 * (control[1] - control[0]), speed * ca.cos(state[0]), speed * ca.sin(state[0]))


def unicycle(radius=0.2, start=None, **limits):
    return Robot(start=start, limits={"v": (0, 1), "omega": (-1, 1), **limits}, radius=radius)


def car(speeds):
    return Robot(Car(), limits={"v": speeds, "a": (-1, 1), "steer": (-0.6, 0.6)}, radius=0.2)


def mission(spec=ERRAND, robot=None, horizon=45, regions=REGIONS, **others):
    return Mission(spec, robot or unicycle(), horizon=horizon, regions=regions, **others)


def past_a_block(scale, robot, at=0.0, **others):
    block = Box((at + 2 * scale, at + 3 * scale), (at - scale, at + 2 * scale))
    regions = {"goal": Circle((at + 6 * scale, at), scale / 2), "block": block}
    return mission("F goal and G not block", robot, regions=regions, **others)


def upstairs(spec, **regions):
    return mission(spec, unicycle(start={"x": 0.5, "y": 5.5}), regions=regions)


def through_a_wall(*walls, **others):
    regions = {f"wall{k}": wall for k, wall in enumerate(walls)}
    spec = " and ".join(["F goal", *[f"G not {name}" for name in regions]])
    return mission(spec, regions={**regions, "goal": Circle((9, 0), 0.3)}, **others)


CASES = {
    "a car": lambda: mission(robot=car((-0.5, 1))),
    "a car that cannot reverse": lambda: mission(robot=car((0, 1))),
    "a model with no speed": lambda: mission(robot=Robot(Puck(), limits={"east": (-1, 1), "north": (-1, 1)})),
    "a model with its own names": lambda: mission(
        robot=Robot(Wheels(), limits={"left": (-1, 1), "right": (-1, 1)})
    ),
    "a robot that cannot stop": lambda: mission(f"F[0,25] a and F b and {SAFE}", unicycle(v=(0.6, 1))),
    "no limits": lambda: mission(robot=Robot()),
    "no limits on a point mass": lambda: mission(robot=Robot("double_integrator")),
    "no cost": lambda: mission(cost=Cost(0, {})),
    "no optimum": lambda: mission("F[0,10] x >= 5", Robot("double_integrator"), cost=Cost(1, {})),
    "weights far apart": lambda: mission(cost=Cost(1e4, {"v": 1e3, "omega": 1e-3})),
    "far from the origin": lambda: past_a_block(1, unicycle(start={"x": FAR, "y": FAR}), at=FAR),
    "centimetres": lambda: past_a_block(0.01, unicycle(0.002, v=(0, 0.01))),
    "kilometres": lambda: past_a_block(600, unicycle(5, v=(0, 20), omega=(-0.1, 0.1)), dt=5, horizon=400),
    "long steps": lambda: mission(f"F[0,24] a and F b and {SAFE}", dt=3),
    "nothing to do": lambda: mission("true"),
    "a full stop": lambda: mission("F[0,20] G[0,3] (a and v <= 0)"),
    "a heading at a place": lambda: mission("F[0,30] (a and 3 <= theta <= 3.3) and G not wall"),
    "nothing about position": lambda: mission("F theta >= 12 and G[30,40] abs(theta) <= 0.1"),
    "a patrol": lambda: mission("G (F[0,30] a and F[0,30] b and F[0,30] c) and G not hook", horizon=150),
    "staying for good": lambda: mission("F G a and G not wall"),
    "a lane until a line": lambda: mission("(abs(y) <= 0.3 U[0,20] x >= 5) and F[25,40] c"),
    "a negated until": lambda: mission("not (not c U a) and F a"),
    "circling": lambda: mission("F[0,30] G[0,10] (abs(sqrt((x-5)^2 + (y-5)^2) - 2) <= 0.2 and v >= 0.5)"),
    "undefined at the start": lambda: mission("F[0,10] sqrt(x - 2) >= 1 and F log(y) >= 1"),
    "a Python predicate": lambda: mission(
        predicate(lambda x, y: 1 - (x - 4) ** 4 - (y + 3) ** 2).eventually()
    ),
    "within a bent room": lambda: upstairs(
        "G room and F goal",
        room=Polygon([(0, 0), (6, 0), (6, 6), (5, 6), (5, 1), (1, 1), (1, 6), (0, 6)]),
        goal=Circle((5.5, 5.5), 0.3),
    ),
    "within two rooms": lambda: upstairs(
        "G (p or q) and F goal", p=Box((0, 1), (0, 6)), q=Box((0.9, 6), (0, 1)), goal=Circle((5.5, 0.5), 0.3)
    ),
    "a gap with 3 cm to spare": lambda: through_a_wall(
        Box((5, 6), (-11, 3)), Box((5, 6), (3.43, 11)), robot=unicycle(y=(-10, 10))
    ),
    "over a wall, by samples": lambda: through_a_wall(
        Box((5, 5.1), (-11, 11)), robot=unicycle(0, y=(-3, 3)), safety="samples"
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_first_plan_is_found(case):
    subject = CASES[case]()
    result = Planner(subject).plan(first_only=True)
    assert result.satisfied, result.message
    assert judge(subject, result.trace).robustness == pytest.approx(result.robustness, abs=1e-6)


@pytest.mark.parametrize("case", ["a patrol", "centimetres", "kilometres"])
def test_the_default_cost_leaves_room_at_any_scale(case):
    subject = CASES[case]()
    smallest = min(region.radius for region in subject.regions.values() if isinstance(region, Circle))
    assert Planner(subject).plan().robustness > 0.05 * min(smallest, 1)


def test_with_continuous_safety_a_wall_is_not_stepped_over():
    result = Planner(CASES["over a wall, by samples"]().replace(safety="continuous")).plan()
    assert not result.satisfied
    assert result.trace is None
