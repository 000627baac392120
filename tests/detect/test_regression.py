import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from iotcad.detect.models.regression import Regression


def gaussian(seed, count):
    """A covariance, and each variable's regression on all the others."""
    factors = np.random.default_rng(seed).normal(size=(count, 3))
    covariance = factors @ factors.T + 0.5 * np.eye(count)
    columns = np.array([np.roll(np.arange(count), -first) for first in range(count)])
    return covariance, columns[:, 1:], covariance[columns[:, :, None], columns[:, None]]


def test_a_regression_is_least_squares_on_the_used_predictors():
    covariance, predictors, local = gaussian(0, 4)
    weights = Regression.solve(predictors, local, predictors != 2).weights[0]
    textbook = np.linalg.solve(covariance[np.ix_([1, 3], [1, 3])], covariance[[1, 3], 0])
    np.testing.assert_allclose(weights, np.insert(textbook, 1, 0))


@given(st.integers(0, 1000), st.lists(st.booleans(), min_size=2, max_size=8))
def test_an_imputed_value_is_the_gaussians_mean_given_the_known_ones(seed, known):
    known = np.array(known)
    covariance, predictors, local = gaussian(seed, len(known))
    values = np.where(known, np.random.default_rng(seed).normal(size=len(known)), np.nan)
    textbook = covariance[:, known] @ np.linalg.solve(covariance[np.ix_(known, known)], values[known])
    np.testing.assert_allclose(Regression.solve(predictors, local).impute(values[None])[0], textbook, atol=0.05)


def test_support_is_the_share_of_the_weights_on_known_predictors():
    regression = Regression(np.array([[1, 2], [0, 2], [0, 1]]), np.array([[3.0, -1], [1, 0], [1, 1]]))
    np.testing.assert_allclose(regression.support(np.array([[True, False, True]])), [[0.25, 1, 0.5]])
