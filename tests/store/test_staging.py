"""The memory that readings take between two commits is bounded."""

import sqlite3
from contextlib import closing

from iotcad.store.writing import staging, writer
from iotcad.store.writing.writer import Writer
from tests.store.samples import query, ramp


def test_a_congested_log_drops_no_reading_of_a_source_that_waits(tmp_path, monkeypatch):
    for module in (staging, writer):
        monkeypatch.setattr(module, "MAX_READINGS", 100)
    with Writer(tmp_path) as store, closing(sqlite3.connect(store.path, isolation_level=None)) as other:
        other.execute("begin immediate")
        store.add_readings(ramp(["file"], 60))
        assert not store.congested and not store.commit() and store.congested
        store.spare(["file"])
        store.add_readings(ramp(["serial"], 90))
        assert not store.commit()
        other.rollback()
        assert store.commit() and not store.congested and store.dropped == 50
    assert query(tmp_path, "select sensor, count(*) from readings group by 1") == [("file", 60), ("serial", 40)]


def test_a_replay_writes_many_readings_ahead_of_its_commit(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_READINGS", 100)
    with Writer(tmp_path, role="replay") as store:
        store.add_readings(ramp(["a"], 40))
        assert query(tmp_path, "select count(*) from readings") == [(0,)]
        store.add_readings(ramp(["b"], 40))
        assert query(tmp_path, "select count(*) from readings") == [(80,)] and store.added == 80
