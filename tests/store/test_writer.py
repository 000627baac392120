import os
import random
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest

from iotcad.errors import IotcadError
from iotcad.store.db import damage, database, lock, opening
from iotcad.store.records import node
from iotcad.store.timeseries import readings
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing import staging
from iotcad.store.writing.writer import Writer
from tests.store.samples import T0, incident, query, ramp, wait_for

MANY = [f"s{number}" for number in range(100)]


def test_a_second_writer_is_refused_until_the_first_closes(tmp_path):
    with Writer(tmp_path):
        assert lock.holder(tmp_path) == ("daemon", os.getpid())
        with pytest.raises(lock.StateBusy, match=f"process {os.getpid()}"):
            Writer(tmp_path)
    assert lock.holder(tmp_path) is None
    Writer(tmp_path).close()


def test_writing_does_not_import_pandas():
    check = "import sys, iotcad.store.writing.writer; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_work_waits_out_a_strangers_write_lock(store, caplog):
    with closing(sqlite3.connect(store.path)) as stranger:
        stranger.execute("begin immediate")
        store.add_readings(ramp(["a"], 10), {"file": "row 10"})
        store.add_incidents([incident()])
        assert not store.commit() and not store.commit()
        assert "lock" in store.problem and node.cursors(store.db) == {}
    assert store.commit() and store.problem is None
    assert (store.added, node.cursors(store.db)) == (10, {"file": "row 10"})
    assert query(store.folder, "select id from verdicts") == [(1,)]
    assert len(caplog.records) == 2  # one line on loss, one on return


def test_ingest_goes_on_past_a_held_cursor_and_the_wal_shrinks_afterwards(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "WAL_BYTES", 200_000)
    wal = tmp_path / "iotcad.db-wal"
    with Writer(tmp_path) as store:

        def ingest(rows):
            for row in rows:
                store.add_readings(ramp(MANY, 20, start=T0 + 200 * row))
                assert store.commit()

        ingest([0])
        with closing(sqlite3.connect(store.path)) as reader:
            cursor = reader.execute("select * from readings")
            cursor.fetchone()
            ingest(range(1, 30))
            assert wal.stat().st_size > 1_000_000
            cursor.close()
        ingest(range(30, 33))
        assert wal.stat().st_size < 600_000


def test_a_cursor_on_the_stopped_log_does_not_keep_the_daemon_from_starting(tmp_path):
    with Writer(tmp_path) as store:
        store.add_readings(ramp(["a"], 10))
    with closing(sqlite3.connect(store.path)) as reader:
        cursor = reader.execute("select * from readings")
        cursor.fetchone()
        with Writer(tmp_path) as store:
            store.add_readings(ramp(["b"], 10))
            assert not store.commit()
            cursor.close()
            assert store.commit() and store.added == 10


def test_a_full_disk_drops_the_oldest_readings_but_no_verdict_and_recovers(store, monkeypatch):
    monkeypatch.setattr(staging, "MAX_READINGS", 5000)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8192, before[1]))
    try:
        store.add_incidents([incident()])
        outcomes = []
        for part in range(4):
            store.add_readings(ramp(["a"], 2000, start=T0 + 20_000 * part))
            outcomes.append(store.commit())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not any(outcomes) and "disk is full" in store.problem
    wait_for(store.commit)
    assert (store.added, store.dropped, readings.span(store.db)) == (5000, 3000, (T0 + 30_000, T0 + 79_990))
    assert query(store.folder, "select count(*) from verdicts") == [(1,)]


def test_a_verdict_is_written_even_if_there_is_no_room_for_readings(store):
    store.db.execute("pragma max_page_count = 100")
    store.add_readings(ramp(MANY, 200), {"file": "row 200"})
    store.add_incidents([incident()])
    assert not store.commit()
    assert query(store.folder, "select count(*) from verdicts") == [(1,)] and node.cursors(store.db) == {}


def test_an_import_onto_a_full_disk_fails_aloud(tmp_path):
    with pytest.raises(IotcadError, match="disk is full"), Writer(tmp_path, "import") as store:
        store.db.execute("pragma max_page_count = 100")
        store.add_readings(ramp(MANY, 1000))
        store.commit()
    assert lock.holder(tmp_path) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [("pragma user_version = 99", "newer iotcad"), ("pragma application_id = 7", "another program")],
)
def test_a_log_that_is_not_ours_is_refused_untouched(tmp_path, change, message):
    Writer(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "iotcad.db")) as db:
        unknown_sql = "pragma writable_schema = on; update sqlite_master set sql = 'create marvel' where name = 'gaps'"
        db.executescript(f"{change}; {unknown_sql}")
    before = (tmp_path / "iotcad.db").read_bytes()
    with pytest.raises(IotcadError, match=message):
        Writer(tmp_path)
    with pytest.raises(IotcadError, match=message), database.read(tmp_path):
        pass
    assert (tmp_path / "iotcad.db").read_bytes() == before


def spoil(folder, where):
    with Writer(folder) as store:
        store.add_incidents([incident()])
        store.add_readings(ramp(["a"], 80_000, period=1))
    content = bytearray(store.path.read_bytes())
    middle = len(content) // 2 // opening.PAGE_BYTES * opening.PAGE_BYTES
    if where == "end":
        del content[middle:]
    else:
        start = 0 if where == "header" else middle
        content[start : start + 8192] = b"\xa5" * 8192
    store.path.write_bytes(content)
    return bytes(content)


@pytest.mark.parametrize(("where", "saved"), [("header", 0), ("middle", 1), ("end", 1)])
def test_a_damaged_log_is_set_aside_and_never_overwritten(tmp_path, where, saved):
    for times in (1, 2):
        spoiled = spoil(tmp_path, where)
        with Writer(tmp_path) as store:
            assert f"with {saved} of its verdicts" in node.note(store.db, "damage")["message"]
        kept = [path.read_bytes() for path in tmp_path.glob("iotcad.db.damaged-*")]
        assert len(kept) == times and spoiled in kept
        assert query(tmp_path, "pragma integrity_check") == [("ok",)]


def test_garbage_in_the_schema_is_damage(tmp_path):
    Writer(tmp_path).close()
    log = tmp_path / "iotcad.db"
    log.write_bytes(log.read_bytes().replace(b"CREATE TABLE _gaps", b"CREATE \x99\x99\x99\x99\x99 _gaps"))
    with pytest.raises(database.Damaged), database.read(tmp_path):
        pass
    with Writer(tmp_path) as store:
        assert node.note(store.db, "damage")


def test_only_the_daemon_sets_a_damaged_log_aside(tmp_path):
    spoiled = spoil(tmp_path, "header")
    with pytest.raises(database.Damaged, match="restore a backup"):
        Writer(tmp_path, "import")
    assert (tmp_path / "iotcad.db").read_bytes() == spoiled


@pytest.mark.parametrize("met_by", ["reader", "writer"])
def test_damage_deep_in_a_large_log_is_dealt_with_when_it_is_met(tmp_path, monkeypatch, met_by):
    monkeypatch.setattr(damage, "CHECKED_AT_START", 0)
    spoil(tmp_path, "middle")
    with Writer(tmp_path) as store:
        assert not list(tmp_path.glob("*.damaged-*"))
        if met_by == "reader":
            with pytest.raises(database.Damaged), database.read(tmp_path) as db:
                list(readings.scan(db, "a"))
        store.add_readings(ramp(["a" if met_by == "writer" else "b"], 80_000, period=1))
        wait_for(lambda: store.tidy(T0, Retention(None)) or (store.commit() and node.note(store.db, "damage")))
    assert query(tmp_path, "select count(*) from verdicts") == [(1,)]
    assert query(tmp_path, "pragma integrity_check") == [("ok",)]


INGEST = """
import itertools, pathlib, sys
from iotcad.store.records import node
from iotcad.store.writing.writer import Writer
from tests.store.samples import T0, incident, ramp
store = Writer(pathlib.Path(sys.argv[1]))
for row in itertools.count(node.cursors(store.db).get("rows", 0) + 1):
    store.add_readings(ramp(list("abcdefghij"), 1, start=T0 + row), {"rows": row})
    store.add_incidents([incident(row)])
    assert store.commit()
    print(row, flush=True)
"""


def start_ingest(folder):
    root = Path(__file__).parents[2]
    process = subprocess.Popen([sys.executable, "-c", INGEST, folder], cwd=root, stdout=subprocess.PIPE, text=True)
    assert process.stdout.readline()
    return process


def test_a_kill_loses_nothing_committed_and_keeps_cursors_with_their_readings(tmp_path):
    for seed in range(3):
        with start_ingest(tmp_path) as process:
            time.sleep(random.Random(seed).random() / 10)
            process.kill()
            reported = int(["1", *process.stdout.read().split()][-1])
        with database.read(tmp_path) as db:
            rows = node.cursors(db)["rows"]
            assert rows >= reported
            assert db.execute("select (select count(*) from readings), count(*) from verdicts").fetchone() == (
                10 * rows,
                rows,
            )
            assert db.execute("pragma integrity_check").fetchone() == ("ok",)


@pytest.mark.parametrize("daemon", ["running", "killed", "stopped"])
def test_a_user_with_read_access_only_can_query(program, daemon):
    with tempfile.TemporaryDirectory() as name, start_ingest(name) as process:
        folder = Path(name)
        try:
            if daemon != "running":
                process.kill()
                process.wait()
            if daemon == "stopped":
                Writer(folder).close()
            for path in (folder, *folder.iterdir()):
                path.chmod(0o555 if path.is_dir() else 0o444)
            command = [
                program("sqlite3"),
                "-cmd",
                ".timeout 5000",
                folder / "iotcad.db",
                "select min(id) from verdicts",
            ]
            done = subprocess.run(command, capture_output=True, text=True, user=65534 if os.geteuid() == 0 else None)
        finally:
            process.kill()
    assert (done.stdout, done.returncode) == ("1\n", 0), done.stderr
