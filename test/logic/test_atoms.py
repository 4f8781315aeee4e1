"""Every atom keeps the interface's promises, and a new kind needs nothing but that interface."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely

from stl_planner import Box, Circle, Mission, Name, Polygon, Robot, Status, Trace, plan
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.geometry.smooth import SmoothFunction
from stl_planner.logic.atoms.atom import Atom
from stl_planner.logic.resolve import Resolver
from stl_planner.logic.smooth_predicate import SmoothPredicate
from stl_planner.minmax import MinMax, fold, mapped
from stl_planner.monitoring.verifier import judge

REGIONS = {
    "disc": Circle((1, 0), 1),
    "box": Box((-2, 0), (0, 1)),
    "ell": Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]),
}
WORLD = Mission("true", Robot(radius=0.3), regions=REGIONS)
TEXTS = [*REGIONS, "x - 2 * y >= 1", "x^2 + y^2 <= 2", "abs(x) - abs(y - 1) <= 1"]
POINTS = np.random.default_rng(0).uniform(-3, 3, (60, 2))


@pytest.fixture(params=[*TEXTS, *[f"not ({text})" for text in TEXTS]])
def atom(request):
    return WORLD.replace(spec=request.param, horizon=1).term.atom


def values_of(atom, points=POINTS):
    return atom.value(Samples.at_points(points), WORLD.environment)


def test_the_smooth_pieces_give_the_value(atom):
    def at(point):
        def piece(predicate):
            value = predicate.function.evaluate(Samples.at_points(point))
            return predicate.sign * float(value) - predicate.offset

        return fold(atom.smooth_pieces(WORLD.environment), piece)

    pieces, values = np.array([at(point) for point in POINTS]), values_of(atom)
    if atom.negated and atom.is_distance:
        assert np.all((pieces <= values + 1e-9) | (values < 0))
        assert np.all(pieces + 0.3 >= np.minimum(values + 0.3, (values + 0.3) / 2**0.5) - 1e-9)
    else:
        assert pieces == pytest.approx(values, abs=1e-6)


def test_the_least_value_on_a_short_segment_is_a_close_lower_bound(atom):
    ends = POINTS + 0.01 * POINTS[::-1]
    dense = np.min([values_of(atom, POINTS + share * (ends - POINTS)) for share in np.linspace(0, 1, 50)], 0)
    least = atom.least_on(Segments.straight(POINTS, ends), WORLD.environment)
    assert np.all(least <= dense + 1e-12)
    assert np.all(least >= dense - 0.3)


def test_the_bounds_hold_every_value(atom):
    ranges = dict.fromkeys("xy", (np.array(-3.0), np.array(3.0)))
    assert values_of(atom).max() <= atom.upper_bound(np.zeros(1), ranges, WORLD.environment)
    holds = values_of(atom) >= 0.1
    outer, inner = (atom.position_set(0.1, outer, WORLD.environment) for outer in (True, False))
    assert shapely.contains_xy(outer, *POINTS[holds].T).all()
    assert not shapely.contains_xy(inner, *POINTS[~holds].T).any()


def test_a_negated_tree_has_the_negated_value():
    tree = MinMax(True, (3.0, MinMax(False, (1.0, 2.0))))
    assert fold(tree, float) == 2
    assert fold(mapped(tree, lambda leaf: -leaf, negated=True), float) == -2


@dataclass(frozen=True)
class Gap(SmoothFunction):
    def evaluate(self, sample):
        return 0.5 * sample.time + 1 - sample.x


@dataclass(frozen=True)
class BehindLeader(Atom):
    """The robot stays behind a leader that sets off from x = 1 at 0.5 m/s."""

    variables, formula = frozenset("x"), Name("behind")

    def value(self, samples, environment):
        return Gap().evaluate(samples)

    def smooth_pieces(self, environment):
        return SmoothPredicate(Gap())

    def least_on(self, segments, environment):
        return self.value(segments.samples, environment).min(axis=0) - segments.deviation


def test_an_atom_that_depends_on_the_time_is_planned_for_and_judged(monkeypatch):
    def resolver(self):
        return Resolver(self.dt, self.robot.variables, {"behind": BehindLeader()}, {})

    monkeypatch.setattr(Mission, "resolver", resolver)
    mission = Mission(
        "always behind and eventually x >= 5", Robot(limits={"v": (0, 2)}), horizon=10, pace="thrifty"
    )
    result = plan(mission)
    assert result.robustness == pytest.approx(0.5, abs=0.01)
    assert np.all(result.states["x"] <= 0.5 * result.times + 0.51)
    on_another_clock = 100 + result.times
    assert judge(mission, Trace(on_another_clock, result.states)).robustness == pytest.approx(0.5, abs=0.01)
    early = Trace(on_another_clock, {"x": np.minimum(result.times, 5.5), "y": 0 * result.times})
    assert judge(mission, early).status is Status.VIOLATED
