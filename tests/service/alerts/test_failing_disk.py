"""A disk that turns read-only or gives I/O errors. strace makes the daemon's calls on its own state folder fail."""

import subprocess
import time
from contextlib import contextmanager

import pytest

from iotcad.service.alerts.wording import word
from iotcad.store.db import database, outage
from iotcad.store.queries import overview
from iotcad.store.records.outbox import Alert, Change
from tests.service.alerts.test_daemon import BY_ITSELF, FAULT, VERDICT, routed
from tests.service.rig import query
from tests.service.test_faults import assert_nothing_lost

WRITES = "write,pwrite64,fsync,fdatasync,ftruncate,rename,unlink"
READS = "read,pread64,openat,newfstatat,statx"
FILES = ["", "iotcad.db", "iotcad.db-wal", "iotcad.lock", "inbox", database.DAMAGE_REPORT, outage.PROBE]


@contextmanager
def failing(strace, daemon, calls, error):
    paths = [f"--trace-path={daemon.state / name}" for name in FILES]
    command = [
        strace,
        f"--attach={daemon.process.pid}",
        "--output=/dev/null",
        f"--inject={calls}:error={error}",
        *paths,
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as tracer:
        try:
            if "attached" not in (said := tracer.stderr.readline()):
                pytest.skip(f"strace cannot attach to the daemon: {said}")
            yield
        finally:
            tracer.terminate()


def status(daemon):
    with database.read(daemon.state) as db:
        return overview.take(db, daemon.state)


def test_people_are_told_while_detection_goes_on_and_nothing_is_lost(daemon, board, webhook, secret, program):
    daemon.start(routed(board, hook={"url": secret(webhook.url())} | BY_ITSELF)).stores_until(began := time.time() + 1)
    for calls, error, cause, field in [
        (WRITES, "EROFS", outage.OutageCause.READ_ONLY, "t1"),
        (f"{WRITES},{READS}", "EIO", outage.OutageCause.FAILING, "t2"),
    ]:
        told = webhook.titles().count("[plant] Storing again")
        with failing(program("strace"), daemon, calls, error):
            daemon.wait_for(lambda: any(cause in it["message"] for it in webhook.taken()))  # noqa: B023
            assert status(daemon).state == "stalled" and cause in status(daemon).summary
            board.offsets |= {field: 100}
            daemon.wait_for(lambda: FAULT.format(field) in webhook.titles())  # noqa: B023
            assert not query(daemon.state, VERDICT, field)
        daemon.wait_for(lambda: webhook.titles().count("[plant] Storing again") > told)  # noqa: B023
        assert query(daemon.state, VERDICT, field) and status(daemon).running
    assert webhook.titles().count("[plant] Nothing is being stored") == 2
    assert_nothing_lost(daemon, board, began)
    assert not list(daemon.state.glob("*.damaged-*"))


def test_a_digest_has_the_latest_news_of_the_log():
    verdict = {"id": 1, "kind": "SDA", "fault": None, "sensors": ["a"], "explanation": "It jumped."}
    verdict |= {"started_at": "2026-01-01T00:00:00Z", "ended_at": None}
    news = [(Change.STORING, "It works."), (Change.NOT_STORING, "It is full.")]
    alerts = [Alert(0, change, {"id": None, "kind": None, "explanation": text}) for change, text in news]
    message = word([*alerts, Alert(1, Change.OPENED, verdict)], "plant", None)
    assert (message.title, message.level) == ("[plant] Sensor fault at a. Nothing is being stored", "failure")
    assert "It jumped." in message.body and "It is full." in message.body and "It works." not in message.body
