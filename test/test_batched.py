import casadi as ca
import numpy as np
import pytest

from stl_planner.batched import Accumulated, Batched

STATE, GAIN = ca.SX.sym("state", 2), ca.SX.sym("gain")


@pytest.mark.parametrize("count", [0, 1, 37, 9001])
def test_a_batch_of_any_length_gives_each_rows_result(count):
    random = np.random.default_rng(count)
    states, gains = random.normal(size=(count, 2)), random.normal(size=count)
    scaled, total = Batched([STATE, GAIN], [GAIN * STATE, ca.sum1(STATE)])(states, gains)
    np.testing.assert_array_equal(scaled, gains[:, None] * states)
    np.testing.assert_array_equal(total, states.sum(axis=1, keepdims=True))


def test_an_accumulation_owes_nothing_to_the_one_before():
    accumulated = Accumulated(Batched([STATE, GAIN], [STATE + GAIN]).function)
    accumulated(np.zeros(2), np.full(50, np.nan))
    for count in (0, 3, 32, 33, 100):
        gains = np.arange(1.0, count + 1)
        expected = np.append(0.0, gains.cumsum())[:, None] + [1.0, 2.0]
        np.testing.assert_array_equal(accumulated(np.array([1.0, 2.0]), gains), expected)
