"""The real daemon process, on a pseudo-terminal."""

import json
import signal
import socket
import time
from pathlib import Path
from urllib.request import Request, urlopen

from tests.ingest.rig import free_port
from tests.service.rig import FIELDS, PERIOD, query, write_recording

OPEN = "select * from verdicts where ended_at is null and kind = ? and coalesce(fault, '') != 'dropout'"


def test_it_learns_tells_a_fault_from_an_event_takes_a_new_sensor_and_stops(daemon, board):
    training = {"learn_for": 500 * PERIOD}
    daemon.start(board.config(training=training))
    learning = daemon.status(lambda it: it.learning and it.learning.seconds_left).learning
    assert 0 < learning.rows < learning.needed == 500
    assert any(notice.startswith("STATUS=learning") for notice in daemon.heard())
    daemon.status(lambda it: it.generation == 1)

    board.offsets = {"t2": 5}
    (fault,) = daemon.rows(OPEN, "SDA")
    assert json.loads(fault["sensors"]) == ["board.t2"]
    board.offsets = {}
    daemon.rows("select 1 from verdicts where id = ? and ended_at is not null", fault["id"])

    board.fields = (*FIELDS, "t7")
    daemon.reload(board.config(training=training))
    board.offsets = dict.fromkeys(FIELDS, 5)
    (event,) = daemon.rows(OPEN, "EA")  # while the new sensor is still being learned
    assert event["model"] == 1
    assert len(json.loads(event["sensors"])) > len(FIELDS) / 2
    board.offsets = {}

    daemon.rows("select 1 from clusters where sensor = 'board.t7' and model = 2")
    daemon.rows("select 1 from trainings where model = 2 and outcome = 'ok'")
    done = query(daemon.state, "select kind, trigger from trainings where outcome = 'ok'")
    assert done == [{"kind": "full", "trigger": "first"}, {"kind": "full", "trigger": "sensors added"}]
    loaded = Path(f"/proc/{daemon.process.pid}/maps").read_text()
    assert not [name for name in ("/tensorflow/", "/pandas/", "/scipy/", "/sklearn/") if name in loaded]

    assert daemon.stop() == 0
    assert {"WATCHDOG=1", "RELOADING=1", "STOPPING=1"} <= set(daemon.heard())
    assert f"verdict {fault['id']}: SDA" in daemon.journal
    assert "Traceback" not in daemon.journal
    assert "tensorflow" not in daemon.journal.lower()


def test_while_learning_it_reports_dropouts_and_values_out_of_range(daemon, board):
    daemon.start(board.config(training={"learn_for": "1h"})).stores_until(time.time() + 40 * PERIOD)
    board.fields, board.offsets = FIELDS[:-1], {"t1": 100}
    for sensor, fault in (("board.t1", "out of range"), ("board.t6", "dropout")):
        daemon.rows("select 1 from verdicts where sensors = json_array(?) and fault = ?", sensor, fault)
    assert daemon.status().generation is None


def test_a_bad_edit_leaves_the_running_config_in_force(trained_daemon, board):
    trained_daemon.start(board.config())
    trained_daemon.reload(board.config(sensitivty=2))
    (warning,) = trained_daemon.status(lambda it: it.warnings).warnings
    assert "sensitivty: unknown key; did you mean sensitivity?" in warning
    trained_daemon.stores_until(time.time())
    trained_daemon.config.write_text("")
    trained_daemon.reload()
    trained_daemon.status(lambda it: "it has no sources" in it.warnings[0] and it.sources)
    trained_daemon.reload(board.config(sensitivity=2))
    assert trained_daemon.status(lambda it: not it.warnings).generation == 1


def test_a_new_period_sets_the_model_aside_until_the_old_one_returns(trained_daemon, board):
    trained_daemon.start(board.config())
    trained_daemon.reload(board.config(period=10))
    status = trained_daemon.status(lambda it: it.period == 10)
    assert status.generation is None
    assert status.learning
    trained_daemon.reload(board.config())
    assert trained_daemon.status(lambda it: it.period == PERIOD).generation == 1


def test_removing_a_sensor_retrains_while_the_others_stay_watched(trained_daemon, board, mishap):
    mishap("trainer", "hang")
    trained_daemon.start(board.config()).stores_until(time.time() + 40 * PERIOD)
    board.fields = FIELDS[:-1]
    trained_daemon.reload(board.config())
    trained_daemon.rows("select 1 from trainings where trigger = 'sensors removed' and outcome = 'running'")
    board.offsets = {"t2": 5}
    assert json.loads(trained_daemon.rows(OPEN, "SDA")[0]["sensors"]) == ["board.t2"]


def test_the_schedule_runs_partial_and_full_retrains(trained_daemon, board, mishap):
    mishap("trainer", "ok")
    trained_daemon.start(board.config(training={"partial_every": "1s"}))
    trained_daemon.rows("select 1 from trainings where kind = 'partial' and outcome = 'ok' and trigger = 'schedule'")
    trained_daemon.reload(board.config(training={"partial_every": "1s", "full_every": "4s"}))
    trained_daemon.rows(
        "select 1 from trainings p, trainings f where p.kind = 'partial' and f.kind = 'full' and f.id > p.id"
        " and p.outcome = 'ok' and f.outcome = 'ok' and f.trigger = 'schedule'"
    )
    trained_daemon.stop()
    assert len(list((trained_daemon.state / "models").glob("[0-9]*"))) <= 3


def test_history_imported_from_long_ago_is_trained_on_at_once(daemon, board, mishap, tmp_path):
    mishap("trainer", "hang")
    daemon.start(board.config(training={"learn_for": 2000 * PERIOD}))
    recording = write_recording(tmp_path / "old.csv", int((time.time() - 30 * 86400) / PERIOD), 2500)
    assert daemon.run("import", recording).returncode == 0
    daemon.status(lambda it: it.training and it.training.stage == "pretending")
    assert "full training (first) starts on 2500 rows" in daemon.journal


def test_accept_ends_a_verdict_and_the_new_level_draws_no_other(trained_daemon, board):
    trained_daemon.start(board.config()).stores_until(time.time() + 40 * PERIOD)
    board.offsets = {"t3": 5}
    (fault,) = trained_daemon.rows(OPEN, "SDA")
    # By its id: after a stall of the machine, a short event may name the sensor too.
    assert trained_daemon.run("accept", fault["id"]).returncode == 0
    assert query(trained_daemon.state, "select ending from verdicts where id = ?", fault["id"]) == [
        {"ending": "accepted"}
    ]
    retrained = "select kind from trainings where trigger = 'accept' and outcome = 'ok'"
    assert trained_daemon.rows(retrained) == [{"kind": "partial"}]
    trained_daemon.stores_until(time.time() + 160 * PERIOD)
    assert (
        query(
            trained_daemon.state,
            "select * from verdicts where kind = 'SDA' and fault != 'dropout' and id > ?",
            fault["id"],
        )
        == []
    )
    for word, status, problem in ((fault["id"], 1, "already ended"), (999, 1, "no verdict 999"), ("x", 2, "neither")):
        refused = trained_daemon.run("accept", word)
        assert (refused.returncode, problem in refused.stderr) == (status, True)


def test_bad_readings_are_counted_and_poison_nothing(trained_daemon, board):
    trained_daemon.start(board.config({"discover": True, "max_sensors": 20})).stores_until(time.time() + 40 * PERIOD)
    now = time.time()
    for line in (f"at={now - 600:.3f} t1=55", f"at={now + 86400:.3f} t1=55", f"at={now:.3f} t1=1e300"):
        board.say(line)
    for number in range(200):
        board.say(f"at={now:.3f} n{number}=1")
    trained_daemon.stores_until(time.time() + 40 * PERIOD)
    status = trained_daemon.status(lambda it: it.counters["late"])
    counters = status.sources[0].counters
    assert (status.counters["late"], counters["rejected: from the future"], counters["rejected: too large"]) == (
        1,
        1,
        1,
    )
    assert counters["rejected"] > 100
    assert query(trained_daemon.state, "select count(*) n from sensors where watched") == [{"n": len(FIELDS)}]
    # A stall of the machine can look like a dropout, or like a jump of all sensors. The bad readings are t1's alone.
    assert query(trained_daemon.state, "select * from verdicts where kind != 'EA' and fault is not 'dropout'") == []
    assert query(trained_daemon.state, "select count(*) n from trainings") == [{"n": 1}]


def test_a_taken_port_costs_the_dashboard_but_not_detection(daemon, board):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        daemon.start(board.config(web={"listen": f"127.0.0.1:{taken.getsockname()[1]}"}))
        assert "another program has that port" in daemon.status(lambda it: it.warnings).warnings[0]
        daemon.stores_until(time.time())
    daemon.reload()
    with urlopen(daemon.url, timeout=60) as page:
        assert b"iotcad" in page.read()


def test_a_bad_config_exits_2_and_leaves_no_state(daemon):
    daemon.start({"sources": {"a": {"driver": "serial"}}}, wait=False).process.wait()
    assert daemon.stop() == 2
    assert "sources.a.port: this is required" in daemon.journal
    assert not daemon.state.exists()


def test_ctrl_c_stops_it_cleanly_with_every_reading_stored(daemon, board):
    daemon.start(board.config()).stores_until(time.time())
    assert daemon.stop(signal.SIGINT) == 0
    status = json.loads(query(daemon.state, "select value from _notes where key = 'status'")[0]["value"])
    assert query(daemon.state, "select count(*) n from readings") == [
        {"n": status["sources"][0]["counters"]["readings"]}
    ]


def test_the_journal_status_and_dashboard_tell_of_a_source_that_stores_nothing(daemon):
    address = f"127.0.0.1:{free_port()}"

    def post(body):
        urlopen(Request(f"http://{address}/", json.dumps(body).encode())).close()

    daemon.start({"sources": {"shed": {"driver": "http", "listen": address}}})
    daemon.status(lambda it: it.sources and it.sources[0].state == "up")
    post({"t": "<b>mild"})
    daemon.status(lambda it: it.warnings)
    said = "shed receives data but stores none"
    assert said in daemon.run("status").stdout and daemon.journal.count(said) == 1
    with urlopen(daemon.url) as page:
        assert said in (text := page.read().decode()) and "&lt;b&gt;mild" in text
    post({"t": 1})
    daemon.status(lambda it: not it.warnings)
