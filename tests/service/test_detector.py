"""`iotcad.Detector`, against `iotcad replay` on the same rows."""

import doctest
import gc
import json
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import iotcad.detector
from iotcad import Detector, IotcadError
from iotcad.service.node import Node
from tests.service.rig import iotcad as command
from tests.service.rig import query

FITTED = 800  # rows


@pytest.fixture(scope="module")
def example():
    """The names that the docstring's example leaves, with the detector that it fitted."""
    fitted = []

    class Kept(Detector):
        def fit(self, history):
            fitted.append(super().fit(history))
            return self

    (test,) = doctest.DocTestFinder(recurse=False).find(Detector, globs={"Detector": Kept}, module=iotcad.detector)
    outcome = doctest.DocTestRunner().run(test, clear_globs=False)
    return test.globs | {"outcome": outcome, "detector": fitted[0]}


@pytest.fixture(scope="module")
def detector(example):
    return example["detector"]


@pytest.fixture(scope="module")
def later(example):
    """A fault that ends, an event, a short and a long outage, a dropout, and a sensor that starts late."""
    rows = example["readings"][FITTED:].copy()
    rows.loc["2026-03-01 15:00":, "b"] -= 5
    rows.iloc[20:35, 1] += 5
    rows.iloc[80:100] += 6
    rows.iloc[130:134] = rows.iloc[140:155] = rows.iloc[170:, 3] = np.nan
    return rows.assign(e=rows["a"].iloc[160:])


@pytest.fixture(scope="module")
def verdicts(detector, later):
    return detector.detect(later)


def stream(detector, rows):
    changes = [verdict for time, row in rows.iterrows() for verdict in detector.update(time, row.dropna())]
    return list({verdict["id"]: verdict for verdict in changes}.values())


def records(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def test_the_example_in_the_docstring(example):
    assert (example["outcome"].failed, example["outcome"].attempted) == (0, 8)


def test_it_gives_the_verdicts_of_replay(example, later, verdicts, tmp_path):
    history = example["readings"][:FITTED]
    pd.concat([history, later]).to_csv(tmp_path / "all.csv", index_label="time")
    until = history.index[-1].isoformat()
    done = command("replay", tmp_path / "all.csv", "--train-until", until, "--state", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    times = {
        name: verdicts[name].dt.strftime("%Y-%m-%dT%H:%M:%SZ") for name in verdicts.columns if name.endswith("_at")
    }
    assert records(verdicts.assign(**times)) == json.loads(done.stdout)["verdicts"]
    assert list(verdicts.columns) == list(query(tmp_path, "select * from verdicts")[0])
    assert {"EA", "SDA"} <= set(verdicts["kind"]) and "dropout" in set(verdicts["fault"])


def test_detect_leaves_the_detector_as_it_was_and_takes_any_zone_and_order(detector, later, verdicts):
    pd.testing.assert_frame_equal(detector.detect(later.tz_localize("UTC").tz_convert("Asia/Tokyo")[::-1]), verdicts)
    assert detector.detect(later[:0]).dtypes.equals(verdicts.dtypes)


def test_a_loaded_detector_gives_the_same_row_by_row(detector, later, verdicts, tmp_path):
    detector.save(tmp_path / "saved")
    assert stream(Detector.load(tmp_path / "saved"), later) == records(verdicts)


def test_an_open_incident_outlasts_saving_and_loading(detector, later, tmp_path):
    detector.save(tmp_path / "fitted")
    running = Detector.load(tmp_path / "fitted")
    (opened,) = stream(running, later[:30])
    running.save(tmp_path / "running")
    assert query(tmp_path / "running", "select count(*) n from readings") == [{"n": 4 * (FITTED + 30)}]
    for going_on in (running, Detector.load(tmp_path / "running")):
        (ended,) = records(going_on.detect(later[30:75]))
        assert (ended["id"], ended["started_at"], ended["ending"]) == (opened["id"], opened["started_at"], "recovered")


def test_it_cleans_up_after_itself(detector, tmp_path, monkeypatch):
    detector.save(tmp_path / "saved")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    loaded = Detector.load(tmp_path / "saved")
    assert len(list(scratch.iterdir())) == 1
    del loaded
    gc.collect()
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("call", "problem"),
    [
        (lambda it, rows: Detector().detect(rows), "call fit first"),
        (lambda it, rows: Detector().fit(rows), "spans 200 rows of 1 min, and training needs 300"),
        (lambda it, rows: Detector(period=timedelta(minutes=10)).fit(rows), "rows of 10 min"),
        (lambda it, rows: Detector().fit(rows * np.nan), "no readings"),
        (lambda it, rows: Detector(sensors={"a": {"rnage": [0, 1]}}), "did you mean range"),
        (lambda it, rows: Detector.load(Path(__file__).parent), "there is no iotcad.db"),
        (lambda it, rows: it.detect(rows.to_numpy()), "expected a DataFrame"),
        (lambda it, rows: it.detect(rows.reset_index()), "index must hold times"),
        (lambda it, rows: it.detect(rows.assign(note="dry")), "'note' does not hold numbers"),
        (lambda it, rows: it.detect(rows.assign(at=rows.index)), "'at' does not hold numbers"),
        (lambda it, rows: it.detect(rows[["a", "a"]]), "2 columns are named 'a'"),
        (lambda it, rows: it.detect(rows.shift(-1, freq="min")), "is not after 2026-03-01T13:19:00Z"),
        (lambda it, rows: it.update("soon", {"a": 1}), "'soon' is not a time"),
        (lambda it, rows: it.update(rows.index[0], {"a": "warm"}), "'a' is not a number"),
        (lambda it, rows: it.save(Path(__file__).parent), "overwrites nothing"),
    ],
)
def test_bad_input_is_refused_with_its_cause(detector, later, call, problem):
    with pytest.raises(IotcadError, match=problem):
        call(detector, later)


def test_neither_the_package_nor_the_daemon_imports_pandas():
    code = "import sys, iotcad; assert 'numpy' not in sys.modules; import iotcad.service.daemon.live, iotcad.web.app; "
    subprocess.run([sys.executable, "-c", code + "iotcad.Detector(); assert 'pandas' not in sys.modules"], check=True)


def test_a_history_that_ends_within_a_row_gives_the_verdicts_of_replay(example, later, tmp_path):
    readings = pd.concat([example["readings"][:FITTED], later[:60]]).shift(freq="20s")
    readings.to_csv(tmp_path / "all.csv", index_label="time")
    done = command("replay", tmp_path / "all.csv", "--train-until", readings.index[FITTED - 1].isoformat(), "--json")
    replayed = [(verdict["sensors"], verdict["score"]) for verdict in json.loads(done.stdout)["verdicts"]]
    found = Detector().fit(readings[:FITTED]).detect(readings[FITTED:])
    assert replayed and list(zip(found["sensors"], found["score"], strict=True)) == replayed


def test_detect_scores_only_the_rows_that_it_is_given(detector, later, monkeypatch):
    scored, run = [], Node.run
    monkeypatch.setattr(Node, "run", lambda node, times, values: scored.extend(times) or run(node, times, values))
    detector.detect(later[:10])
    assert len(scored) == 10


def test_as_a_library_it_prints_nothing():
    code = (
        "import iotcad, numpy as np, pandas as pd; times = pd.date_range('2026-03-01', periods=500, freq='min'); "
        "lone = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), times); "
        "assert set(iotcad.Detector().clean(lone).coverage['judged']) == {'alone'}; iotcad.Detector().fit(lone)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
