"""What arrives on the topics: every bad message is refused with its cause, and the mission goes on."""

import math

import numpy as np
import pytest

from stl_planner import limits
from stl_planner.execution.executive import Executive
from stl_planner.execution.message_handler import MessageHandler
from stl_planner.execution.status import ErrorCode, ExecutionState
from stl_planner.io.mission_file import parse_mission
from stl_planner.world.regions import Box, Circle, Polygon
from test.support.bags import ERRAND, filled, grid, odometry, region, spec

BASE = parse_mission(ERRAND)
CIRCLE, BOX, POLYGON = range(3)
FREE = np.zeros((80, 80))


def predicate(name, expression):
    return filled("stl_planner/msg/Predicate", name=name, expression=expression)


def started(base=BASE, request=None):
    executive = Executive()
    handler = MessageHandler(executive, base)
    handler.spec_text(request or "eventually[0,8] shelf", 0.0)
    handler.state(odometry(100, 0), 0.0)
    executive.step(0.0)
    assert executive.report.state is ExecutionState.EXECUTING
    return executive, handler


@pytest.fixture(scope="module")
def running():
    return started()


def refusal(running, feed):
    executive, handler = running
    supervisor = executive.supervisor
    feed(handler)
    (report,) = executive.drain()
    assert executive.supervisor is supervisor
    assert supervisor.plan is not None
    return report


def test_a_spec_adds_to_the_base_and_replaces_by_name():
    regions = [
        region("shelf", BOX, (4, 1), (3, 0)),
        region("dock", CIRCLE, (1, 2), radius=0.5),
        region("lab", POLYGON, (0, 0), (1, 0), (0, 1)),
    ]
    request = spec("eventually[0,5] dock", regions=regions, predicates=[predicate("crate", "v <= 0.2")])
    mission = MessageHandler(Executive(), BASE).read_spec(request).mission
    assert mission.regions == {
        "shelf": Box((3, 4), (0, 1)),
        "dock": Circle((1, 2), 0.5),
        "lab": Polygon([(0, 0), (1, 0), (0, 1)]),
    }
    assert list(mission.predicates) == ["crate"]
    assert mission.robot == BASE.robot


@pytest.mark.parametrize(
    ("formula", "asked", "of_base", "expected"),
    [
        ("eventually[0,5] shelf", 0, 20, 5),
        ("eventually[0,50] shelf", 0, 20, 50),
        ("eventually[0,5] shelf", 0, math.inf, 5),
        ("eventually[0,5] shelf and always not crate", 0, None, 5),
        ("eventually[0,5] shelf and always not crate", 0, 20, 20),
        ("eventually[0,50] shelf and always not crate", 0, 20, 50),
        ("eventually shelf", 0, 20, 20),
        ("eventually shelf", 0, None, 8),
        ("always eventually[0,5] shelf", 0, math.inf, math.inf),
        ("eventually shelf", 12, 20, 12),
        ("eventually shelf", -1, 20, math.inf),
        ("eventually shelf", math.inf, 20, math.inf),
    ],
)
def test_the_horizon(formula, asked, of_base, expected):
    mission = (
        MessageHandler(Executive(), BASE.replace(horizon=of_base))
        .read_spec(spec(formula, horizon=asked))
        .mission
    )
    assert (mission.steps or math.inf) * mission.dt == expected


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"formula": "eventually[0,5] (shelf"}, "column"),
        ({"formula": "eventually[0,5] shelff"}, "did you mean 'shelf'"),
        ({"formula": "x" * (limits.SPEC_CHARACTERS + 1)}, "the limit is"),
        ({"formula": "not " * 5000 + "shelf"}, "nested"),
        ({"horizon": math.nan}, "NaN"),
        ({"horizon": 1e300}, "the limit is"),
        ({"horizon": 2.0}, "past the horizon"),
        ({"regions": [region("a", CIRCLE, (0, 0))]}, "regions: a: a circle's radius"),
        ({"regions": [region("a", CIRCLE, radius=1.0)]}, "one point"),
        ({"regions": [region("a", BOX, (0, math.nan), (1, 1))]}, "finite"),
        ({"regions": [region("a", POLYGON, (0, 0), (1, 1), (1, 0), (0, 1))]}, "crosses itself"),
        ({"regions": [region("a", 7)]}, "unknown shape 7"),
        ({"regions": [region("", CIRCLE, (0, 0), radius=1.0)]}, "no name"),
        ({"regions": [region("a", BOX, (0, 0), (1, 1))] * 2}, "'a' is given twice"),
        ({"regions": [None] * (limits.REGIONS + 1)}, "2,001 regions"),
        ({"predicates": [predicate("slow", "speed <= 1")]}, "predicates: slow"),
    ],
)
def test_a_bad_spec_is_refused_under_its_own_id(running, fields, cause):
    message = spec(**{"formula": "eventually[0,5] shelf", "name": "bad", **fields})
    report = refusal(running, lambda handler: handler.spec(message, 0.0))
    assert (report.spec_id, report.code) == ("bad", ErrorCode.BAD_SPEC)
    assert cause in report.message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("eventually[5,0] shelf", "reversed"),
        ("shelf", "needs a horizon"),
        ("spec: eventually[0,5] shelf\nrobott: {}", "line 2"),
        ("spec: eventually[0,5] shelf\nmap: nowhere.yaml", "nowhere.yaml"),
        (" " * (limits.YAML_BYTES + 1), "the limit is"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_text_is_refused(running, text, cause):
    report = refusal(running, lambda handler: handler.spec_text(text, 0.0))
    assert report.code is ErrorCode.BAD_SPEC
    assert cause in report.message


def test_without_a_base_only_a_whole_mission_will_do():
    executive, handler = started(None, ERRAND)
    assert (
        "no mission file" in refusal((executive, handler), lambda _: handler.spec_text("true", 0.0)).message
    )


def test_yaml_without_a_spec_does_not_replace_the_mission_with_nothing():
    running = started(BASE.replace(spec="true"))
    assert "'spec' is missing" in refusal(running, lambda handler: handler.spec_text("dt: 1", 0.0)).message


@pytest.mark.parametrize("cancel", [lambda i: i.spec_text(" \n", 0.0), lambda i: i.spec(spec(""), 0.0)])
def test_an_empty_formula_cancels(cancel):
    executive, handler = started()
    cancel(handler)
    stop, report = executive.drain()
    assert (stop.trace, report.state) == (None, ExecutionState.CANCELLED)


def test_text_repeated_does_nothing_while_it_runs_and_restarts_once_it_has_finished():
    executive, handler = started()
    first = executive.supervisor
    handler.spec_text("F[0,8]   shelf", 0.0)
    handler.spec(spec("eventually[0,8] shelf", name=""), 0.0)
    assert (executive.supervisor, executive.drain()) == (first, [])
    handler.state(odometry(110, 0), 10.0)
    assert executive.report.state is ExecutionState.VIOLATED
    handler.spec(spec("(", name="next"), 10.0)
    assert executive.drain()[-1].state is ExecutionState.IDLE
    handler.spec_text("eventually[0,8] shelf", 10.0)
    executive.step(10.0)
    assert (executive.report.state, executive.report.mission_time) == (ExecutionState.EXECUTING, 0)


def test_yaml_in_which_only_regions_moved_is_an_update():
    executive, handler = started(request=ERRAND)
    first = executive.supervisor
    handler.spec_text(ERRAND.replace("[3, 0]", "[3, -1]"), 0.0)
    assert executive.supervisor is first
    assert first.progress.mission.regions["shelf"].center == (3, -1)
    handler.spec_text(ERRAND.replace("radius: 0.2,", "radius: 0.3,"), 0.0)
    assert executive.supervisor is not first


def test_a_map_is_laid_out_as_its_message_says_and_read_once():
    handler, cells = MessageHandler(Executive(), BASE), FREE.copy()
    cells[30, 50], cells[10, 10] = 100, -1
    message = grid(cells)
    message.info.origin.orientation.w = 0.0
    world = handler.read_map(message).world
    assert world.blocks(np.array([(3.05, 1.05), (1.05, 3.05), (-0.95, -0.95)])).tolist() == [
        True,
        False,
        True,
    ]
    assert handler.read_map(grid(cells)).world is world
    cells[0, 0] = 20
    assert handler.read_map(grid(cells)).world is world
    cells[0, 0] = 100
    assert handler.read_map(grid(cells)).world != world


def test_bad_maps_are_refused(running):
    huge, short, nowhere = grid(FREE), grid(FREE), grid(FREE)
    huge.info.width = huge.info.height = 100_000
    short.data = short.data[:-1]
    nowhere.info.origin.position.x = math.nan
    for message, code, cause in (
        (huge, ErrorCode.BAD_MAP, "the limit is"),
        (short, ErrorCode.BAD_MAP, "6,399"),
        (nowhere, ErrorCode.BAD_MAP, "origin"),
        (grid(FREE, resolution=0.0), ErrorCode.BAD_MAP, "resolution"),
        (grid(np.zeros((0, 0))), ErrorCode.BAD_MAP, "empty"),
        (grid(FREE, frame="floor2"), ErrorCode.FRAME_MISMATCH, "'floor2', but the mission is in 'map'"),
    ):
        report = refusal(running, lambda handler, message=message: handler.map(message, 0.0))
        assert report.code is code
        assert cause in report.message


def test_a_nan_pose_is_refused_once_and_stops_the_robot_only_if_it_lasts():
    executive, handler = started()
    for tick in range(1, 15):
        handler.state(odometry(100 + tick / 10, math.nan, tick), tick / 10)
    refused, stop, stopped = executive.step(1.4)
    assert (refused.state, refused.code) == (ExecutionState.EXECUTING, ErrorCode.BAD_STATE)
    assert (stop.trace, stopped.state, stopped.code) == (None, ExecutionState.STOPPED, ErrorCode.BAD_STATE)


def test_a_quaternion_need_not_be_normalised_but_must_not_be_zero():
    executive, handler = started()
    message = odometry(100.2, 0, yaw=0.5)
    turn = message.pose.pose.orientation
    turn.z, turn.w = -3 * turn.z, -3 * turn.w
    handler.state(message, 0.2)
    assert executive.supervisor.progress.state[2] == pytest.approx(0.5)
    turn.z = turn.w = 0.0
    assert (
        "quaternion is zero" in refusal((executive, handler), lambda _: handler.localization(message)).message
    )
