import json

import pandas as pd
import pytest

from iotcad.cli import main
from tests.plant import DAMP, HEAT, readings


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
    assert ours["false_alarms_per_day"] == 0
    assert all(0 < baseline["total"]["caught"] < ours["total"]["caught"] for baseline in results.values())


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
        (["--train-until", "2030-01-01"], "nothing to judge"),
        (["--train-until", "2020-01-01"], "training needs 300"),
    ],
)
def test_bad_usage_is_named(recording, capsys, arguments, message):
    data, write = recording
    status, printed = evaluate(capsys, write(data), *arguments)
    assert status in (1, 2)
    assert message in printed
