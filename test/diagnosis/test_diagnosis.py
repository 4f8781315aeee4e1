import json
import math
from pathlib import Path

import numpy as np
import pytest

from stl_planner.diagnosis.diagnosis import diagnose
from stl_planner.errors import StlPlannerError
from stl_planner.mission.mission import Mission
from stl_planner.monitoring.verifier import judge
from stl_planner.planning.planner import Planner
from stl_planner.robots.robot import Robot
from stl_planner.world.occupancy import Grid, OccupancyMap
from stl_planner.world.regions import Box, Circle

AMPLE = 60.0
"""Seconds, so that a busy machine gives the same answers."""
SHORT = 15.0
"""For missions on which a search has to fail, which may take all the time that it is given."""
LIMITS = {
    "unicycle": {"v": (-1, 1), "omega": (-2, 2)},
    "double_integrator": {"vx": (-1, 1), "vy": (-1, 1), "ax": (-1, 1), "ay": (-1, 1)},
}
POINT = Robot("double_integrator", limits=LIMITS["double_integrator"], radius=0.1)
REGIONS = {
    "home": Circle((0, 0), 1),
    "east": Box((4.7, 6), (-1, 1)),
    "west": Box((-6, -4.7), (-1, 1)),
    "pond": Circle((0, 6), 1),
    "wall": Box((2, 2.5), (-7, 7)),
}


def diagnosis_of(spec, robot=POINT, time_limit=AMPLE, **changes):
    mission = Mission(spec, robot, **{"dt": 1, "horizon": 30, "regions": REGIONS, **changes})
    return diagnose(mission, time_limit=time_limit)


def impossible_mission(seed):
    """One of four faults among harmless clauses: the mission, the clauses at fault, the kinds of repair."""
    random = np.random.default_rng(seed)
    angle, side = random.uniform(0, 2 * math.pi), random.uniform(1.0, 1.4)
    x, y = random.uniform(5, 6) * np.array([math.cos(angle), math.sin(angle)])
    regions = {
        "goal": Circle((x, y), 0.6),
        "dock": Circle((-x / 3, -y / 3), 0.6),
        "crate": Circle((-y, x), 1),
        "north": Box((x - side - 0.3, x + side + 0.3), (y + side, y + side + 0.3)),
        "south": Box((x - side - 0.3, x + side + 0.3), (y - side - 0.3, y - side)),
        "back": Box((x + side, x + side + 0.3), (y - side, y + side)),
        "door": Box((x - side - 0.3, x - side), (y - side, y + side)),
    }
    walls = ["always[0,24] (not north)", "always[0,24] (not south)", "always[0,24] (not back)"]
    first = random.integers(8, 11)
    at_fault, repairs = [
        ([f"eventually[0,{random.integers(1, 3)}] goal"], {"deadline"}),
        (["F goal", "G !door", *walls], {"drop"}),
        ([f"always[{first},{first + 2}] goal", f"F[{first},{first + 1}] dock"], {"deadline", "window"}),
        (["not door until goal", *walls], {"drop"}),
    ][seed % 4]
    clauses = [clause for clause in at_fault if clause not in walls] + ["eventually dock"]
    if walls[0] in at_fault:
        clauses.append("always[0,24] (not north and not crate and not south and not back)")
    else:
        clauses.append("always[0,24] not crate")
    model = "unicycle" if seed % 5 == 0 else "double_integrator"
    robot = Robot(model, limits=LIMITS[model], radius=random.uniform(0.05, 0.2))
    spec = " and ".join(f"({clause})" for clause in random.permutation(clauses))
    return Mission(spec, robot, dt=1, horizon=24, regions=regions), at_fault, repairs


@pytest.mark.parametrize("seed", range(30))
def test_the_clauses_at_fault_are_named_and_the_repair_plans(seed):
    mission, at_fault, repairs = impossible_mission(seed)
    diagnosis = diagnose(mission, time_limit=AMPLE)
    assert sorted(diagnosis.conflict) == sorted(at_fault)
    assert diagnosis.proven
    offered = json.loads(json.dumps(diagnosis.as_dict()))["repair"]
    assert offered["kind"] in repairs
    repaired = mission.replace(spec=offered["spec"], horizon=offered["horizon"])
    assert judge(repaired, diagnosis.repair.result.trace).satisfied
    assert Planner(repaired).plan(first_only=True).satisfied


def test_the_least_deadline_is_offered_and_safety_lasts_as_long():
    diagnosis = diagnosis_of("F[0,3]   east and G[0,3] !pond and not F[0,3] west", horizon=None)
    assert str(diagnosis) == (
        "At fault: `F[0,3] east`\n"
        "Proven: `east` is 4.7 m away at 1.41 m/s at most, so it cannot be reached by 3 s.\n"
        "Repair, planned and verified: a deadline of 6 s works: `eventually[0,6] east`, "
        "with a horizon of 6 s and `always[0,6] not pond` and 1 more like it."
    )
    assert (
        diagnosis.repair.spec == "eventually[0,6] east and always[0,6] not pond and not eventually[0,6] west"
    )


@pytest.mark.parametrize(
    ("spec", "changes", "kind", "repaired", "horizon"),
    [
        ("F east and G !pond", {"horizon": 3}, "horizon", "eventually east and always not pond", 6),
        ("F[0,3] east and G[0,3] !pond", {}, "deadline", "eventually[0,6] east and always[0,6] not pond", 30),
        (
            "F[0,9] east and G[0,12] !east",
            {},
            "deadline",
            "eventually[0,13] east and always[0,12] not east",
            30,
        ),
        ("G[1,3] east", {}, "window", "always[6,8] east", 30),
        ("G !home", {}, "window", "always[2,inf] not home", 30),
        (
            "G[0,20] home and F[0,20] east",
            {"horizon": 20},
            "wait",
            "always[0,16] home and eventually[0,20] east",
            20,
        ),
        ("F[0,2] east and G[3,4] east", {}, "deadline", "eventually[0,6] east and always[7,8] east", 30),
        ("F (east and west) and F pond", {}, "drop", "eventually pond", 30),
        ("G (home and false) and F[0,1] false", {}, "drop", "always home", 30),
        ("soon", {"predicates": {"soon": "F[0,2] east"}}, "deadline", "eventually[0,6] east", 30),
    ],
)
def test_the_repair_suits_the_fault(spec, changes, kind, repaired, horizon):
    repair = diagnosis_of(spec, **changes).repair
    assert (repair.kind, repair.spec, repair.horizon) == (kind, repaired, horizon)


def test_a_later_response_does_not_shorten_an_open_window():
    diagnosis = diagnosis_of("F[0,10] east and G (east -> F[0,3] west)", horizon=16)
    assert diagnosis.conflict == ("F[0,10] east", "G (east -> F[0,3] west)")
    assert diagnosis.repair.spec == "eventually[0,10] east and always (east -> eventually[0,10] west)"
    assert diagnosis.repair.horizon == 16 + 7


def test_each_part_of_an_open_always_holds_to_the_end():
    diagnosis = diagnosis_of("G (home and F[0,20] true) and F[20,30] east")
    assert (diagnosis.conflict, diagnosis.proven) == (("always home", "F[20,30] east"), True)


def test_a_mission_that_has_a_plan_has_no_conflict():
    diagnosis = diagnosis_of("G[0,10] home and F[20,30] east")
    assert (diagnosis.conflict, diagnosis.proven, diagnosis.repair) == ((), False, None)
    assert str(diagnosis) == "No clauses conflict, since a further search found a plan."


def test_a_detour_that_takes_too_long_is_not_found_rather_than_proven():
    diagnosis = diagnosis_of("F[0,8] east and G (!wall and !pond) and F west", POINT, SHORT, horizon=34)
    assert diagnosis.conflict == ("F[0,8] east", "always (!wall)")
    assert not diagnosis.proven
    assert "Not proven" in str(diagnosis)
    assert diagnosis.repair.kind == "deadline"


def test_what_only_an_edge_allows_is_not_called_proven():
    diagnosis = diagnosis_of(
        "F east and F pond and G !pond", Robot(limits=LIMITS["unicycle"]), SHORT, horizon=16
    )
    assert (diagnosis.conflict, diagnosis.proven) == (("F pond", "G !pond"), False)
    assert "no margin" in diagnosis.reason


def test_a_patrol_without_end_is_repaired_as_one():
    diagnosis = diagnosis_of("G (F[0,8] east and F[0,8] west)", POINT, SHORT, horizon=math.inf)
    assert diagnosis.proven
    assert diagnosis.repair.horizon == math.inf
    east, west = diagnosis.repair.mission.spec.operand.parts
    assert east.interval == west.interval
    assert 18 <= east.interval.end <= 24


def test_a_finite_prefix_proves_nothing_about_what_has_no_deadline():
    diagnosis = diagnosis_of("F far", horizon=math.inf, regions={"far": Circle((500, 0), 1)})
    assert not diagnosis.proven
    assert diagnosis.reason.startswith("within the first 60 s")


def test_a_start_in_a_wall_and_a_goal_walled_in_are_named():
    cells = np.zeros((40, 40))
    cells[:, 26] = 100
    world = OccupancyMap(Grid(cells, 0.5, (-10, -10, 0)))
    walled_in = diagnosis_of("F east and F west", map=world)
    assert (walled_in.conflict, walled_in.repair.spec) == (("F east",), "eventually west")
    assert "`east` is walled in" in walled_in.reason
    stuck = diagnosis_of("F west", Robot(start={"x": 3.2}), map=world)
    assert (stuck.conflict, stuck.proven, stuck.repair) == ((), True, None)
    assert "inside a wall" in stuck.reason


@pytest.mark.parametrize("bound", [{"time_limit": 0}, {"cancelled": lambda: True}])
def test_without_time_nothing_is_searched_and_nothing_is_claimed(bound, monkeypatch):
    monkeypatch.setattr(Planner, "plan", lambda *_, **__: pytest.fail("a search was started"))
    diagnosis = diagnose(Mission("F[0,8] east and G !wall", POINT, regions=REGIONS), **bound)
    assert (diagnosis.proven, diagnosis.is_minimal, diagnosis.repair) == (False, False, None)
    assert "the time ran out" in str(diagnosis)


@pytest.mark.parametrize("limit", [-1, math.nan, math.inf])
def test_a_bad_time_limit_is_refused(limit):
    with pytest.raises(StlPlannerError, match="time_limit"):
        diagnose(Mission("F[0,1] east", POINT, regions=REGIONS), time_limit=limit)


def test_predicates_that_double_at_every_level_are_not_unfolded():
    predicates = {"p0": "F[0,2] east", "q0": "east"}
    for level in range(19):
        predicates[f"p{level + 1}"] = f"p{level} and p{level}"
        predicates[f"q{level + 1}"] = f"(q{level} and x >= {level / 10}) or (q{level} and y >= {level / 100})"
    assert diagnosis_of("p19", time_limit=0, predicates=predicates).conflict == ("p19",)
    assert diagnosis_of("F[0,2] q19", time_limit=0, predicates=predicates).proven


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "explanations.md").read_text(encoding="utf-8")
    mission, code = (page.split(f"```{kind}\n")[1].split("```")[0] for kind in ("yaml", "python"))
    monkeypatch.chdir(tmp_path)
    Path("errand.yaml").write_text(mission)
    exec(code, {})
    at_fault, proven, _, verdict, *_ = capsys.readouterr().out.splitlines()
    assert f"{at_fault}\n{proven}" in page
    assert verdict.startswith("satisfied")
    assert Path("errand.pdf").exists()
