from stl_planner.geometry.measurement import seconds_of
from stl_planner.ros.synchronizer import Synchronizer
from test.support.bags import odometry


def delivered(*events):
    """Each event is a state's stamp, or a list with a message's. Gives the stamps that each one releases."""
    released = []
    synchronizer = Synchronizer(
        lambda message: released[-1].append(seconds_of(message.header.stamp)), depth=2
    )
    for event in events:
        released.append([])
        if isinstance(event, list):
            synchronizer.add(odometry(*event, 0))
        else:
            synchronizer.note_state(event)
    return released


def test_a_message_that_is_late_unstamped_or_before_any_state_is_not_held():
    assert delivered([7], 10, [9], [0], [10]) == [[7], [], [9], [0], [10]]


def test_messages_wait_for_queued_states_and_only_the_newest_that_is_reached_counts():
    assert delivered(10, [11], [12], [13], 12, 13) == [[], [], [], [], [12], [13]]


def test_messages_on_another_clock_are_passed_on_after_the_queue_s_depth():
    assert delivered(10, [500], 11, [501], 12, 13) == [[], [], [], [], [], [501]]
