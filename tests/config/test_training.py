import math
from datetime import time

import pytest

from iotcad.config import load
from iotcad.errors import UsageError


def loaded(tmp_path, text):
    (tmp_path / "config.yaml").write_text(text)
    return load(tmp_path / "config.yaml")


def test_keys_mean_what_the_person_meant(tmp_path):
    config = loaded(
        tmp_path,
        "new_normal_after: never\nmodel: {epsilon: 1e-3, seed: 010, forecaster: LSTM}\n"
        "training: {full_at: 22:30, partial_every: no, full_every: 1w, on_growth: Off}\n",
    )
    assert (config.new_normal_after, config.model.epsilon, config.model.seed) == (math.inf, 0.001, 10)
    keys = config.training
    assert (keys.full_at, keys.partial_every, keys.full_every, keys.on_growth) == (
        time(22, 30),
        math.inf,
        604800,
        False,
    )


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("sensitivity: 0", "sensitivity: must be greater"),
        ("training: {full_at: 25:00}", "training.full_at: expected a time of day"),
        ("training: {partial_every: 0}", "training.partial_every: expected a length of time above 0"),
        ("training: {full_every: 9999y}", "training.full_every: expected 100 years at most"),
        ("training: {history: off}", "training.history: expected a length of time"),
        ("training: {timezone: Mars/Base}", "training.timezone: expected a time zone"),
        ("model: {forecaster: arima}", "model.forecaster: must be 'lstm'"),
    ],
)
def test_a_bad_value_is_refused_with_its_key_and_line(tmp_path, text, problem):
    with pytest.raises(UsageError, match=f"line 2: {problem}"):
        loaded(tmp_path, f"period: 1s\n{text}\n")
