import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier

from iotcad.detect.classifier.faults import WEIGHTS, FaultClassifier, Thresholds, shipped
from iotcad.detect.features.extractor import Extractor, table
from iotcad.detect.features.signals import Rows
from pretraining import fitting
from tests.plant import model, readings


@pytest.fixture(scope="module")
def fitted():
    bins = np.random.default_rng(0).integers(20, size=(2000, 4))
    labels = (bins[:, 1] > 12) | ((bins[:, 1] > 5) & (bins[:, 3] > 15))
    model = HistGradientBoostingClassifier(max_iter=20).fit(bins, labels)
    edges = np.tile(np.arange(20) / 4, (4, 1))
    return model, bins, fitting.as_arrays(model, edges)


def test_the_arrays_give_scikit_learns_log_odds(fitted):
    model, bins, trees = fitted
    np.testing.assert_allclose(trees.log_odds((bins / 4).astype(np.float32)), model.decision_function(bins), atol=1e-5)


def test_contributions_add_up_and_name_what_decided(fitted):
    *_, trees = fitted
    sample = np.array([1, 2, 1, 4.5], np.float32)
    total = trees.contributions(sample).sum() + trees.value[trees.roots].sum()
    assert total == pytest.approx(trees.log_odds(sample[None])[0], abs=1e-4)
    classifier = FaultClassifier(("a: x", "b: x", "c: x", "d: x"), trees, (1, 0))
    assert classifier.reasons(sample)[0] == "d"


def test_a_fault_takes_two_strong_strides_or_many_moderate_ones():
    thresholds, calm = Thresholds(), np.full(Thresholds.lasting_strides, -8.0)
    moderate = (thresholds.fault + thresholds.lasting) / 2
    histories = np.array([[*calm, -8, 9], [*calm, 9, 9], [*calm, moderate, moderate], [moderate] * (len(calm) + 2)])
    assert (thresholds.strength(histories.T) >= thresholds.fault).tolist() == [False, True, False, True]


def test_labels_move_the_confidence_towards_the_sites_own_record():
    classifier = shipped()
    before = classifier.confidence(4)
    wrong, right, many = (classifier.site_shift([(4, label)] * n) for label, n in ((False, 3), (True, 3), (False, 200)))
    assert classifier.confidence(4, wrong) < before < classifier.confidence(4, right)
    assert classifier.confidence(4, many) < 0.05 and classifier.site_shift([]) == 0


def test_the_shipped_classifier_was_trained_on_the_features_that_a_node_computes():
    trained, rows = model(), readings().values[:1000]
    extractor = Extractor(trained, np.arange(len(trained.sensors)))
    context = extractor.context(Rows(0, rows, np.isfinite(rows)), np.array([996]), ())
    assert table(context).names == shipped().features


def test_the_shipped_classifier_is_small_and_surer_of_stronger_evidence():
    assert WEIGHTS.stat().st_size <= 2_000_000
    assert shipped().confidence(2) < 0.9 < shipped().confidence(10)
