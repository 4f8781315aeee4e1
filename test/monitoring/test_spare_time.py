import math

import numpy as np
import pytest

from stl_planner import Box, Mission, Robot, Trace, explain

# The robot is in `a` from 10 s to 20 s and from 40 s on, and in `b` from 24 s to 26 s.
TIMES = np.arange(61.0)
IN_A, IN_B = ((TIMES >= 10) & (TIMES <= 20)) | (TIMES >= 40), (TIMES >= 24) & (TIMES <= 26)
TRACE = Trace(TIMES, {"x": 1.0 * IN_A, "y": 1.0 * IN_B})
REGIONS = {"a": Box((0.9, 2), (-1, 2)), "b": Box((-1, 2), (0.9, 2)), "far": Box((8, 9), (8, 9))}


def breakdown_of(spec, trace=TRACE, **changes):
    return explain(Mission(spec, Robot(), **{"dt": 1, "horizon": 60, "regions": REGIONS, **changes}), trace)


@pytest.mark.parametrize("safety", ["continuous", "samples"])
@pytest.mark.parametrize(
    ("spec", "spare"),
    [
        ("eventually[0,30] a", 20),
        ("eventually[0,10] a", 0),
        ("eventually[0,30] always[0,5] a", 20),
        ("eventually[0,30] always[2,5] a", 22),
        ("eventually[0,45] always[0,12] a", 5),
        ("eventually b", 36),
        ("eventually always[0,12] a", 8),
        ("always eventually a", 20),
        ("eventually[55,60] a", 20),
        ("eventually[25,50] a", 10),
        ("eventually[50,50] a", 10),
        ("always[45,60] a", 5),
        ("always[30,60] not b", 3),
        ("not b until[0,15] a", 5),
        ("eventually[0,12] a or eventually[0,30] b", 6),
        ("eventually[0,50] (b and eventually[0,10] not b)", 9),
        ("eventually[0,30] (b and eventually[0,30] a)", 6),
        ("always (b -> eventually[0,20] a)", 4),
        ("always (b -> eventually[0,40] a)", 24),
        ("always eventually[0,25] a", 6),
        ("always not far", None),
        ("always[10,20] not far", None),
        ("always (far -> eventually[0,5] a)", None),
        ("eventually[0,5] a", None),
    ],
)
def test_spare_time_is_how_much_later_the_robot_could_have_arrived(spec, spare, safety):
    assert breakdown_of(spec, safety=safety).clauses[0].spare_time == spare


@pytest.mark.parametrize("seed", range(3))
def test_deadlines_can_be_cut_by_the_spare_time_and_no_more(seed):
    random = np.random.default_rng(seed)
    trace = Trace(TIMES, {name: np.append(-1, random.normal(-0.5, 1, 60)) for name in "xy"})
    for spec in ("x <= 2 until[0,{}] always[0,1] y >= 0", "always[0,20] eventually[0,{}] y >= 0"):
        (clause,) = breakdown_of(spec.format(30), trace).clauses
        met = [end for end in range(31) if breakdown_of(spec.format(end), trace).status.value == "satisfied"]
        assert clause.spare_time == (30 - met[0] if met else None)


def test_an_endless_mission_has_only_the_deadlines_that_it_states():
    patrol, visit = breakdown_of("always eventually[0,25] a and eventually b", horizon=math.inf).clauses
    assert (patrol.spare_time, patrol.spare_text, visit.spare_time) == (6, "<= 6 s", None)


def test_it_is_printed_beside_the_margin_and_saved():
    breakdown = breakdown_of("eventually[0,30] a and always not far")
    assert str(breakdown).splitlines()[1:3] == [
        "     margin  spare  when         clause",
        "*     0.100   20 s  met at 10 s  eventually[0,30] a",
    ]
    assert [clause["spare_time"] for clause in breakdown.as_dict()["clauses"]] == [20, None]
