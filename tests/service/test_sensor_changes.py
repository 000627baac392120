"""Sensors that are added, renamed or removed, and what an operator can accept, on a real daemon."""

import json
import time

import pytest

from iotcad.config import Config
from iotcad.detect.records import Sensor
from iotcad.errors import IotcadError
from iotcad.service.daemon import removed
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing import requests
from iotcad.store.writing.writer import Writer
from tests.service.rig import FIELDS, PERIOD, query
from tests.store.samples import incident


def test_the_verdict_of_a_sensor_that_is_renamed_while_stopped_ends_as_removed(daemon, board):
    board.offsets = {"t1": 100, "t2": 100}
    config = board.config()
    config["sources"]["board"]["sensors"]["board.t2"]["device"] = "another"
    daemon.start(config).rows("select 1 from verdict_sensors group by true having count(distinct sensor) = 2")
    daemon.stop()
    sensors = config["sources"]["board"]["sensors"]
    sensors["hall"] = sensors.pop("board.t1") | {"range": [0, 200]}
    daemon.start(config).status()
    found = query(daemon.state, "select sensors, ending from verdicts where fault = 'out of range'")
    assert {json.loads(row["sensors"])[0]: row["ending"] for row in found} == {"board.t1": "removed", "board.t2": None}
    assert daemon.journal.count(": removed") == 1


def test_an_incident_goes_on_without_the_sensor_that_was_removed_while_stopped(daemon, board):
    config = board.config({"device": "board"})
    board.offsets = {"t1": 100, "t2": 100}
    daemon.start(config)
    (both,) = daemon.rows("select id from verdicts where fault = 'out of range' and json_array_length(sensors) = 2")
    daemon.stop()
    del config["sources"]["board"]["sensors"]["board.t2"]
    board.offsets = {}
    daemon.start(config)
    assert daemon.rows("select ending from verdicts where id = ? and ending is not null", both["id"]) == [
        {"ending": "recovered"}
    ]


def test_a_sensor_that_may_yet_be_discovered_is_not_removed(tmp_path):
    config = Config.model_validate({"sources": {"shed": {"driver": "http"}}})
    with Writer(tmp_path) as store:
        store.add_incidents([incident(1, sensors=("shed.t", "barn.t", "listed"))])
        store.commit()
        assert removed.sensors(store.db, config, [Sensor("listed")]) == {"barn.t"}
        store.add_readings(Batch.of([]), {"shed/http/sensors": "{}"})
        store.commit()
        assert removed.sensors(store.db, config, [Sensor("listed")]) == {"barn.t", "shed.t"}


def test_a_daemon_refuses_to_accept_a_dropout(trained_daemon, board):
    trained_daemon.start(board.config()).stores_until(time.time() + 40 * PERIOD)
    board.fields = FIELDS[:-1]
    (dropout,) = trained_daemon.rows("""select id from verdicts where fault = 'dropout' and sensors = '["board.t6"]'""")
    with pytest.raises(IotcadError, match=r"cannot be accepted.*iotcad mute board\.t6"):
        requests.submit(trained_daemon.state, "accept", dropout)
    assert query(trained_daemon.state, "select ending from verdicts where id = ?", dropout["id"]) == [{"ending": None}]


def test_no_training_is_promised_for_a_sensor_until_it_reports(trained_daemon, board, mishap):
    mishap("trainer", "hang")
    config = board.config()
    config["sources"]["board"]["sensors"]["new"] = {"field": "t7"}
    assert trained_daemon.start(config).status().next_training is None
    trained_daemon.wait_for(lambda: "new has never reported" in trained_daemon.run("status").stdout, pause=2)

    board.fields = (*FIELDS, "t7")
    status = trained_daemon.status(lambda status: status.new_sensors["new"].rows)
    assert status.new_sensors["new"].needed == 360
    assert status.training or status.next_training.trigger == "sensors added"
    trained_daemon.rows("select 1 from trainings where kind = 'full' and trigger = 'sensors added'")
