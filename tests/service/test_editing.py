"""Renaming and deleting a sensor under a real daemon."""

import time

from iotcad.config import Config
from iotcad.detect.records import Sensor
from iotcad.service.daemon.renamed import Renamed
from iotcad.store.records import renames
from iotcad.store.writing import requests
from iotcad.store.writing.writer import Writer
from tests.service.rig import query


def test_a_sensor_keeps_its_model_and_its_open_verdict_over_a_rename_and_an_edit_of_the_config(trained_daemon, board):
    daemon, config = trained_daemon, board.config()
    board.offsets = {"t1": 100}
    (fault,) = daemon.start(config).rows("""select id from verdicts where sensors = '["board.t1"]'""")
    assert daemon.run("sensors", "rename", "board.t1", "hall").stdout == "board.t1 is now hall.\n"
    daemon.rows("select 1 from readings where sensor = 'hall' and unix_time > ?", time.time())
    sensors = config["sources"]["board"]["sensors"]
    sensors["hall"] = sensors.pop("board.t1")
    daemon.reload(config)
    daemon.stores_until(time.time())
    assert query(daemon.state, "select * from sensors where sensor = 'board.t1'") == []
    assert query(daemon.state, "select model from clusters where sensor = 'hall'") == [{"model": 1}]
    assert len(query(daemon.state, "select * from trainings")) == 1
    assert query(daemon.state, "select sensors, ending from verdicts where id = ?", fault["id"]) == [
        {"sensors": '["hall"]', "ending": None}
    ]

    requests.submit(daemon.state, "delete", {"sensor": "hall", "since": None, "until": None})
    (first,) = daemon.rows("select unix_time from readings where sensor = 'hall' order by 1 limit 1")
    assert first["unix_time"] > daemon.started
    assert query(daemon.state, "select * from verdicts where id = ?", fault["id"]) == []


def test_a_former_name_is_free_once_the_sources_have_both(tmp_path):
    config = Config.model_validate({"sensors": {"c": {"location": "hall"}}})
    with Writer(tmp_path) as store:
        renames.add(store.db, "a", "b")
        renames.add(store.db, "b", "c")
        renamed = Renamed(store)
        offered = (Sensor("a"), Sensor("twin", peers=("a",)))
        assert renamed.sensors(offered, config) == (Sensor("c", location="hall"), Sensor("twin", peers=("c",)))
        assert renamed.readings([(0.0, "a", 1.0)]) == [(0.0, "c", 1.0)]
        assert [sensor.name for sensor in renamed.sensors((Sensor("a"), Sensor("c")), config)] == ["a", "c"]
        store.commit()
        assert Renamed(store).present("a") == "a"
