"""The real daemon and real receivers. A value outside its range gives a verdict with no training."""

import json
import resource
import signal
import time
from pathlib import Path

import numpy as np

from tests.service.alerts.receivers import PASSWORD
from tests.service.rig import PERIOD, iotcad, is_alive, query, wait_for, write_recording

FAULT = "[plant] Sensor fault (out of range, 99 % sure) at board.{}"
ENDED = "[plant] Ended: sensor fault (out of range, 99 % sure) at board.{}"
VERDICT = "select id, ended_at from verdicts where sensors = json_array('board.' || ?) and fault = 'out of range'"
BY_ITSELF = {"digest_every": "off"}  # a stalled machine can add a dropout, which must not fold the rest into a digest


def routed(board, **routes):
    return board.config(alerts={"name": "plant", "routes": routes})


def ranged(titles):
    return [title for title in titles if "out of range" in title]


def drained(daemon):
    daemon.wait_for(lambda: not query(daemon.state, "select 1 from _outbox"), "an empty outbox")


def test_nothing_is_lost_over_an_outage_a_kill_and_a_stop(daemon, board, webhook, mail, broker, subscriber, secret):
    daemon.environment = {"HOOK": webhook.url()}
    hook, post = {"url": {"env": "HOOK"}} | BY_ITSELF, {"url": secret(mail.url)} | BY_ITSELF
    brief = {"url": secret(webhook.url("brief")), "burst": 2, "digest_every": "1s"}
    daemon.start(routed(board, hook=hook, mail=post, brief=brief, home={"mqtt": broker.route}))
    daemon.wait_for(subscriber.entities)
    webhook.status, mail.down = 503, True
    broker.stop()
    board.offsets = {"t1": 100}
    daemon.rows(VERDICT, "t1")
    board.offsets = {"t2": 100}
    daemon.rows(f"{VERDICT} and ended_at is not null", "t1")
    daemon.rows(VERDICT, "t2")
    daemon.wait_for(lambda: daemon.journal.count("its alerts wait") == 4)
    assert "status 503" in daemon.journal
    assert "status 451" in daemon.journal
    daemon.stop(signal.SIGKILL)
    assert PASSWORD not in daemon.journal
    assert not [path for path in daemon.state.rglob("*") if path.is_file() and PASSWORD.encode() in path.read_bytes()]

    daemon.start().wait_for(lambda: "the route home fails" in daemon.journal)
    daemon.stop()
    webhook.status, mail.down = 200, False
    daemon.start().wait_for(lambda: "the route home fails" in daemon.journal)
    broker.start(broker.lasting)
    board.offsets = {}
    daemon.rows(f"{VERDICT} and ended_at is not null", "t2")
    drained(daemon)
    for titles in (webhook.titles(), [it["Subject"] for it in mail.mails]):
        for field in ("t1", "t2"):
            assert [it for it in ranged(titles) if it.endswith(field)] == [FAULT.format(field), ENDED.format(field)]
    assert webhook.titles("brief")[0].startswith("[plant] Digest: ")
    logged = {
        (it["id"], change)
        for it in query(daemon.state, "select id from verdicts where ended_at is not null")
        for change in ("opened", "ended")
    }
    daemon.wait_for(lambda: logged <= {(alert["id"], alert["change"]) for alert in subscriber.alerts()})
    assert sum(alert["fault"] == "out of range" for alert in subscriber.alerts()) == 4


def test_a_hanging_receiver_delays_nothing_and_a_full_disk_stops_no_alert(daemon, board, webhook, secret):
    stuck, sound = {"url": secret(webhook.url("hang")), "timeout": "10m"}, {"url": secret(webhook.url())} | BY_ITSELF
    daemon.start(routed(board, stuck=stuck, sound=sound))
    board.offsets = {"t1": 100}
    daemon.wait_for(lambda: "hang" in webhook.attempts and FAULT.format("t1") in webhook.titles())
    unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, unlimited[1]))  # every write to a file now fails
    daemon.wait_for(lambda: "the disk is full" in daemon.journal)
    board.offsets = {"t1": 100, "t2": 100}
    daemon.wait_for(lambda: FAULT.format("t2") in webhook.titles())
    assert not query(daemon.state, VERDICT, "t2")
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
    (verdict,) = daemon.rows(VERDICT, "t2")
    assert {"route": "stuck"} in query(
        daemon.state, "select route from _outbox where verdict ->> 'id' = ?", verdict["id"]
    )
    assert webhook.attempts.count("hang") == 1
    pid = daemon.process.pid
    workers = [child for task in Path(f"/proc/{pid}/task").iterdir() for child in _children(task)]
    assert daemon.stop() == 0
    assert workers
    assert not [child for child in workers if is_alive(child)]


def _children(task):
    try:
        return (task / "children").read_text().split()
    except OSError:  # the thread has ended
        return []


def test_a_reload_changes_routes_and_status_tells_of_a_failing_one(daemon, board, webhook, secret):
    first, second = ({"url": secret(webhook.url(path))} | BY_ITSELF for path in ("first", "second"))
    daemon.start(routed(board, first=first, events=second | {"kinds": "EA"}))
    board.offsets = {"t1": 100}
    daemon.wait_for(lambda: ranged(webhook.titles("first")))
    drained(daemon)
    assert not webhook.taken("second")
    daemon.reload(routed(board, first={"url": {"env": "NOT_SET"}}))
    daemon.wait_for(lambda: "alerts.routes.first.url: the environment has no NOT_SET" in daemon.journal)
    daemon.reload(routed(board, second=second, typo={"url": secret(f"jsno://{PASSWORD}")}))
    daemon.wait_for(lambda: ranged(webhook.titles("second")))
    board.offsets = {}
    daemon.wait_for(lambda: len(ranged(webhook.titles("second"))) == 2)
    assert ranged(webhook.titles("second")) == [FAULT.format("t1"), ENDED.format("t1")]
    assert ranged(webhook.titles("first")) == [FAULT.format("t1")]
    daemon.status(lambda it: it.warnings and it.counters["alerts_delivered"])
    assert "the alert route typo fails (Apprise does not understand the URL" in daemon.run("status").stdout


def test_mute_and_home_assistant(daemon, board, broker, subscriber):
    daemon.start(routed(board, home={"mqtt": broker.route, "kinds": ["EA", "SDA"]}))
    calm = dict.fromkeys(["Event", "Sensor fault", *(f"board.{field}" for field in board.fields)], "unknown")
    daemon.wait_for(lambda: subscriber.entities() == calm)
    daemon.stores_until(time.time())
    daemon.wait_for(lambda: subscriber.entities("sensor").get("board.t1 state") == "learning")
    assert [it["sensor"] for it in json.loads(daemon.run("mute", "board.t1", "--json").stdout)] == ["board.t1"]
    board.offsets = {"t1": 100}
    daemon.rows(VERDICT, "t1")
    board.offsets = {"t1": 100, "t2": 100}
    daemon.wait_for(lambda: subscriber.entities() == calm | {"Sensor fault": "ON", "board.t2": "ON"})
    assert ["board.t1"] not in [alert["sensors"] for alert in subscriber.alerts()]
    assert "No sensor is muted" in daemon.run("mute", "board.*", "--off").stdout
    daemon.wait_for(lambda: ["board.t1"] in [alert["sensors"] for alert in subscriber.alerts()])
    daemon.stop(signal.SIGKILL)
    wait_for(lambda: set(subscriber.entities().values()) == {"unavailable"})
    board.fields, board.offsets = board.fields[:-1], {}
    del calm["board.t6"]
    daemon.start(routed(board, home={"mqtt": broker.route, "kinds": ["EA", "SDA"]}))
    daemon.wait_for(lambda: subscriber.entities() == calm)
    daemon.stop()
    wait_for(lambda: set(subscriber.entities().values()) == {"unavailable"})


def test_a_replay_sends_nothing(daemon, board, webhook, secret, tmp_path):
    daemon.configure(routed(board, hook={"url": secret(webhook.url())}, absent={"url": {"env": "NOT_SET"}}))
    file = write_recording(
        tmp_path / "room.csv", int(1.7e9 / PERIOD), 100, lambda row, x: x + np.eye(len(x))[0] * 100 * (row > 50)
    )
    done = iotcad("replay", file, "--config", daemon.config, "--state", daemon.state)
    assert "no model was trained" in done.stderr
    assert query(daemon.state, VERDICT, "t1")
    assert (webhook.attempts, query(daemon.state, "select * from _outbox")) == ([], [])


def test_a_missing_secret_stops_the_start(daemon, board):
    daemon.configure(routed(board, hook={"url": {"env": "NOT_SET"}}))
    refused = daemon.run("run", "--config", daemon.config)
    assert (refused.returncode, "alerts.routes.hook.url" in refused.stderr, daemon.state.exists()) == (2, True, False)
