"""A door that is shut, with or without another one: waiting, going round, and what the status says."""

import numpy as np
import pytest

from stl_planner import Circle, ExecutionState, Mission
from stl_planner.execution.avoidance.blockage import Blockage
from stl_planner.execution.avoidance.tuning import Patience
from stl_planner.execution.status import ErrorCode
from stl_planner.world.occupancy import Grid, OccupancyMap
from test.support.floor import Floor, Person, unicycle
from test.support.laser import Laser

DOOR = [(3.1 - 0.6j, 3.1 + 0.6j)]


def floor_with(other_door=None, deadline=60, shut_until=np.inf, people=()):
    """Two rooms, with a door straight ahead and maybe one more at `other_door` metres to the left."""
    y = -2 + 0.1 * (np.arange(140) + 0.5)
    is_open = (np.abs(y) < 0.6) | (np.abs(y - (other_door or np.inf)) < 0.6)
    cells = np.zeros((140, 80))
    cells[~is_open, 40:42] = 100
    world = OccupancyMap(Grid(cells, 0.1, (-1, -2, 0)))
    mission = Mission(
        f"eventually[0,{deadline}] goal", unicycle(), regions={"goal": Circle((6, 0), 0.5)}, map=world
    )
    walls = (world.walls @ [1, 1j]).tolist()
    return Floor(mission, Laser(noise=0.01), lambda time: walls + DOOR * (time < shut_until), people)


def test_a_near_way_round_is_taken_at_once():
    floor = floor_with(other_door=2).run()
    assert floor.has_succeeded
    assert floor.base.time < 14
    assert floor.has_said("as that is quicker than waiting")


def test_it_waits_where_the_way_round_is_long_and_carries_on_when_the_door_opens():
    floor = floor_with(other_door=11, shut_until=7).run(6.5)
    status = floor.navigator.status
    assert status.code is ErrorCode.BLOCKED
    assert "blocked at (3.1, " in status.message
    assert "quicker than the way round" in status.message
    assert floor.speeds[-1] < 0.01
    assert floor.least_gap > 0.2
    assert floor.run().has_succeeded
    assert floor.points.imag.max() < 1


def test_it_goes_round_when_it_has_waited_long_enough():
    floor = floor_with(other_door=11).run()
    assert floor.has_succeeded
    assert floor.has_said("as it has not cleared in")


def test_a_deadline_cuts_the_wait_short():
    floor = floor_with(other_door=11, deadline=38).run()
    assert floor.has_succeeded
    assert floor.has_said("as a deadline leaves no time to wait")


def test_someone_who_stands_in_the_only_door_is_waited_for():
    person = Person([(0, 4.5, -1.5), (1.5, 4, 0), (2.5, 3.1, 0), (9, 3.1, 0), (10, 4, 0), (13, 4, 3)])
    floor = floor_with(shut_until=0, people=[person]).run()
    assert floor.has_succeeded
    assert floor.has_said("waiting for it to clear")


def test_a_door_that_never_opens_misses_the_deadline_and_proves_nothing():
    floor = floor_with(deadline=16).run(6)
    assert floor.has_said("no way round is known")
    assert floor.navigator.status.code is ErrorCode.BLOCKED
    assert not floor.has_said("impossible")
    assert not floor.has_said("no plan")
    assert floor.run().state is ExecutionState.VIOLATED
    assert floor.least_gap > 0.2


@pytest.mark.parametrize(
    ("extra", "waited", "has_time", "cause"),
    [
        (2, 0, True, "that is quicker than waiting"),
        (10, 4, True, None),
        (10, 5, True, "it has not cleared in 5 s"),
        (100, 20, True, "it has not cleared in 20 s"),
        (10, 0, False, "a deadline leaves no time to wait"),
    ],
)
def test_the_wait_is_a_share_of_the_way_round_within_bounds(extra, waited, has_time, cause):
    blockage = Blockage(0j, Patience(least=3, share=0.5, longest=20), 0, 0, waited)
    assert blockage.why_not_wait(extra, lambda: has_time) == cause
