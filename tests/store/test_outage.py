import errno
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from iotcad.errors import IotcadError
from iotcad.store.db import database, outage
from iotcad.store.timeseries import readings
from iotcad.store.writing import writer
from iotcad.store.writing.writer import Writer
from tests.store.samples import query, ramp, wait_for


def refuse_writes(patch, folder):
    """As on a read-only file system, where SQLite falls back to opening the log read-only."""
    plain_open, connect = Path.open, sqlite3.connect

    def open_(path, mode="r", *arguments, **options):
        if path.parent == folder and mode not in ("r", "rb"):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return plain_open(path, mode, *arguments, **options)

    patch.setattr(Path, "open", open_)
    uri = f"{(folder / database.NAME).as_uri()}?mode=ro"
    patch.setattr(sqlite3, "connect", lambda _, **options: connect(uri, **options | {"uri": True}))


def test_a_daemon_starts_on_a_read_only_disk_and_writes_once_it_can(tmp_path, monkeypatch):
    with Writer(tmp_path) as store:
        store.add_readings(ramp(["a"], 10))
    monkeypatch.setattr(writer, "OUTAGE_AFTER", 0)
    with pytest.MonkeyPatch.context() as patch:
        refuse_writes(patch, tmp_path)
        with pytest.raises(OSError, match="Read-only"):
            Writer(tmp_path, "import")
        store = Writer(tmp_path)
        store.add_readings(ramp(["b"], 10))
        assert not store.commit() and readings.names(store.db) == ["a"]
        assert outage.announced(tmp_path) == store.outage == outage.OutageCause.READ_ONLY
    with store:
        wait_for(store.commit)
        assert outage.announced(tmp_path) is None
    assert query(tmp_path, "select count(*) from readings") == [(20,)]


def test_a_log_that_cannot_be_read_on_a_failing_disk_is_not_set_aside(tmp_path, monkeypatch):
    Writer(tmp_path).close()
    (tmp_path / database.NAME).write_bytes(b"\xa5" * 4096)
    monkeypatch.setattr(outage, "probe", lambda _: outage.OutageCause.FAILING)
    with pytest.raises(IotcadError, match="I/O errors"):
        Writer(tmp_path)
    assert not list(tmp_path.glob("*.damaged-*"))


@pytest.mark.parametrize(("after", "cause"), [(3600, None), (0, outage.OutageCause.LOCKED)])
def test_only_trouble_that_lasts_is_announced(store, monkeypatch, after, cause):
    monkeypatch.setattr(writer, "OUTAGE_AFTER", after)
    with closing(sqlite3.connect(store.path)) as stranger:
        stranger.execute("begin immediate")
        store.add_readings(ramp(["a"], 10))
        assert not store.commit() and outage.announced(store.folder) == cause
    assert store.commit() and outage.announced(store.folder) is None
