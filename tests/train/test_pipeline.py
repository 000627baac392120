from dataclasses import replace

import numpy as np
import pytest

from iotcad.detect.incidents.normal import rebase
from iotcad.detect.records import Sensor
from iotcad.errors import TrainingError
from iotcad.train.pipeline import train
from iotcad.train.settings import TrainingSettings
from tests.plant import HEAT, NAMES, PERIOD, SENSORS, TRAINED, Node, gist, model, part, readings

RECIPE = TrainingSettings(PERIOD)


def test_the_networks_beat_repeating_the_last_value_on_held_out_rows():
    assert model().report["skill"] < 1
    assert train(part(readings(), 0, TRAINED), SENSORS, replace(RECIPE, pretrained=False)).report["skill"] < 0.9


def test_the_same_history_gives_the_same_model():
    first, second = (train(part(readings(), 0, 400), SENSORS, RECIPE).arrays() for _ in range(2))
    assert all(np.array_equal(first[name], second[name], equal_nan=True) for name in first)


def test_a_partial_retrain_keeps_the_clusters_and_learns_only_the_new_rows():
    node = Node()
    node.run(600)
    updated = train(part(node.history, 0, node.row), SENSORS, RECIPE, model(), partial=True)
    assert updated.layout.clusters == model().layout.clusters
    assert updated.report["new_rows"] == 600
    assert not np.array_equal(updated.weights, model().weights)
    node.adopt(updated)
    node["heat3"][700:750] += 3
    assert gist(node.run(900)) == [("SDA", "offset", "heat3")]


def test_a_partial_retrain_goes_through_when_the_serving_networks_miss_the_new_rows():
    poor = replace(model(), weights=model().weights * -10)
    updated = train(
        part(readings(), TRAINED - 400, TRAINED + 200), SENSORS, replace(RECIPE, pretrained=False), poor, partial=True
    )
    assert (updated.report["skill"] > 1.5, updated.report["new_rows"]) == (True, 200)
    assert not np.array_equal(updated.weights, poor.weights)


def test_faults_in_the_history_do_not_numb_a_sensor():
    node = Node({"heat1": {"range": (0, 50)}})
    past = part(node.history, TRAINED - 1200, TRAINED)
    past.values[[100, 500, 900], 0] += 300
    past.values[200:700:3, 1] = -127
    node.adopt(train(past, node.sensors, RECIPE))
    node["heat0"][50:100] += 3
    node["heat1"][200:250] += 3
    faults = [it for it in node.run(300) if it.kind == "SDA"]
    assert gist(faults) == [("SDA", "offset", "heat0"), ("SDA", "offset", "heat1")]


def test_a_new_normal_is_learned():
    node = Node(new_normal_after=100 * PERIOD)
    for name in HEAT:
        node[name][50:] += 12
    node.run(400)
    past = part(node.history, 0, node.row)
    rebase(past, node.incidents.values())
    node.adopt(train(past, SENSORS, RECIPE, model(), partial=True))
    node["heat3"][700:750] += 4
    assert gist(node.run(900)) == [("EA", None, *HEAT), ("SDA", "offset", "heat3")]


def test_slow_late_and_absent_sensors_are_ordinary():
    node = Node()
    node.history.values[np.arange(len(node.history.times)) % 6 > 0, 0] = np.nan
    node.history.values[: TRAINED - 500, 1] = np.nan
    node.history.values[:TRAINED, 2] = np.nan
    node.model = train(part(node.history, TRAINED - 1200, TRAINED), SENSORS, RECIPE)
    node.restart()
    assert set(NAMES) - set(node.model.sensors) == {"heat2"}
    node["heat0"][300:400] += 6
    assert gist(node.run(600)) == [("SDA", "offset", "heat0")]


def test_one_sensor_is_enough():
    history = readings()
    alone = type(history)(history.times[:400], ("only",), history.values[:400, :1])
    assert train(alone, [Sensor("only")], RECIPE).layout.clusters[0].alone


def test_too_little_history_is_refused_with_the_numbers():
    with pytest.raises(TrainingError, match="there are 100 rows of clean history, and training needs 300"):
        train(part(readings(), 0, 100), SENSORS, RECIPE)
