"""What a team's spec can say, what it means, and what is said of one that is wrong."""

import operator
import re

import numpy as np
import pytest

from stl_planner import Circle, Mission, Robot, Status, Trace, explain
from stl_planner.errors import SpecError
from stl_planner.io.mission_file import parse_mission
from stl_planner.logic import formula as stl
from stl_planner.logic.expression import Variable
from stl_planner.logic.parser import parse
from stl_planner.logic.team_formula import About, AllRobots, AnyRobot, Count, Distance
from stl_planner.monitoring.verifier import judge
from test.support.speed_masks import band
from test.support.teams import PAIR, rolled_out, through

DOCK = Circle((0, 0), 1)
ROBOTS = {"a": Robot(radius=0.1), "b": Robot(radius=0.3), "c": Robot("double_integrator")}
FAR = (9, 9)


def mission_of(spec, robots=ROBOTS, **keys):
    return Mission(spec, robots=robots, **{"regions": {"dock": DOCK}, "horizon": 4, "dt": 1, **keys})


def robustness(spec, trace, **keys):
    verdict = judge(mission_of(spec, **keys), trace)
    assert verdict.satisfied == (verdict.robustness >= 0)
    return pytest.approx(verdict.robustness, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("dock(a)", About("dock", "a")),
        ('"bay 2"(r_1)', About("bay 2", "r_1")),
        ("dock(and)", About("dock", "and")),
        ("a.v <= 0.5", Variable("a.v") <= 0.5),
        ("a.v(t) <= 0.5", Variable("a.v") <= 0.5),
        ("any(not dock)", AnyRobot(stl.Not(stl.Name("dock")))),
        ("not all(dock)", stl.Not(AllRobots(stl.Name("dock")))),
        ("count(dock) <= 1", Count(stl.Name("dock")) <= 1),
        ("2 * distance(a, b) >= 1", 2 * Distance("a", "b") >= 1),
    ],
)
def test_a_formula_is_read_and_its_print_is_read_back(text, formula):
    assert parse(text) == formula
    assert parse(str(formula)) == formula


@pytest.mark.parametrize("word", ["any", "all", "count", "distance", "min", "F", "G", "U", "H", "R", "ev"])
@pytest.mark.parametrize("kind", ["regions", "predicates"])
def test_a_users_own_name_keeps_its_meaning(word, kind):
    own = {
        "regions": {"dock": DOCK},
        kind: {"dock": DOCK, word: DOCK} if kind == "regions" else {word: "dock"},
    }
    mission = mission_of(f"{word}(a) and not {word}(b) and any(dock) and count(dock) <= 1", **own)
    assert judge(mission, through([0, 4], a=(0.5, 0), b=(0, 2), c=FAR)).robustness == pytest.approx(0.5)
    assert mission.spec.operands[0] == About(word, "a")
    assert parse(str(mission.spec)) == mission.spec


@pytest.mark.parametrize("word", ["any", "all", "count", "distance"])
def test_one_robots_names_keep_their_meaning(word):
    trace = Trace([0, 1], {"x": [0.25, 0.25], "y": [0, 0]}, signals={word: [3, 3]})
    region = Mission(f"F[0,1]({word}) and {word}(t)", Robot(), regions={word: DOCK})
    signal = Mission(f"G[0,1] {word} + {word}(t) <= 8", Robot(), signals={word: 3.0})
    assert (judge(region, trace).robustness, judge(signal, trace).robustness) == (0.75, 2)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("F dock", "column 3: say which robot: dock(a), any(dock) or all(dock)"),
        ("dock(z)", "unknown robot 'z'; known: a, b, c"),
        ("dok(a)", "unknown region or predicate 'dok'; did you mean 'dock'?"),
        ("alway(dock)", "'alway' is not a function or an operator; did you mean 'always'?"),
        ("any(a)", "'a' is a robot, not a condition; write a region as in dock(a)"),
        ("a.x", "'a.x' is a number, not a condition"),
        ("x <= 1", "say whose x: a.x, or use any(...) or all(...)"),
        ("z.x <= 1", "unknown robot 'z'"),
        ("a.omga <= 1", "the robot 'a' has no state or input 'omga'; did you mean 'omega'?"),
        ("all(v <= 1)", "column 5: the robot 'c' has no state or input 'v'"),
        ("load <= 1", "no robot has a state or input 'load', and the mission no such signal"),
        ("v(a)", "write a.v, and compare it with <= or >="),
        ("v(a) <= 1", "a robot's variable is written a.v"),
        ("any(dock, dock)", "expected ')', found ','"),
        ("count(dock)", "this is a number, not a condition"),
        ("count(dock) + 1 <= 2", "compare count(...) with a plain number"),
        ("count(dock) <= a.x", "compare count(...) with a plain number"),
        ("count(F[0,1] dock) <= 1", "column 7: count takes a condition on one instant"),
        ("distance(a) <= 1", "distance takes the names of two robots, as in distance(a, b)"),
        ("distance(a, a) <= 1", "distance takes two different robots, and has 'a' twice"),
        ("distance(a, dock) <= 1", "unknown robot 'dock'"),
    ],
)
def test_a_wrong_spec_is_refused_with_its_cause(spec, cause):
    with pytest.raises(SpecError, match=re.escape(cause)):
        mission_of(spec)


@pytest.mark.parametrize("spec", ["dock(a)", "any(dock)", "count(dock) <= 1", "distance(a, b) <= 1"])
def test_one_robot_is_told_that_the_spec_needs_a_team(spec):
    with pytest.raises(SpecError, match="the mission has `robot` and not `robots`"):
        Mission(spec, Robot(), regions={"dock": DOCK}, horizon=1)


def test_always_any_may_change_robots_and_any_always_may_not():
    relay = through([0, 4], a=[(0, 0), (2, 0)], b=[(-1.5, 0.6), (0.5, 0.6)], c=FAR)
    assert robustness("always any(dock)", relay).expected > 0
    assert robustness("any(always dock)", relay) == 1 - np.hypot(1.5, 0.6)
    assert robustness("all(eventually dock)", relay, robots={n: ROBOTS[n] for n in "ab"}) == 0.4


def test_a_relay_must_hold_between_the_samples_too():
    swap = through([0, 1, 4], a=[(0, 0.5), (4, 0.5), (4, 0.5)], b=[(-4, -0.5), (0, -0.5), (0, -0.5)], c=FAR)
    assert robustness("always any(dock)", swap, safety="samples") == 0.5
    assert robustness("always any(dock)", swap) == 1 - np.hypot(2, 0.5)


def test_each_robot_keeps_out_by_its_own_radius():
    trace = through([0, 4], a=(1.2, 0), b=(-1.2, 0), c=(0, 1.2))
    for spec, margin in {
        "not dock(a)": 0.1,
        "not dock(b)": -0.1,
        "not dock(c)": 0.2,
        "not any(dock)": -0.1,
    }.items():
        assert robustness(f"always {spec}", trace) == margin


RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


@pytest.mark.parametrize("relation", RELATIONS)
def test_a_count_holds_as_its_relation_says_either_way_round_and_negated(relation):
    names, holds = "abcd", RELATIONS[relation]
    numbers = (-1, 0, 1, 1.5, 2, 3, 4, 5)
    clauses = [
        f"{no} ({text})"
        for k in numbers
        for no in ("", "not")
        for text in (f"count(x > 0) {relation} {k}", f"{k} {relation} count(x > 0)")
    ]
    mission = mission_of(
        " and ".join(f"({clause} or false)" for clause in clauses), dict.fromkeys(names, Robot())
    )
    for count in range(5):
        trace = through([0, 4], **{name: (count - index - 0.5, index) for index, name in enumerate(names)})
        truths = [
            truth != no
            for k in numbers
            for no in (False, True)
            for truth in (holds(count, k), holds(k, count))
        ]
        assert [clause.status is Status.SATISFIED for clause in explain(mission, trace).clauses] == truths


@pytest.mark.parametrize("most", range(4))
def test_the_robustness_of_a_count_is_that_of_the_deciding_robot(most):
    radii, distances = np.array([0.1, 0.4, 0, 0.2]), np.array([2.0, 2.1, 0.5, 1.1])
    robots = {name: Robot(radius=radius) for name, radius in zip("abcd", radii, strict=True)}
    places = [(0, 1), (1, 0), (0, -1), (-1, 0)] * distances[:, None]
    trace = through([0, 4], **dict(zip("abcd", places, strict=True)))
    outside, inside = np.sort(distances - 1 - radii), np.sort(1 - distances)[::-1]
    for spec in (f"count(dock) <= {most}", f"count(dock) < {most + 1}", f"not count(dock) > {most}"):
        assert robustness(f"always {spec}", trace, robots=robots) == outside[most]
    for spec in (f"count(dock) > {most}", f"not count(dock) <= {most}"):
        assert robustness(f"always {spec}", trace, robots=robots) == inside[most]


def test_a_count_and_a_distance_are_judged_between_the_samples():
    dash = through([0, 1, 4], a=[(-3, 0), (3, 0), (3, 0)], b=(0, 0.6), c=FAR)
    assert robustness("always count(dock) <= 1", dash, safety="samples") == 1.9
    assert robustness("always count(dock) <= 1", dash) == -0.7
    assert robustness("always distance(a, b) >= 1", dash) == -0.4


def test_a_predicate_may_be_about_one_robot_or_about_the_team():
    predicates = {"east": "x >= 2", "near": "distance(a, b) <= 4", "behind": "x <= c.x - 1", "slow": "v <= 1"}
    trace = through([0, 4], a=(3, 0), b=(0, 0), c=FAR)
    margins = {"east(a)": 1, "east(b)": -2, "any(east)": 7, "all(east)": -2, "near": 1, "behind(a)": 5}
    for spec, margin in margins.items():
        assert robustness(spec, trace, predicates=predicates) == margin


@pytest.mark.parametrize(("arrival", "status"), [(3, Status.SATISFIED), (4, Status.VIOLATED)])
def test_any_robot_may_answer_a_signal(arrival, status):
    mission = mission_of("always[0,2] (go -> any(eventually[0,2] dock))", signals={"go": False})
    times = np.arange(5)
    trace = through(times, a=(5, 0), b=[(0, 2 * (arrival - time)) for time in times], c=FAR)
    assert judge(mission, Trace(times, trace.states, signals={"go": times >= 1})).status is status


@pytest.mark.parametrize(("a", "b", "margin"), [(0.3, 0.7, 0.1), (0.5, 0.7, -0.1), (0.3, 1.0, -0.2)])
def test_a_speed_mask_limits_each_robot_by_its_own_top_speed(a, b, margin):
    robots = {"a": Robot(limits={"v": (0, 1)}), "b": Robot(limits={"v": (0, 2)}, start={"y": 1})}
    mission = mission_of("true", robots, speed_mask=band(-1, 7, 40))
    assert judge(mission, rolled_out(mission, {"a": (a, 0), "b": (b, 0)})).robustness == pytest.approx(margin)


def test_a_moving_region_meets_each_robot_where_it_then_is():
    tram = "  tram: {circle: {center: [-4, 2.7], radius: 0.5}, path: [[0, 0, 0], [8, 8, 0]]}\n"
    mission = parse_mission(PAIR.split("spec")[0] + tram + "spec: G[0,8] not tram(a) and G[0,8] not tram(b)")
    first, second = explain(mission, rolled_out(mission, {})).clauses
    assert (first.margin, second.margin) == pytest.approx((2, -0.1), abs=1e-3)
    assert second.violated_at == pytest.approx(4 - np.sqrt(0.8**2 - 0.7**2), abs=0.01)
