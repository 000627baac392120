"""A label in the log reaches the engine, and outlasts a restart."""

from iotcad.config import Config
from iotcad.service.node import Node
from iotcad.store import generations
from iotcad.store.records import verdicts
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from tests.plant import NAMES, PERIOD, SENSORS, TRAINED, model, readings


def test_a_false_alarm_in_the_log_stops_its_repeats(tmp_path):
    rows = readings()
    rows.values[TRAINED + 150 :: 150, 0] += 2

    def run(node, start, stop):
        for row in range(TRAINED + start, TRAINED + stop):
            node.step(rows.times[row], rows.values[row])
        node.store.commit()
        return len(verdicts.find(node.store.db))

    def started(store, row):
        node, past = Node(store, PERIOD), slice(TRAINED + row)
        cells = zip(rows.times[past].tolist(), rows.values[past].tolist(), strict=True)
        store.add_readings(
            Batch.of([(time, *reading) for time, own in cells for reading in zip(NAMES, own, strict=True)])
        )
        node.configure(Config(), SENSORS)
        node.adopt(rows.times[TRAINED + row - 1])
        return node

    with Writer(tmp_path, role="replay") as store:
        generations.publish(tmp_path, generations.prepare(tmp_path, model().to_files(), {}))
        node = started(store, 0)
        assert run(node, 0, 200) == 1
        verdicts.set_label(store.db, 1, verdicts.Label.FALSE_ALARM, None, 0)
        node = started(store, 200)
        assert run(node, 200, 350) == 1
        verdicts.set_label(store.db, 1, None, None, 0)
        node.read_labels()
        assert run(node, 350, 500) == 2
