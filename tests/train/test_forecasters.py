"""What every forecaster must do. A new module in iotcad/train/forecasters is tested here without further ado."""

import pkgutil
from typing import get_args

import numpy as np
import pytest

from iotcad.config.training import ModelConfig
from iotcad.detect.models.forecast import Forecaster
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.model import Model
from iotcad.detect.models.windows import HORIZONS
from iotcad.detect.records import History, Sensor
from iotcad.train import forecasters
from iotcad.train.network import BATCH, WINDOWS, network
from iotcad.train.pipeline import train
from iotcad.train.settings import TrainingSettings

PERIOD, ROWS = 60.0, 400
SENSORS = [Sensor(name) for name in "abcdef"]


def cycles(rows):
    """Two groups of three sensors, each on a cycle of its own."""
    phase = 2 * np.pi * np.arange(rows)[:, None] / np.repeat([50, 23], 3)
    values = 20 + np.sin(phase) * np.arange(2, 8) + np.random.default_rng(0).normal(0, 0.05, (rows, 6))
    return History(PERIOD * np.arange(rows), tuple(sensor.name for sensor in SENSORS), values)


def forecaster_of(model):
    return Forecaster(model.graph, model.weights, Groups(model.layout))


def windows(count):
    return np.random.default_rng(1).normal(size=(count, *WINDOWS)).astype(np.float32)


@pytest.fixture(scope="module", params=forecasters.NAMES)
def model(request):
    return train(cycles(ROWS), SENSORS, TrainingSettings(PERIOD, request.param, pretrained=False))


def test_the_config_offers_every_module():
    modules = {module.name.replace("_", "-") for module in pkgutil.iter_modules(forecasters.__path__)}
    assert modules == set(forecasters.NAMES) == set(get_args(ModelConfig.model_fields["forecaster"].annotation))


def test_beats_repeating_the_last_value(model):
    assert model.report["skill"] < 0.6


def test_litert_agrees_with_keras(model):
    given, forecaster = windows(len(SENSORS)), forecaster_of(model)
    answers = forecaster(given[None])[0]
    assert np.ptp(answers[..., 0]) > 0.1
    for weights, group in zip(model.weights, Groups(model.layout).members, strict=True):
        expected = network(model.forecaster, 0).predict(weights, given[group])
        np.testing.assert_allclose(answers[group], expected, atol=1e-4)


def test_a_forecast_does_not_depend_on_the_other_windows_of_its_call(model):
    given, forecaster = windows(11 * len(SENSORS)), forecaster_of(model)
    rows = given.reshape(11, len(SENSORS), *given.shape[1:])
    before = forecaster(rows)
    np.testing.assert_array_equal(np.concatenate([forecaster(row[None]) for row in rows]), before)
    given[1:] *= 100
    np.testing.assert_array_equal(forecaster(rows)[0, 0], before[0, 0])


def test_training_is_deterministic_whatever_was_trained_before(model):
    net, given = network(model.forecaster, 0), windows(4 * BATCH)
    targets = given[:, : len(HORIZONS), 0]
    first = net.fit(net.initial, given, targets)
    assert not np.array_equal(first, net.fit(net.initial, given, -targets))
    np.testing.assert_array_equal(first, net.fit(net.initial, given, targets))


def test_survives_saving(model):
    loaded, given = Model.from_files(model.to_files()), windows(len(SENSORS))[None]
    assert loaded.forecaster == model.forecaster
    np.testing.assert_array_equal(forecaster_of(loaded)(given), forecaster_of(model)(given))


def test_a_partial_retrain_goes_on_from_the_weights(model):
    settings = TrainingSettings(PERIOD, model.forecaster, pretrained=False)
    updated = train(cycles(ROWS + 150), SENSORS, settings, model, partial=True)
    learned = np.linalg.norm(model.weights - network(model.forecaster, 0).initial)
    assert 0 < np.linalg.norm(updated.weights - model.weights) < learned
    assert updated.report["skill"] < 0.6
