"""kill -9 at a chosen kind of moment, and all that must hold afterwards. The soak benchmark uses it too."""

import json
import signal
import time
from collections import Counter
from itertools import pairwise

from iotcad.detect.models.model import Model
from iotcad.store import generations
from iotcad.store.writing import inbox
from tests.service.rig import PERIOD, is_alive, query, wait_for

MOMENTS = ("ingest", "start", "training", "swap")
LIAR = "board.t2"  # lies throughout, so that one incident must stay open
FLICKER = "t5"  # leaves its range now and then, so that verdicts are being written

_VERDICTS = "select id, kind, sensors, fault, detected_at, ended_at from _incidents"


def begin(daemon, board):
    """Starts the daemon and the lie, and returns the incident's id."""
    daemon.start(board.config()).stores_until(time.time() + 40 * PERIOD)
    board.offsets = {LIAR.removeprefix("board."): 5}
    return daemon.rows("select id from verdicts where sensors = json_array(?) and ended_at is null", LIAR)[0]["id"]


def kill_and_check(daemon, board, moment, random, incident):
    """Takes a running daemon and leaves one. Returns the seconds of readings lost, and what the kill met."""
    daemon.stores_until(time.time())
    board.offsets = board.offsets | {FLICKER: random.choice([0, 100])}
    _await(daemon, moment, random)
    committed = _stored_times(daemon)
    seen, trainers, killed_at = query(daemon.state, _VERDICTS), daemon.children(), time.time()
    daemon.stop(signal.SIGKILL)
    wait_for(lambda: not any(map(is_alive, trainers)), "the trainer's end")
    assert set(committed) <= set(_stored_times(daemon)), "a committed reading was lost"
    lost = killed_at - _check_readings(daemon, board)
    met = _met(daemon, trainers)
    if moment == "start":
        daemon.start(wait=False)
        time.sleep(random.uniform(0.2, 1.5))
        daemon.stop(signal.SIGKILL)
        met = "start"

    stored = generations.numbers(daemon.state)
    for number in stored:
        assert generations.load(daemon.state, Model.from_files, number), f"generation {number} is not whole"
    assert daemon.start().status().generation >= stored[0]
    daemon.stores_until(time.time() + 10 * PERIOD)
    assert query(daemon.state, "pragma integrity_check") == [{"integrity_check": "ok"}]
    _check_verdicts(seen, query(daemon.state, _VERDICTS), incident)
    return lost, met


def _await(daemon, moment, random):
    if moment in ("ingest", "start"):
        time.sleep(random.uniform(0, 1))
        return
    models = daemon.state / generations.FOLDER
    before = set(models.iterdir())
    inbox.post(daemon.state, "retrain", {"full": random.random() < 0.5})
    if moment == "training":
        daemon.wait_for(daemon.children, "a trainer", pause=0.01)
        time.sleep(random.uniform(0, 3))
    else:  # while the generation is being written, or just after it got its number
        pattern = random.choice([f"{generations.ASIDE}*", "[0-9]*"])
        daemon.wait_for(lambda: {*models.glob(pattern), *models.glob("[0-9]*")} - before, "a generation", pause=0.001)


def _met(daemon, trainers):
    serving = query(daemon.state, "select max(model) model from clusters")[0]["model"]
    aside = list((daemon.state / generations.FOLDER).glob(f"{generations.ASIDE}*"))
    return "swap" if aside or generations.numbers(daemon.state)[0] > serving else "training" if trainers else "ingest"


def _stored_times(daemon):
    rows = query(daemon.state, "select unix_time t from readings where sensor = ? and t > ?", LIAR, daemon.started)
    return sorted(row["t"] for row in rows)


def _check_readings(daemon, board):
    """This run's readings have no hole. Returns when the last of them was sent."""
    stamps = _stored_times(daemon)
    assert all(after - before < 1.5 * PERIOD for before, after in pairwise(stamps[1:])), "a reading is missing"
    return next(sent for sent, stamp in reversed(board.sent) if stamp < stamps[-1] + PERIOD / 2)


def _check_verdicts(before, after, incident):
    now = {row["id"]: row for row in after}
    for row in before:
        assert now[row["id"]]["detected_at"] == row["detected_at"], f"verdict {row['id']} was lost"
        assert row["ended_at"] in (None, now[row["id"]]["ended_at"]), f"verdict {row['id']} ended twice"
    assert now[incident]["ended_at"] is None, "the open incident did not go on"
    named = Counter(
        (name, row["fault"] == "dropout")
        for row in after
        if row["ended_at"] is None and row["kind"] == "SDA"
        for name in json.loads(row["sensors"])
    )
    assert max(named.values()) == 1, f"a verdict is doubled: {named}"
