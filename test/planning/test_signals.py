"""One plan for a mission with signals or preferences."""

import pytest

from benchmarks.signals import exhaustive_choice, wishful_mission
from stl_planner import Status, explain, plan
from test.support.office import DOOR, LOADING, REGIONS, office


def test_a_plan_takes_each_signal_to_keep_its_value():
    task = office(f"eventually[0,20] desk and {DOOR}", signals={"open": True})
    result = plan(task)
    assert (result.status, result.assumptions) == (Status.SATISFIED, ("open stays true",))
    assert explain(task, result.trace).status is Status.SATISFIED


def test_a_plan_that_needs_a_change_is_undecided_and_assumes_no_other():
    spec = f"eventually[0,20] desk and {DOOR} and always (called implies eventually[0,5] dock)"
    task = office(spec, signals={"open": False, "called": False}, horizon=25)
    result = plan(task)
    assert (result.status, result.satisfied, result.trace.assumed) == (Status.UNDECIDED, False, ("open",))
    assert sorted(text.partition(" by ")[0] for text in result.assumptions) == [
        "called stays false",
        "open becomes true",
    ]
    assert explain(task, result.trace).status is Status.UNDECIDED


def test_a_way_that_needs_no_change_is_taken_though_it_is_longer():
    task = office(f"eventually[0,20] (desk or printer) and {DOOR}", signals={"open": False})
    result = plan(task.replace(robot=task.robot.replace(start={"x": 3.3})))
    assert result.satisfied
    assert result.states["x"].max() < 4


@pytest.mark.parametrize(
    ("spec", "signals"),
    [
        (LOADING, {"loaded": False}),
        ("eventually[0,20] bay and always abs(v) <= limit", {"limit": 0.0}),
        ("eventually[1,5] norm(x - goal, y) <= 0.5", {"goal": 500.0}),
        ("eventually[0,20] (dock and (dock until charge >= 0.9))", {"charge": 0.1}),
    ],
)
def test_a_proof_assumes_nothing_of_a_signal(spec, signals):
    assert plan(office(spec, signals=signals, horizon=30)).status is Status.UNDECIDED


def test_a_mission_that_no_signal_can_save_is_infeasible():
    assert (
        plan(office("eventually[0,3] (desk and open)", signals={"open": False})).status is Status.INFEASIBLE
    )


def test_a_number_stands_in_expressions():
    spec = "eventually[0,30] norm(x - goal_x, y) <= 0.3 and always v <= limit"
    result = plan(office(spec, signals={"goal_x": 3.0, "limit": 0.25}))
    assert result.satisfied
    assert result.inputs["v"].max() <= 0.25
    assert result.states["x"].max() >= 2.7


def test_preferences_are_kept_by_priority_and_say_why_not():
    wishes = ["eventually[0,5] printer", "eventually[0,2] desk", "eventually[0,5] bay", "always v <= 0.95"]
    task = office("eventually[0,20] desk", preferences=wishes)
    result = plan(task)
    assert result.satisfied
    assert [each.met for each in result.preferences] == [True, False, False, True]
    assert [bool(each.reason) for each in result.preferences] == [False, True, True, False]
    assert REGIONS["printer"].robustness(result.states["x"], result.states["y"])[:11].max() >= 0
    assert result.robustness == pytest.approx(explain(task.replace(preferences=()), result.trace).robustness)
    swapped = plan(task.replace(preferences=[wishes[2], wishes[0]]))
    assert [each.met for each in swapped.preferences] == [True, False]


def test_a_preference_never_waits_for_a_signal():
    task = office(
        f"eventually[0,20] bay and {DOOR}", signals={"open": False}, preferences=["eventually desk"]
    )
    result = plan(task)
    assert (result.status, result.preferences[0].met) == (Status.SATISFIED, False)


def test_the_kept_preferences_are_those_of_an_exhaustive_search():
    task = wishful_mission(0)
    assert tuple(each.met for each in plan(task).preferences) == exhaustive_choice(task)
