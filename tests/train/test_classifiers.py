import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.covariance import EmpiricalCovariance
from sklearn.metrics import fbeta_score
from sklearn.naive_bayes import GaussianNB

from iotcad.train.classifiers import best_threshold, fit_mahalanobis, fit_naive_bayes

ABNORMAL = np.arange(90) % 3 == 0
ERRORS = np.random.default_rng(0).normal(size=(90, 4)) * (1 + ABNORMAL[:, None]) + ABNORMAL[:, None]


def test_naive_bayes_is_scikit_learns_when_it_borrows_nothing():
    expected = np.diff(GaussianNB().fit(ERRORS, ABNORMAL).predict_log_proba(ERRORS))[:, 0]
    np.testing.assert_allclose(fit_naive_bayes(ERRORS, ABNORMAL, borrowed=0).score(ERRORS), expected, atol=1e-6)


def test_labels_that_agree_by_chance_do_not_outvote_the_other_attributes():
    errors, abnormal = np.array([[0, 0], [0.1, 1], [-0.1, 2], [5, 1], [5.1, 1], [4.9, 1]]), np.arange(6) >= 3
    assert fit_naive_bayes(errors, abnormal).score(np.array([5, 1.5])) > 0


def test_errors_that_never_varied_give_finite_scores():
    same = np.ones((90, 4))
    assert np.isfinite([fit_naive_bayes(same, ABNORMAL).score(ERRORS), fit_mahalanobis(same).score(ERRORS)]).all()


def test_one_class_is_refused():
    nothing = np.zeros(90, bool)
    with pytest.raises(ValueError, match="both classes"):
        fit_naive_bayes(ERRORS, nothing)
    with pytest.raises(ValueError, match="abnormal sample"):
        best_threshold(ERRORS[:, 0], nothing, 1)


def test_mahalanobis_is_scikit_learns():
    expected = EmpiricalCovariance().fit(ERRORS).mahalanobis(ERRORS)
    np.testing.assert_allclose(fit_mahalanobis(ERRORS, ridge=0).score(ERRORS), expected)


def test_an_unknown_attribute_is_left_out():
    gap = np.column_stack([ERRORS[:, :3], np.full(90, np.nan)])
    for fit in (lambda it: fit_mahalanobis(it, ridge=0), lambda it: fit_naive_bayes(it, ABNORMAL)):
        np.testing.assert_allclose(fit(ERRORS).score(gap), fit(ERRORS[:, :3]).score(ERRORS[:, :3]), atol=1e-6)
        assert fit(ERRORS).score(gap[0]) == pytest.approx(fit(ERRORS).score(gap)[0])


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), max_size=20), st.sampled_from([0.05, 1, 2]))
def test_no_threshold_has_a_better_f_theta(pairs, theta):
    scores, abnormal = map(np.array, zip((3, True), *pairs, strict=True))
    best = max(fbeta_score(abnormal, scores >= level, beta=theta) for level in set(scores))
    assert fbeta_score(abnormal, scores >= best_threshold(scores, abnormal, theta), beta=theta) == pytest.approx(best)


def test_the_threshold_lies_midway_and_theta_trades_precision_for_recall():
    scores, abnormal = np.array([1.0, 3, 4, 5, 9]), np.array([False, True, False, False, True])
    assert (best_threshold(scores, abnormal, 0.05), best_threshold(scores, abnormal, 3)) == (7, 2)
