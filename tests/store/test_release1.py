"""What is particular to a log of format 1, which has a row for each reading and no coverage."""

import sqlite3
from contextlib import closing
from urllib.request import ProxyHandler, build_opener

import pytest

from iotcad.cli import main
from iotcad.config.web import WebConfig
from iotcad.errors import IotcadError
from iotcad.store import generations
from iotcad.store.db import database
from iotcad.store.records import node
from iotcad.store.timeseries import packing, readings
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing.writer import Writer
from iotcad.web.server import Dashboard
from tests.store.released import FIXTURES, NAMES, contents, copy_state, selects
from tests.store.samples import T0, query

FIXTURE = FIXTURES / "release1"


@pytest.fixture
def state(tmp_path):
    return copy_state(1, tmp_path)


def test_its_sensors_have_no_coverage_yet(state):
    Writer(state).close()
    assert query(state, "select sensor, judged from coverage") == [(name, "not yet") for name in NAMES]


def test_its_readings_are_packed_a_batch_at_a_time_into_their_own_space(state, monkeypatch):
    monkeypatch.setattr(packing, "SAMPLES_PER_BATCH", 1000)
    everything = "select * from readings order by sensor, time"
    before, batches = query(state, everything), 0
    with Writer(state) as store:
        (pages,) = store.db.execute("pragma page_count").fetchone()
        while store.tidy(T0, Retention(None)):
            assert query(state, everything) == before
            batches += 1
        assert store.db.execute("pragma page_count").fetchone()[0] <= pages
    assert batches >= 10 and query(state, "select count(*) from _samples") == [(0,)]


def test_a_reader_that_began_before_the_migration_sees_the_packed_readings(state):
    with database.read(state) as db:
        before = readings.latest(db), [values.tolist() for _, values in readings.scan(db, NAMES[0])]
        with Writer(state) as store:
            while store.tidy(T0, Retention(None)):
                pass
            assert (readings.latest(db), [values.tolist() for _, values in readings.scan(db, NAMES[0])]) == before


def test_a_migration_that_fails_halfway_leaves_format_1(state):
    with closing(sqlite3.connect(state / database.NAME)) as db:
        db.execute("create view coverage as select 1")  # the migration makes its table first, and then this view
    schema = query(state, "select * from sqlite_master")
    with pytest.raises(IotcadError, match=r"coverage.* already exists"):
        Writer(state)
    assert (query(state, "pragma user_version"), query(state, "select * from sqlite_master")) == ([(1,)], schema)
    query(state, "drop view coverage")
    Writer(state).close()
    assert query(state, "select count(*) from coverage") == [(len(NAMES),)]


def test_commands_read_and_back_it_up_without_changing_it(state, tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([*arguments, "--state", str(state)])
        assert stop.value.code == 0
        return capsys.readouterr().out

    assert "room.t4" in run("status")
    assert "[confirmed: loose wire]" in run("verdicts")
    assert "Model 1: 1 cluster" in run("clusters")
    assert "6 sensors: 0 by peers, 0 alone, 6 not yet" in run("coverage")
    run("backup", str(tmp_path / "backup"))
    assert contents(tmp_path / "backup", selects(state)) == contents(state, selects(state))
    assert generations.read(tmp_path / "backup", 1) == generations.read(state, 1)
    assert (state / database.NAME).read_bytes() == (FIXTURE / database.NAME).read_bytes()
    unmigrated = run("coverage", "--json")
    Writer(state).close()
    assert run("coverage", "--json") == unmigrated


def test_the_dashboard_shows_it_without_changing_it(state):
    with Dashboard(state) as dashboard:
        dashboard.apply(WebConfig(listen="127.0.0.1:0"))
        for path in ("/", "/incidents", "/incidents/3", "/sensors", "/clusters", "/metrics", "/api/v1/coverage"):
            with build_opener(ProxyHandler({})).open(dashboard.url + path, timeout=60) as answer:
                assert b"room.t4" in answer.read(), path
    assert (state / database.NAME).read_bytes() == (FIXTURE / database.NAME).read_bytes()


def test_its_verdicts_are_saved_when_it_is_damaged(state):
    select = selects(state)["verdicts"]
    before = query(state, select)
    ((page, size),) = query(
        state, "select rootpage, page_size from sqlite_master, pragma_page_size where name = '_samples'"
    )
    with (state / database.NAME).open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xa5" * size)
    with Writer(state) as store:
        assert "with 3 of its verdicts" in node.note(store.db, "damage")["message"]
    assert query(state, select) == before
    assert query(state, "select count(*) from coverage") == [(len(NAMES),)]
