import json

import pandas as pd
import pytest

from iotcad.cli import main
from iotcad.evaluate import trial
from tests.plant import DAMP, HEAT, TRAINED, model, readings


@pytest.fixture
def recording(tmp_path):
    history = readings()
    data = pd.DataFrame(history.values, pd.to_datetime(history.times, unit="s"), history.sensors)[[*HEAT, *DAMP]][:2400]

    def write(data):
        data.to_csv(tmp_path / "site.csv", index_label="time")
        return str(tmp_path / "site.csv")

    return data, write


def evaluate(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["evaluate", *arguments])
    captured = capsys.readouterr()
    return stopped.value.code, captured.out + captured.err


def test_planted_incidents_are_reported_beside_the_baselines(recording, capsys):
    data, write = recording
    status, printed = evaluate(capsys, write(data), "--json")
    results = json.loads(printed)["planted"]
    ours = results.pop("iotcad")
    assert status == 0
    assert ours["total"]["told_apart"] >= 0.9 * ours["total"]["planted"] > 40
    assert ours["false_alarms_per_day"] < 2  # at most one in these 20 hours, from a model with as short a history
    assert all(0 < baseline["total"]["caught"] < ours["total"]["caught"] for baseline in results.values())
    assert json.loads(printed)["lasting_faults"] == {"size": 0.75, "rows": [600, 1000], "rows_needed": 1200}
    for result in (ours, *results.values()):
        planted = {shape: it["planted"] for shape, it in result["lasting"]["by_shape"].items()}
        assert planted == {"bias": 3, "creep": 3, "gain": 3, "sluggish": 3}
        assert result["lasting"]["total"]["planted"] == 12
        assert not planted.keys() & result["by_shape"].keys()
        assert result["total"]["planted"] == sum(it["planted"] for it in result["by_shape"].values())


@pytest.mark.parametrize(
    ("rows", "lines"),
    [
        (
            3600,
            ["Lasting faults of about 1 standard deviations (0.25 of --size), each for 600 to 1,000 rows", "bias 1"],
        ),
        (3599, ["The recording is too short for lasting faults: they need 1,200 rows", "and it has 1,199."]),
    ],
)
def test_lasting_faults_are_shown_or_the_reason_why_not(tmp_path, capsys, monkeypatch, rows, lines):
    monkeypatch.setattr(trial, "MOST_TURNS", 1)
    monkeypatch.setattr(trial.Trial, "train", lambda *_: model())  # trained on the same rows, once for all tests
    history = readings()
    data = pd.DataFrame(history.values, pd.to_datetime(history.times, unit="s"), history.sensors)[:rows]
    data.to_csv(tmp_path / "site.csv", index_label="time")
    until = data.index[TRAINED - 1].isoformat()
    status, printed = evaluate(capsys, str(tmp_path / "site.csv"), "--train-until", until, "--size", "4")
    assert status == 0
    for line in (*lines, "False alarms a day"):
        assert line in " ".join(printed.split())


def test_a_label_column_is_scored_row_by_row(recording, capsys):
    data, write = recording
    data = data[:1200].assign(broken=0)
    data.iloc[800:900, [0, -1]] += [5, 1]
    status, printed = evaluate(capsys, write(data), "--labels", "Broken")
    assert status == 0
    assert next(line for line in printed.splitlines() if "iotcad" in line).split()[1:4] == ["1", "of", "1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--labels", "nothing"], "nothing"),
        (["--train-until", "2030-01-01"], "nothing to score"),
        (["--train-until", "2020-01-01"], "training needs 300"),
    ],
)
def test_bad_usage_is_named(recording, capsys, arguments, message):
    data, write = recording
    status, printed = evaluate(capsys, write(data), *arguments)
    assert status in (1, 2)
    assert message in printed
