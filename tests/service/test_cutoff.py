"""`replay` and `Detector` score the same rows and train at the same one, wherever the history ends."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from iotcad.cli import main
from iotcad.detector.frames import readings_of
from iotcad.detector.session import Session
from iotcad.service.node import Node
from iotcad.service.replay import Replay

ROWS, SPLIT = 340, 320


@pytest.fixture
def trace(monkeypatch):
    """Records each row and the time of the first training, in place of scoring and training."""
    seen = []

    def run(node, times, values):
        node.last_row = float(times[-1])
        seen.extend(zip(times.tolist(), np.nan_to_num(values, nan=-1).tolist(), strict=True))

    def train_now(replay, now):
        replay._score_block()
        seen.append((now, "training"))

    monkeypatch.setattr(Node, "run", run)
    monkeypatch.setattr(Replay, "_train_now", train_now)
    return seen


def two_devices(offsets, missing):
    """Each device reports once a minute, at its own offset in seconds."""
    rows, start = np.setdiff1d(np.arange(ROWS), missing), pd.Timestamp("2026-03-01", tz="UTC")
    times = [start + pd.to_timedelta(60 * rows + offset, "s") for offset in offsets]
    return pd.DataFrame({name: pd.Series(rows * 1.0, own) for name, own in zip("ab", times, strict=True)})


@pytest.mark.parametrize(
    ("offsets", "missing", "second"),
    [
        pytest.param((0, 0), [], 0, id="on the grid"),
        pytest.param((10, 40), [], 20, id="between the readings of a row"),
        pytest.param((10, 40), [], 60, id="at the end of a row"),
        pytest.param((10, 40), [SPLIT - 1], 20, id="after an empty row"),
        pytest.param((0, 0), [SPLIT - 1, SPLIT], 0, id="in a short outage"),
    ],
)
def test_both_see_the_same_rows(trace, tmp_path, offsets, missing, second):
    readings = two_devices(offsets, missing)
    readings.to_csv(tmp_path / "all.csv", index_label="time")
    until = pd.Timestamp("2026-03-01", tz="UTC") + pd.Timedelta(minutes=SPLIT, seconds=second)
    with pytest.raises(SystemExit):
        main(["replay", str(tmp_path / "all.csv"), "--train-until", until.isoformat()])
    replayed = trace.copy()
    trace.clear()
    with closing(Session.fit(readings_of(readings[readings.index <= until]), {})) as session:
        session.play(readings_of(readings[readings.index > until]))
    assert len(replayed) == ROWS + 1
    assert trace == replayed
