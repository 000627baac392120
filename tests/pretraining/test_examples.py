import numpy as np
import pytest

from pretraining import examples, fitting
from pretraining.scales import Scales
from pretraining.shapes import SHAPES, Victim
from pretraining.sites import Site
from pretraining.trials import trials
from tests.plant import PERIOD, TRAINED, model, readings


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_changes_the_readings_and_keeps_them_finite(name):
    values = readings().values
    truth, scales = values[TRAINED : TRAINED + 300, 0], Scales.of(model(), values)
    for seed in range(10):
        faulty = SHAPES[name].apply(Victim(truth, values[:TRAINED], 0, scales, np.random.default_rng(seed)))
        assert faulty.shape == truth.shape and np.isfinite(faulty).all() and (faulty != truth).any()


def test_trees_that_learn_from_some_trials_of_a_site_find_the_faults_of_others():
    history = readings()
    site = Site("plant", history, PERIOD, np.zeros(history.values.shape, bool), {})
    found = [examples.examples(trial, np.random.default_rng(0)) for trial in trials(site, range(6))]
    training, test = examples.joined(found[:4]), examples.joined(found[4:])
    log_odds = fitting.fit(training, max_iter=20, min_samples_leaf=10).log_odds(test.features)
    assert np.median(log_odds[test.faulty]) > np.quantile(log_odds[~test.faulty], 0.8)
