import json
import shutil

import numpy as np
import pytest

from iotcad.detect.models.model import Model
from iotcad.store import generations
from iotcad.store.db import database
from iotcad.store.queries import overview
from iotcad.store.times import iso
from iotcad.store.timeseries import series
from iotcad.web import band
from tests.service.rig import FIELDS, PERIOD, iotcad, query, write_recording

FIRST, MINUTE = 28_000_000, 60.0  # a row's number, and the period
UNTIL = iso((FIRST + 799) * MINUTE)
VERDICTS = "select id, kind, sensors, started_at, detected_at, ended_at, score, explanation from verdicts"


def incidents(row, values):
    """One sensor lies, then the room warms; later the last sensor starts, which a file cut short cannot know."""
    values[1] += 5 * (850 <= row < 880)
    values += 5 * (1000 <= row < 1030)
    values[-1] = values[-1] if row >= 1250 else np.nan
    return values


def replayed(folder, rows):
    recording = write_recording(folder / f"{rows}.csv", FIRST, rows, incidents, MINUTE)
    (folder / "config.yaml").write_text("training: {partial_every: 5h}")
    done = iotcad(
        "replay", recording, "--train-until", UNTIL, "--state", folder / str(rows), "--config", folder / "config.yaml"
    )
    assert (done.returncode, done.stderr) == (0, "")
    return folder / str(rows), done.stdout


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("whole"), 1300)


def test_it_tells_the_fault_from_the_event_and_sums_up(whole):
    state, summary = whole
    fault, event = query(state, VERDICTS)
    assert (fault["kind"], json.loads(fault["sensors"]), event["kind"]) == ("SDA", ["board.t2"], "EA")
    assert "1,300 rows of 1 min from 6 sensors" in summary
    assert "2 verdicts: 1 EA (real events), 1 SDA (faulty sensors)" in summary
    assert query(state, "select count(*) n from readings") == [{"n": 1300 * 5 + 50}]


def test_it_trains_at_the_given_time_and_then_on_the_schedule(whole):
    assert query(whole[0], "select started_at, kind, trigger, outcome from trainings") == [
        {"started_at": UNTIL, "kind": "full", "trigger": "train-until", "outcome": "ok"},
        {"started_at": iso((FIRST + 1099) * MINUTE), "kind": "partial", "trigger": "schedule", "outcome": "ok"},
    ]


def test_the_expected_band_holds_healthy_readings_and_ignores_a_faulty_predictor(whole):
    def outside(name):
        with database.read(whole[0]) as db:
            found = series.of(db, name, (FIRST + 800) * MINUTE, (FIRST + 949) * MINUTE, 500)
            expected = band.of(db, whole[0], overview.liveness(db, whole[0]), name, found, 500)
        return ~((found.values >= expected.low) & (found.values <= expected.high)), found.values - expected.values

    (liar, _), (_, misses) = outside("board.t2"), outside("board.t1")
    assert liar[50:80].all() and liar[:50].mean() < 0.1
    assert np.abs(misses).max() < 0.5


def test_hints_reach_a_replay_and_an_impossible_value_needs_no_model(tmp_path):
    def odd(row, values):
        values[0] += 10 * (row == 20)
        values[1] = -300 if row < 5 else values[1]
        return values

    hints = "sensors: {board.t1: {max_rate: 0.05, peers: [board.t3, t4]}, board.t2: {unit: °C}}"
    (config := tmp_path / "config.yaml").write_text(hints, encoding="utf-8")
    done = iotcad("replay", write_recording(tmp_path / "a.csv", FIRST, 60, odd, MINUTE), "--config", config, "--json")
    found = {(it["kind"], *it["sensors"], it["started_at"]) for it in json.loads(done.stdout)["verdicts"]}
    assert found == {("SDA", "board.t2", iso(FIRST * MINUTE)), ("SDA", "board.t1", iso((FIRST + 20) * MINUTE))}
    assert "list 't4', which is no other sensor" in done.stderr


def test_a_file_cut_short_gives_the_same_verdicts_and_models(whole, tmp_path):
    state, _ = replayed(tmp_path, 1200)
    assert query(state, VERDICTS) == query(whole[0], VERDICTS)
    reports = "select report from trainings"
    assert query(state, reports) == query(whole[0], reports)


def test_the_same_state_refuses_the_same_file_and_goes_on_with_a_later_one(trained, tmp_path):
    state = shutil.copytree(trained.state, tmp_path / "state")
    again = iotcad("replay", write_recording(tmp_path / "a.csv", trained.last_row - 99, 100), "--state", state)
    assert (again.returncode, "has already scored everything" in again.stderr) == (2, True)

    def lie(row, values):
        return values + 5 * (np.arange(len(FIELDS)) == 3) * (row > 150)

    later = write_recording(tmp_path / "b.csv", trained.last_row - 99, 200, lie)
    summary = json.loads(iotcad("replay", later, "--state", state, "--json").stdout)
    assert (summary["period"], summary["rows"], summary["skipped_rows"], summary["trainings"]) == (PERIOD, 100, 100, [])
    assert [(it["kind"], it["sensors"], it["model"]) for it in summary["verdicts"]] == [("SDA", ["board.t4"], 1)]


def test_a_verdict_ends_as_removed_when_a_later_file_lacks_its_sensor(tmp_path):
    (tmp_path / "config.yaml").write_text("sensors: {old: {range: [0, 50]}}")
    for name, first in (("old", 0), ("new", 20)):
        rows = [f"{iso((FIRST + row) * MINUTE)},{row % 7},{400 + row}" for row in range(first, first + 20)]
        (tmp_path / "readings.csv").write_text("\n".join([f"time,other,{name}", *rows]))
        options = "--state", tmp_path / "state", "--config", tmp_path / "config.yaml"
        assert "the recording has 20" in iotcad("replay", tmp_path / "readings.csv", *options).stderr
    assert query(tmp_path / "state", "select ending, ended_at from verdicts") == [
        {"ending": "removed", "ended_at": iso((FIRST + 20) * MINUTE)}
    ]


def test_without_a_state_it_leaves_nothing_and_says_when_it_learned_nothing(tmp_path, monkeypatch):
    recording = write_recording(tmp_path / "short.csv", FIRST, 100, period=MINUTE)
    for name in ("IOTCAD_STATE", "TMPDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    done = iotcad("replay", recording, cwd=tmp_path)
    assert done.returncode == 1 and "no model was trained" in done.stderr and "needs 720 rows" in done.stderr
    assert list(tmp_path.iterdir()) == [recording]


def test_a_report_is_written_also_without_a_model_and_never_over_a_recording(tmp_path):
    recording = write_recording(tmp_path / "short.csv", FIRST, 100, period=MINUTE)
    assert iotcad("replay", recording, "--report", recording).returncode == 2
    iotcad("replay", recording, "--report", tmp_path / "out.html", "--timezone", "+02:00")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "No model was trained" in page and "short.csv" in page and "UTC+02:00" in page


@pytest.mark.parametrize(("until", "problem"), [("soon", "is not a time"), (iso(FIRST * MINUTE), "needs 300 rows")])
def test_a_bad_train_until_is_a_usage_error(tmp_path, until, problem):
    recording = write_recording(tmp_path / "short.csv", FIRST, 100, period=MINUTE)
    done = iotcad("replay", recording, "--train-until", until, "--state", tmp_path / "state")
    assert (done.returncode, problem in done.stderr) == (2, True)
    assert not (tmp_path / "state").exists()


def test_the_configs_isolation_forest_and_judge_reach_the_generation(tmp_path):
    (config := tmp_path / "config.yaml").write_text("model: {iforest: true, judge: f-theta}")
    recording = write_recording(tmp_path / "room.csv", FIRST, 820, period=MINUTE)
    done = iotcad("replay", recording, "--train-until", UNTIL, "--state", tmp_path, "--config", config)
    assert done.returncode == 0, done.stderr
    assert generations.load(tmp_path, Model.from_files).model.sensor_forest
    assert "too few labels for the f-theta filter" in query(tmp_path, "select detail from trainings")[0]["detail"]
