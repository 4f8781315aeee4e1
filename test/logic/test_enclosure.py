"""Interval arithmetic holds every value, and tightens fast enough to decide a drive along an edge."""

import random

import numpy as np
import pytest

from stl_planner import Mission, Robot, Status, Trace, parse
from stl_planner.geometry.samples import Samples, Segments
from stl_planner.logic.enclosure import enclose
from stl_planner.logic.intervals import range_of
from stl_planner.monitoring.verifier import judge
from test.support.formulas import drive

FORMS = """
    -(A) A+B A-B (A)*(B) (A)/(B) (A)^2 (A)^3 (A)^-1 (A)^-2 (A)^0.5 (A)^(B) 2^(A) abs(A) sqrt(A) exp(A) log(A)
    sin(A) cos(A) tan(A) atan2(A,B) wrap(3*(A)) abs(wrap(3*(A))) min(A,B) max(A,B,1) norm(A,B)
""".split()  # noqa: SIM905


def random_text(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "x", "y", "0.7"])
    form = rng.choice(FORMS).replace("A", "{0}").replace("B", "{1}")
    return form.format(random_text(rng, depth - 1), random_text(rng, rng.randrange(depth)))


def test_every_value_on_an_arc_lies_within_both_bounds():
    arcs = np.random.default_rng(0)
    centre, radius = arcs.uniform(-2, 2, 80) + 1j * arcs.uniform(-2, 2, 80), 10 ** arcs.uniform(-1, 0.5, 80)
    angles = arcs.uniform(0, 7, 80) + np.linspace(0, 1, 41)[:, None] * 2 * 10 ** arcs.uniform(-3, 0, 80)
    points = centre + radius * np.exp(1j * angles)
    dense = {"x": points.real, "y": points.imag, "theta": angles}
    segments = Segments.through(Samples(0.0, {n: row[::20] for n, row in dense.items()}), ["theta"])
    box = {name: (row.min(axis=0), row.max(axis=0)) for name, row in dense.items()}
    finite = []
    for seed in range(400):
        expression = parse(f"{random_text(random.Random(seed), 1 + seed % 3)} >= 0").left
        with np.errstate(all="ignore"):
            values = expression.evaluate(dense) + np.zeros(points.shape)
            slack = 1e-9 * (1 + np.abs(values))
            enclosure = enclose(expression, segments)
            for low, high in (enclosure.bounds, range_of(expression, box)):
                assert not np.any((values < low - slack) | (values > high + slack)), expression
        is_flagged = (
            enclosure.may_be_undefined | np.isinf(enclosure.bounds[0]) | np.isinf(enclosure.bounds[1])
        )
        assert np.all(is_flagged | ~np.isnan(values).any(axis=0)), expression
        finite.append(np.mean(~is_flagged))
    assert np.mean(finite) > 0.6


@pytest.mark.parametrize(("radius", "status"), [(1 + 1e-6, Status.SATISFIED), (1 - 1e-6, Status.VIOLATED)])
@pytest.mark.parametrize("condition", ["x^2 + y^2 >= 1", "norm(x, y) > 1", "sqrt(x * x + y * y) >= 1"])
def test_a_drive_along_an_edge_is_decided(condition, radius, status):
    trace = drive(Robot(), [radius, 0, np.pi / 2], [[radius, 1]] * 11)
    assert judge(Mission(f"G[0,10] {condition}", Robot(), dt=1), trace).status is status


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("x != 0.53", False),
        ("x < 0.53 or x > 0.53", False),
        ("x <= 0.53 or x >= 0.53", True),
        ("x == 0.53 -> y > 0", False),
        ("x == 0.53 -> y >= 0", True),
        ("sqrt((x - 0.53)^2 - 1e-6) >= 0", False),
        ("sin(200 * x) < 0.99999", False),
        ("abs(wrap(x + 3)) >= 1", True),
        ("x <= t + 0.01", True),
        ("x <= t^2", False),
        ("1e-9 * x > -2e-10", True),
        ("1e-12 * (x - 0.53)^2 >= 1e-16", False),
    ],
)
def test_what_happens_only_between_two_samples_counts(condition, holds):
    trace = Trace([0, 1], {"x": [0, 1], "y": [0, 0]})
    assert judge(Mission(f"G[0,1] ({condition})", Robot(), dt=1), trace).satisfied == holds
    assert judge(Mission(f"G[0,1] ({condition})", Robot(), dt=1, safety="samples"), trace).satisfied
