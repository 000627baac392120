import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.fleet.federated.compression import CLIP, LARGEST_VALUE, MOMENTUM, Compressor, top_count


def dense(update, size):
    values = np.zeros(size)
    values[slice(None) if update.places is None else update.places] = update.values
    return values


@given(st.integers(0, 2**32), st.integers(1, 400), st.sampled_from([0.3, 5.0, 50.0, 100.0]))
def test_every_step_is_sent_or_still_waits(seed, size, rho):
    random, compressor = np.random.default_rng(seed), Compressor(size)
    owed = np.zeros(size)
    for _ in range(8):
        owed += compressor.step(random.normal(0, 10 ** random.uniform(-6, 6), size).astype(np.float32))
        largest = np.sort(np.abs(compressor.unsent))[-top_count(size, rho) :]
        update = compressor.send(rho)
        np.testing.assert_allclose(np.sort(np.abs(update.values)), largest, rtol=1e-3, atol=1e-6)
        owed -= dense(update, size)
    np.testing.assert_allclose(compressor.unsent, owed, atol=1e-4)


def test_a_step_that_waits_gathers_momentum_and_one_that_is_sent_loses_it():
    compressor, still = Compressor(3), np.zeros(3, np.float32)
    first = compressor.step(np.float32([0.3, 0.01, 0]))
    assert compressor.send(34.0).places.tolist() == [0]
    for _ in range(2):
        assert compressor.step(still)[0] == 0
    assert compressor.unsent[1] == pytest.approx(first[1] * (1 + MOMENTUM + MOMENTUM**2))  # the paper's equation 14
    assert compressor.send(34.0).places.tolist() == [1]


def test_a_wild_gradient_counts_as_one_of_the_longest_allowed():
    def after(length):
        compressor = Compressor(2)
        for gradient in ([0.1, 0.1], [length, 0], [0.1, 0.1]):
            compressor.step(np.float32(gradient))
        return compressor.unsent

    np.testing.assert_allclose(after(1e30), after(CLIP), rtol=1e-5)
    assert not np.allclose(after(CLIP / 2), after(CLIP))


def test_what_is_too_large_for_one_update_goes_in_the_next():
    compressor = Compressor(1000)
    compressor.unsent[7] = 1.5 * LARGEST_VALUE
    assert [compressor.send(0.1).values.tolist() for _ in range(2)] == [[LARGEST_VALUE], [LARGEST_VALUE / 2]]
