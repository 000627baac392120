import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from iotcad.detect.gaussian import regression


@given(st.integers(0, 1000), st.lists(st.booleans(), min_size=2, max_size=8))
def test_regression_is_the_gaussians_conditional_on_the_known_others(seed, known):
    known = np.array(known)
    factors = np.random.default_rng(seed).normal(size=(len(known), 3))
    covariance = factors @ factors.T + 0.1 * np.eye(len(known))
    weights, variance = regression(covariance, known)
    for one in range(len(known)):
        others = known & (np.arange(len(known)) != one)
        textbook = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, one])
        assert np.allclose(weights[one, others], textbook)
        assert np.allclose(weights[one, ~others], 0)
        assert np.isclose(variance[one], covariance[one, one] - textbook @ covariance[others, one])
