"""How receivers are put into lines, and how a source with no position is found."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpusix.methods.groundroll.gather import lines
from gpusix.methods.groundroll.gather.source import Arrivals


def patch(count=3, length=20, *, snaking=False, degrees=0.0):
    x, y = np.meshgrid(25.0 * np.arange(length), 200.0 * np.arange(count))
    if snaking:
        x[1::2] = x[1::2, ::-1]
    turned = (x + 1j * y).ravel() * np.exp(1j * np.radians(degrees)) + 5e5 + 4e6j
    return turned.real, turned.imag


@given(st.floats(0, 360), st.booleans(), st.integers(0, 100))
def test_lines_are_found_in_any_direction_despite_scatter(degrees, snaking, seed):
    scatter = np.random.default_rng(seed).uniform(-3, 3, (2, 60))
    steps = lines.steps_along(*(patch(snaking=snaking, degrees=degrees) + scatter))
    np.testing.assert_array_equal(steps, np.arange(60) % 20 > 0)


def test_a_missing_receiver_leaves_an_empty_slot():
    x, y = (np.delete(part, [5, 11, 12]) for part in patch(1))
    slots = lines.slots_of(lines.steps_along(x, y), 8)
    np.testing.assert_array_equal(slots - slots[0], np.delete(np.arange(20), [5, 11, 12]))


@given(st.integers(0, 100))
def test_shuffled_receivers_are_sorted_into_their_lines(seed):
    order = np.random.default_rng(seed).permutation(60)
    x, y = (part[order] for part in patch())
    assert not lines.in_lines(x, y)
    found = order[lines.order_in_lines(x, y)].reshape(3, 20)
    assert (np.abs(np.diff(found)) == 1).all()


@given(st.integers(5, 55), st.floats(0.01, 0.04))
def test_the_source_is_found_from_arrivals_of_which_some_are_wrong(source, delay):
    rng, distance = np.random.default_rng(0), np.abs(np.arange(60) - source)
    times = np.where(rng.random(60) < 0.15, rng.uniform(0, 3, 60), delay * distance + 0.1)
    found, begins = Arrivals.fitted(times, 10.0, 3.0).distances(times)
    assert np.abs(found - distance).max() <= 2
    assert begins.sum() == 1
