"""A state folder that release 1 wrote opens whole, and a node carries on from it."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from iotcad.cli import main
from iotcad.config.web import WebConfig
from iotcad.errors import IotcadError
from iotcad.store import generations
from iotcad.store.db import database
from iotcad.store.records import maintenance, node, verdicts
from iotcad.store.times import iso
from iotcad.store.timeseries import packing, readings
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing.writer import Writer
from iotcad.web.server import Dashboard
from tests.service.rig import iotcad
from tests.store.samples import T0, query

FIXTURE = Path(__file__).parents[1] / "fixtures" / "release1"
PERIOD = 60.0
NAMES = [f"room.t{number}" for number in range(1, 7)]
STORED, ROWS = 1600, 2100  # rows that release 1 replayed, and rows in all
EVENT = range(1260, 1320)  # all sensors rise
ENDED_FAULT, OPEN_FAULT, NEW_FAULT = range(1400, 1450), range(1540, 1700), range(1920, ROWS)
OFFSETS = [("room.t2", ENDED_FAULT, 5), ("room.t4", OPEN_FAULT, 6), ("room.t6", NEW_FAULT, -6)]
NO_TRAINING = "training: {partial_every: off, full_every: off, on_growth: false}"
VIEWS = ["readings", "verdicts", "verdict_sensors", "estimates", "clusters", "trainings", "sensors", "gaps"]
VERDICTS = """
    select id, kind, sensors, cluster, fault, started_at, detected_at, ended_at, score, explanation, model, ending,
           votes, label, category, labelled_at
    from verdicts"""  # every column that release 1 has
SENSORS = "select sensor, watched, source, unit, location, device, muted_until from sensors"  # likewise


def site():
    """Six thermometers in one room, as (ROWS, 6). The fixture holds these values, so they must never change."""
    random, rows = np.random.RandomState(1), np.arange(ROWS)  # unlike default_rng, the same in every NumPy
    ripple = np.convolve(random.normal(0, 0.05, ROWS), 0.97 ** np.arange(200))[:ROWS]
    room = np.sin(2 * np.pi * rows / 360) + ripple
    room += 5 * np.clip(np.minimum((rows - EVENT.start) / 6, (EVENT.stop - rows) / 12), 0, 1)
    values = 20 + np.arange(6) / 3 + room[:, None] * (1 + np.arange(6) / 20) + random.normal(0, 0.02, (ROWS, 6))
    for name, span, offset in OFFSETS:
        values[span, NAMES.index(name)] += offset
    return values.round(2)


def at(row):
    return iso(T0 + row * PERIOD)


def write_recording(path, start=0, stop=STORED):
    lines = [",".join([at(row), *map(str, values)]) for row, values in enumerate(site()[start:stop].tolist(), start)]
    Path(path).write_text("\n".join([",".join(["time", *NAMES]), *lines, ""]))
    return path


def contents(state):
    grown = {"verdicts": VERDICTS, "sensors": SENSORS}
    return {view: query(state, grown.get(view, f"select * from {view}")) for view in VIEWS}


@pytest.fixture
def state(tmp_path):
    copy = shutil.copytree(FIXTURE, tmp_path / "state")
    assert query(copy, "pragma user_version") == [(1,)]
    return copy


def test_it_is_migrated_with_every_row_kept(state):
    before = contents(state)
    with Writer(state) as store:
        assert node.note(store.db, "damage") is None
        assert [(it.id, it.sensors) for it in verdicts.open_incidents(store.db)] == [(3, ("room.t4",))]
    assert query(state, "pragma user_version") == [(database.SCHEMA_VERSION,)]
    assert contents(state) == before
    assert query(state, "select time, sensor, value from readings order by time, sensor") == [
        (at(row), name, value)
        for row, values in enumerate(site()[:STORED].tolist())
        for name, value in zip(NAMES, values, strict=True)
    ]
    assert query(state, "select id, kind, fault, ending, label, category from verdicts") == [
        (1, "EA", None, "recovered", "confirmed", "heater"),
        (2, "SDA", "offset", "recovered", "confirmed", "loose wire"),
        (3, "SDA", "offset", None, None, None),
    ]
    assert query(state, "select sensor, judged from coverage") == [(name, "not yet") for name in NAMES]
    added = "select distinct role, role_given, valid_when, tolerance from sensors"
    assert query(state, added) == [("measurement", 0, None, None)]


def test_it_has_no_maintenance_windows(state):
    with database.read(state) as db:
        assert maintenance.windows(db) == []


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
    assert contents(tmp_path / "backup") == contents(state)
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
    before = query(state, VERDICTS)
    ((page, size),) = query(
        state, "select rootpage, page_size from sqlite_master, pragma_page_size where name = '_samples'"
    )
    with (state / database.NAME).open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xa5" * size)
    with Writer(state) as store:
        assert "with 3 of its verdicts" in node.note(store.db, "damage")["message"]
    assert query(state, VERDICTS) == before
    assert query(state, "select count(*) from coverage") == [(len(NAMES),)]


def test_a_replay_carries_on_with_the_old_model(state, tmp_path):
    (config := tmp_path / "config.yaml").write_text(NO_TRAINING)
    ended = query(state, f"{VERDICTS} where id < 3")
    identity = "select kind, sensors, fault, started_at, detected_at, model from verdicts where id = 3"
    opened = query(state, identity)

    later = write_recording(tmp_path / "later.csv", STORED, ROWS)
    done = iotcad("replay", later, "--state", state, "--config", config, "--json")
    assert done.returncode == 0, done.stderr
    assert (json.loads(done.stdout)["trainings"], generations.numbers(state)) == ([], [1])

    assert query(state, f"{VERDICTS} where id < 3") == ended
    assert query(state, identity) == opened
    ((ending, ended_at),) = query(state, "select ending, ended_at from verdicts where id = 3")
    assert ending == "recovered"
    assert at(OPEN_FAULT.stop - 1) <= ended_at < at(NEW_FAULT.start)
    ((*new, detected_at),) = query(state, "select id, kind, sensors, model, detected_at from verdicts where id > 3")
    assert new == [4, "SDA", '["room.t6"]', 1]
    assert detected_at >= at(NEW_FAULT.start)
