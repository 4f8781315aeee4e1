import math
import random
from contextlib import suppress

import numpy as np
import pytest

from stl_planner.errors import LimitError, StlPlannerError, StlPlannerWarning, TraceError
from stl_planner.io.result_file import save_result
from stl_planner.io.trace_file import load_trace
from stl_planner.mission.mission import Mission
from stl_planner.mission.result import Result, Status
from stl_planner.robots.robot import Robot
from test.support.formulas import random_drive

MISSION = Mission("F[0,1] x > 1", Robot())
PLAIN = f"t,x,y,theta\n0,1.5,2,0\n0.5,1.25,-2,{math.pi / 2}\n"


@pytest.fixture
def load(tmp_path):
    def loaded(content, mission=MISSION):
        path = tmp_path / "run.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_trace(path, mission)

    return loaded


FORMS = {
    "plain": PLAIN,
    "pasted from Markdown": f"```csv\n{PLAIN}```\n",
    "UTF-16 with tabs and CRLF": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": "\ufeffsep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 't,x,y,yaw_deg\n0,"1,5",2,0\n"0,5","1,250",-2,90',
    "title and blank rows": "Run 3, x and y,,\n\n" + PLAIN.replace("\n", ",\n,,,,\n# note\n\n"),
    "numpy's savetxt": "# " + PLAIN.replace(",", " "),
    "aliases and units": "Time [ms], Note, X (cm), pos_y/m, Yaw (°)\n0,a,150,2,0\n500,b,125,-2,90".encode(
        "cp1252"
    ),
    "a row of units": "t;x;y;heading\n[s];mm;-;deg\n0;1500;2;0\n0.5;1250;−2;90",
    "stamps since 1970": "stamp_ns,x,y,θ [deg]\n1700000000100000000,1.5,2,0\n1700000000600000000,1.25,-2,90",
    "dates": "time,x,y,yaw_deg\n2025-03-30T01:59:59.7+01:00,1.5,2,0\n2025-03-30 03:00:00.2+02:00,1.25,-2,90",
    "an empty column": PLAIN.replace("theta", "theta,v"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_to_save_it_gives_the_same_trace(load, form):
    trace = load(FORMS[form])
    assert (trace.times.tolist(), list(trace.series)) == ([0, 0.5], ["x", "y", "theta"])
    assert np.array(list(trace.series.values())) == pytest.approx(
        np.array([[1.5, 1.25], [2, -2], [0, math.pi / 2]])
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n1,1,2", "line 1: a header such as"),
        ("title\nt,x,z\n0,1,2", "line 2: .*no column is named y"),
        ("t,x,y", "no rows"),
        ("t,x,y,X\n0,1,2,3", "'x' and 'X' both give x"),
        ("t,x [furlong],y\n0,1,2", "line 1: 'furlong' is not a unit of x"),
        ("t,x,y\n0,1,2\n\n0,1,2", "line 4: the time 0 repeats that of line 2"),
        ("t,x,y\n1,1,2\n0,1,2", "line 3: the time 0 is earlier"),
        ("t,x,y\n#DIV/0!,1,2\n1,1,2", "line 2: t: expected a number"),
        (" \n", "nothing in it"),
        ("t,x,y\n0,nan,2", "line 2: x: expected a number"),
        ("t,x,y\n0,1,2\n1,1", "line 3: y is empty"),
        ("t,x,y\n0,1,5,2,5", "line 2: .*semicolons"),
        ("t;x;y\n0.5;1,500;2", "line 2: in '1,500'.*thousands"),
        ("t;x;y\n0,5;1.500;2", "line 2: in '1.500'.*thousands"),
        ("t,x,y\n1700000000100,1,2", r"line 2: .*t \[ns\]"),
    ],
)
def test_a_bad_csv_names_the_line_and_the_cause(load, text, message):
    with pytest.raises(TraceError, match=f"run.csv.*{message}"):
        load(text)


@pytest.mark.filterwarnings("ignore::stl_planner.StlPlannerWarning")
def test_a_damaged_csv_gives_a_trace_or_our_own_error(load):
    for seed in range(400):
        rng = random.Random(seed)
        text = list(rng.choice([form for form in FORMS.values() if isinstance(form, str)]))
        text[rng.randrange(len(text))] = rng.choice([*'",;\n\t #9e:[{', "", "e308", "9" * 400])
        with suppress(StlPlannerError):
            assert load("".join(text)).times[0] == 0


def test_a_wrapped_heading_is_unwrapped_and_the_last_input_may_be_left_out(load):
    trace = load("t,x,y,yaw,v\n0,0,0,3,1\n1,0,0,-3,")
    assert (trace.states["theta"].tolist(), trace.inputs["v"].tolist()) == (
        [3, pytest.approx(math.tau - 3)],
        [1, 1],
    )


def table(trace, *names):
    rows = np.column_stack([trace.times, *[trace.series[name] for name in names]]).tolist()
    return "\n".join(",".join(map(str, row)) for row in [("t", *names), *rows])


@pytest.mark.parametrize(
    ("robot", "given", "derived"),
    [
        (Robot(), ("x", "y", "theta"), ("omega", "v")),
        (Robot(integrator="euler"), ("x", "y", "theta"), ("omega", "v")),
        (Robot("double_integrator"), ("x", "y", "vx", "vy"), ("ax", "ay")),
        (Robot("double_integrator", integrator="euler"), ("x", "y"), ("ax", "vx")),
    ],
)
def test_rates_that_the_spec_needs_are_derived_with_a_warning(load, robot, given, derived):
    driven = random_drive(robot, 10, seed=1, dt=0.5)
    with pytest.warns(StlPlannerWarning, match=f"no {', '.join(derived)}; derived"):
        trace = load(table(driven, *given), Mission(f"X {' < '.join(derived)}", robot))
    for name in derived:
        assert trace.series[name][:-2] == pytest.approx(driven.series[name][:-2])


@pytest.mark.parametrize("name", ["theta", "omega", "v"])
def test_what_positions_do_not_settle_is_an_error(load, name):
    with pytest.raises(TraceError, match=f"needs {name}"):
        load("t,x,y\n0,0,0\n1,1,0", Mission(f"X {name} > 0", Robot()))


def test_an_endless_mission_refuses_a_trace_of_too_many_steps(load):
    with pytest.raises(LimitError, match="steps"):
        load("t,x,y\n0,0,0\n1e10,1,0", MISSION.replace(horizon=math.inf))


def test_a_result_file_gives_its_trace_unchanged(tmp_path):
    driven = random_drive(Robot(), 2, seed=3, dt=4)
    save_result(Result(Status.SATISFIED, trace=driven), tmp_path / "r.json")
    assert np.array_equal(load_trace(tmp_path / "r.json", MISSION).table(Robot()), driven.table(Robot()))
    save_result(Result(Status.NOT_FOUND), tmp_path / "r.json")
    with pytest.raises(TraceError, match="no trajectory; its status is not_found"):
        load_trace(tmp_path / "r.json", MISSION)
