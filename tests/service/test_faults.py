"""Kills, disks, readers and damage, against the real daemon."""

import hashlib
import random
import resource
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from iotcad.store import generations
from iotcad.store.db import damage
from tests.service import kills
from tests.service.rig import FIELDS, PERIOD, query

LIAR = "select id, ended_at from verdicts where sensors = '[\"board.t2\"]' and fault != 'dropout'"


def test_kill_9_loses_no_committed_reading_verdict_or_model(trained_daemon, board, mishap):
    mishap("trainer", "ok")
    incident, seeded = kills.begin(trained_daemon, board), random.Random(1)
    for moment in kills.MOMENTS:
        kills.kill_and_check(trained_daemon, board, moment, seeded, incident)


def test_detection_goes_on_while_the_disk_is_full_and_the_log_catches_up(trained_daemon, board):
    trained_daemon.start(board.config()).stores_until(time.time() + 40 * PERIOD)
    began, unlimited = time.time(), resource.prlimit(trained_daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(trained_daemon.process.pid, resource.RLIMIT_FSIZE, (1, unlimited[1]))  # every write now fails
    trained_daemon.wait_for(lambda: "the disk is full" in trained_daemon.journal)
    board.offsets = {"t2": 5}
    trained_daemon.wait_for(lambda: "SDA" in trained_daemon.journal)
    assert query(trained_daemon.state, LIAR) == []
    resource.prlimit(trained_daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
    assert len(trained_daemon.rows(LIAR)) == 1
    assert_nothing_lost(trained_daemon, board, began)
    assert trained_daemon.journal.count("the disk is full") == 1


@pytest.mark.parametrize("hold", ["begin immediate", "begin"])
def test_ingest_goes_on_while_someone_holds_the_write_lock_or_a_cursor(trained_daemon, board, hold):
    trained_daemon.start(board.config()).stores_until(time.time() + 40 * PERIOD)
    began = time.time()
    with closing(sqlite3.connect(trained_daemon.state / "iotcad.db", isolation_level=None, timeout=60)) as other:
        other.execute(hold)
        cursor = other.execute("select * from readings")
        cursor.fetchone()
        board.offsets = {"t2": 5}
        trained_daemon.wait_for(lambda: "SDA" in trained_daemon.journal)
        if hold == "begin":
            trained_daemon.rows(LIAR)
        cursor.close()
    assert_nothing_lost(trained_daemon, board, began)


def assert_nothing_lost(daemon, board, began):
    ended = time.time()
    daemon.stores_until(ended + PERIOD)
    stored = query(daemon.state, "select 1 from readings where unix_time between ? and ?", began, ended)
    assert len(stored) == len(FIELDS) * sum(began <= round(stamp, 3) <= ended for _, stamp in board.sent)


def test_a_damaged_model_falls_back_to_the_generation_before(trained_daemon, board):
    newest = generations.path(trained_daemon.state, 2)
    shutil.copytree(generations.path(trained_daemon.state, 1), newest)
    largest = max(newest.iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    status = trained_daemon.start(board.config()).status()
    assert status.generation == 1
    assert "000002 cannot be used" in status.warnings[0]


def test_with_no_sound_model_it_trains_again_from_its_history(trained_daemon, board, mishap):
    mishap("trainer", "hang")
    (generations.path(trained_daemon.state, 1) / "manifest.json").write_text("")
    status = trained_daemon.start(board.config()).status(lambda it: it.training)
    assert (status.generation, status.training.kind, status.warnings) == (
        None,
        "full",
        ("model 1 is damaged, or from a newer iotcad",),
    )


def test_a_damaged_log_is_set_aside_and_the_model_serves_on(trained_daemon, board):
    log = trained_daemon.state / "iotcad.db"
    log.write_bytes(damaged := b"scribble" * 16 + log.read_bytes()[128:])
    assert trained_daemon.start(board.config()).status().generation == 1
    trained_daemon.stores_until(time.time())
    assert [path.read_bytes() for path in trained_daemon.state.glob("iotcad.db.damaged-*Z")] == [damaged]


def test_damage_deep_in_a_large_log_is_set_aside_when_the_node_reads_it(trained_daemon, board):
    log = trained_daemon.state / "iotcad.db"
    with closing(sqlite3.connect(log)) as db, db:
        db.execute("insert into _notes values ('ballast', json_quote(hex(zeroblob(?))))", (damage.CHECKED_AT_START,))
        leaves = db.execute("select pgoffset from dbstat where name = '_blocks' and pagetype = 'leaf'").fetchall()
    with log.open("r+b") as file:
        for (offset,) in leaves[2:-2]:
            file.seek(offset)
            file.write(b"scribble")
    trained_daemon.start(board.config()).stores_until(time.time())
    assert trained_daemon.status().generation == 1
    assert len(list(trained_daemon.state.glob("iotcad.db.damaged-*Z"))) == 1


def test_a_log_from_a_newer_version_is_refused_untouched(trained_daemon, board):
    log = trained_daemon.state / "iotcad.db"
    with closing(sqlite3.connect(log)) as db:
        db.execute("pragma user_version = 999")
    before = hashlib.sha256(log.read_bytes()).digest()
    trained_daemon.configure(board.config())
    refused = trained_daemon.run("run", "--config", trained_daemon.config)
    assert (refused.returncode, "newer iotcad" in refused.stderr) == (1, True)
    assert hashlib.sha256(log.read_bytes()).digest() == before


def test_a_second_daemon_is_refused(trained_daemon, board):
    trained_daemon.start(board.config())
    refused = trained_daemon.run("run", "--config", trained_daemon.config)
    assert (refused.returncode, f"process {trained_daemon.process.pid}" in refused.stderr) == (1, True)
    trained_daemon.stores_until(time.time())


def test_a_backup_of_a_running_node_runs_in_its_place(trained_daemon, board, tmp_path):
    incident = kills.begin(trained_daemon, board)
    assert trained_daemon.run("backup", tmp_path / "copy").returncode == 0
    trained_daemon.stop()
    shutil.rmtree(trained_daemon.state)
    shutil.copytree(tmp_path / "copy", trained_daemon.state)
    assert trained_daemon.start().status().generation == 1
    trained_daemon.stores_until(time.time() + 40 * PERIOD)
    assert query(trained_daemon.state, LIAR) == [{"id": incident, "ended_at": None}]
