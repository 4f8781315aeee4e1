"""A user's `cancelled` callback, which solvers written in C poll from inside."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import pytest

from stl_planner import Circle, Mission, Planner, Robot, diagnose

POINT = Robot("double_integrator", limits=dict.fromkeys(["vx", "vy", "ax", "ay"], (-1, 1)))
REGIONS = {"goal": Circle((4, 0), 0.5), "pit": Circle((2, 0), 0.7)}
ERRAND = Mission("eventually[0,12] goal and always[0,12] not pit", POINT, regions=REGIONS, dt=1)


class Once:
    """Does `act` the first time that it is polled from within the function `caller`, and is else false."""

    def __init__(self, caller, act):
        self.caller, self.act, self.has_acted, self.later_polls = caller, act, False, 0

    def __call__(self):
        self.later_polls += self.has_acted
        if self.has_acted or self.caller not in [frame.function for frame in inspect.stack(0)]:
            return False
        self.has_acted = True
        return self.act()


def fail():
    raise ConnectionError("the client has gone")


@pytest.mark.parametrize("method", ["exact", "smooth"])
def test_a_callback_that_is_true_once_inside_ipopt_ends_the_search(method):
    cancelled = Once("eval", lambda: True)
    Planner(ERRAND, method).plan(cancelled=cancelled)
    assert (cancelled.has_acted, cancelled.later_polls) == (True, 0)


def test_a_callback_that_is_true_once_inside_scip_ends_the_search():
    pytest.importorskip("pyscipopt", reason="SCIP is not installed")
    from benchmarks.paper_missions import paper_mission

    cancelled = Once("stop_if_due", lambda: True)
    Planner(paper_mission("two-target", 25), "micp").plan(cancelled=cancelled)
    assert (cancelled.has_acted, cancelled.later_polls) == (True, 0)


@pytest.mark.parametrize(("method", "caller"), [("exact", "eval"), ("auto", "cold")])
def test_what_a_callback_raises_reaches_the_caller_and_the_planner_lives_on(method, caller):
    planner = Planner(ERRAND, method)
    with ThreadPoolExecutor(1) as worker:
        error = worker.submit(planner.plan, cancelled=Once(caller, fail)).exception()
        assert isinstance(error, ConnectionError)
        assert worker.submit(planner.plan).result().satisfied


def test_a_diagnosis_treats_its_callback_alike():
    with pytest.raises(ConnectionError):
        diagnose(ERRAND, cancelled=Once("plan", fail))
    cancelled = Once("plan", lambda: True)
    diagnose(ERRAND, cancelled=cancelled)
    assert (cancelled.has_acted, cancelled.later_polls) == (True, 0)
