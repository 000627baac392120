"""A point that is logged on change keeps its value over a restart, however long ago it changed."""

from dataclasses import replace

import pytest

from iotcad.config import Config
from iotcad.detect.engine import WARMUP_ROWS
from iotcad.detect.records import Role
from iotcad.service.node import Node
from iotcad.store import generations
from iotcad.store.records import verdicts
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from tests import plant


@pytest.mark.parametrize(("fan", "blamed"), [(0.0, False), (5.0, True)])
def test_equipment_that_stopped_before_the_warm_up_is_still_off(tmp_path, fan, blamed):
    readings, names = plant.readings(), plant.NAMES[:-1]
    past, later = plant.part(readings, 0, plant.TRAINED), plant.part(readings, plant.TRAINED, plant.TRAINED + 60)
    later.values[20:, names.index("heat2")] -= 8
    later.values[:, -1] = float("nan")
    sensors = [replace(sensor, valid_when="constant") if sensor.name == "heat2" else sensor for sensor in plant.SENSORS]
    model = replace(plant.model(), roles={"constant": Role.STATE})
    with Writer(tmp_path) as store:
        store.add_readings(Batch.of([(past.times[-1] - 2 * WARMUP_ROWS * plant.PERIOD, "constant", fan)]))
        store.add_readings(Batch.wide(past.times, names, past.values[:, :-1]))
        generations.publish(tmp_path, generations.prepare(tmp_path, model.to_files(), {}))
        node = Node(store, plant.PERIOD)
        node.configure(Config(), sensors)
        node.adopt(past.times[-1])
        node.run(later.times, later.values)
        store.commit()
        assert [verdict.incident.sensors for verdict in verdicts.find(store.db)] == [("heat2",)] * blamed
