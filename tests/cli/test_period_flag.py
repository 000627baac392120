"""`--period` on the commands that otherwise infer it."""

import json

import pytest

from tests.service.rig import iotcad, write_recording


@pytest.fixture
def recording(tmp_path):
    return write_recording(tmp_path / "room.csv", 28_000_001, 100, period=60.0)


def test_replay_prefers_the_flag_to_the_config_and_keeps_its_other_keys(recording, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text("period: 2m\nsensors: {board.t1: {range: [0, 1]}}")
    summary = json.loads(iotcad("replay", recording, "--period", "5m", "--config", config, "--json").stdout)
    assert (summary["period"], summary["rows"]) == (300, 20)
    assert [verdict["sensors"] for verdict in summary["verdicts"]] == [["board.t1"]]


def test_evaluate_counts_rows_of_the_given_period(tmp_path):
    long_enough = write_recording(tmp_path / "long.csv", 28_000_001, 1000, period=60.0)
    done = iotcad("evaluate", long_enough, "--period", "5m")
    assert done.returncode == 1 and "planting needs 200 rows" in done.stderr


@pytest.mark.parametrize(("period", "problem"), [("often", "not a length of time"), ("2d", "is not between")])
@pytest.mark.parametrize("command", ["replay", "evaluate"])
def test_a_bad_period_is_a_usage_error(recording, command, period, problem):
    done = iotcad(command, recording, "--period", period)
    assert done.returncode == 2 and problem in done.stderr
