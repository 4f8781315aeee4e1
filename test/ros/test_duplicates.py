"""Two subscriptions to one topic give each message once, whether or not rclpy names its publisher."""

import pytest

from stl_planner.ros.duplicates import Copy, DuplicateFilter

LIVE, LATCHED = False, True
with_and_without_ids = pytest.mark.parametrize("has_ids", [True, False], ids=["kilted", "jazzy"])


def merged(arrivals, has_ids):
    """Each arrival is a publisher, its stamp and a subscription. Gives what passes at once, and later."""
    duplicates, passed = DuplicateFilter(), []
    for index, (publisher, sent, is_latched) in enumerate(arrivals):
        copy = Copy(f"{publisher}{sent}", sent, publisher if has_ids else None, is_latched, index / 100)
        passed += duplicates.add(copy)
    return [copy.message for copy in passed], [copy.message for copy in duplicates.release()]


@with_and_without_ids
@pytest.mark.parametrize("first", [LIVE, LATCHED])
def test_a_latched_publisher_s_messages_count_once(has_ids, first):
    arrivals = [("a", 1, first), ("a", 2, first), ("a", 1, not first), ("a", 2, not first)]
    assert merged(arrivals, has_ids) == (["a1", "a2"], [])


@with_and_without_ids
def test_history_that_a_newer_message_has_overtaken_is_dropped(has_ids):
    arrivals = [("a", 3, LIVE), ("a", 1, LATCHED), ("a", 2, LATCHED), ("a", 3, LATCHED)]
    assert merged(arrivals, has_ids) == (["a3"], [])


@with_and_without_ids
@pytest.mark.parametrize("mission", [[LIVE], [LATCHED], [LIVE, LATCHED]])
@pytest.mark.parametrize("cancel", [[LIVE], [LIVE, LATCHED], [LATCHED, LIVE]])
def test_a_message_from_a_slow_clock_passes_at_once(has_ids, mission, cancel):
    arrivals = [*(("a", 100, each) for each in mission), *(("slow", 40, each) for each in cancel)]
    assert merged(arrivals, has_ids) == (["a100", "slow40"], [])


def test_one_that_only_the_latched_subscription_hears_is_at_worst_delayed():
    arrivals = [("a", 100, LIVE), ("slow", 40, LATCHED)]
    assert merged(arrivals, has_ids=True) == (["a100", "slow40"], [])
    assert merged(arrivals, has_ids=False) == (["a100"], ["slow40"])
    assert merged([*arrivals, ("a", 101, LIVE)], has_ids=False) == (["a100", "slow40", "a101"], [])


@with_and_without_ids
def test_a_publisher_whose_clock_is_set_back_is_still_heard(has_ids):
    arrivals = [("a", 100, LIVE), ("a", 100, LATCHED), ("a", 40, LATCHED), ("a", 40, LIVE)]
    assert merged(arrivals, has_ids) == (["a100", "a40"], [])


def test_messages_without_a_source_timestamp_all_pass():
    assert merged([("a", 0, LIVE), ("b", 0, LIVE)], has_ids=False) == (["a0", "b0"], [])
