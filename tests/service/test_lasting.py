"""What lasts over retrains and restarts, through real processes: one replay, then others that go on in its state."""

import json

import numpy as np
import pytest

from iotcad.store.times import iso
from tests.service.rig import iotcad, query, room

FIRST, MINUTE = 28_000_000, 60.0
PLACES = ("freezer", "chest", "hall")
NAMES = [*(f"{place}.{probe}" for place in PLACES for probe in range(4)), "constant"]
TRAINED, RETRAINED, RESTARTS, END = 700, 1520, (1580, 1660), 1700  # rows


def site(row):
    freezer, chest, hall = (room(row + 5000 * place, 4) for place in range(len(PLACES)))
    freezer, chest = freezer - 38, chest - 38
    freezer[0] += 14 * (row >= 760)
    chest += 14 * (row >= 860)
    # It swings by half on its way up, so wherever the limit lies, it crosses back and forth for a long time.
    hall[0] += max(row - RETRAINED, 0) / 60 * (1 + 0.5 * np.sin(row / 2))
    return [*freezer, *chest, *hall, 20.0 if row < 960 else 20.0625]


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lasting")
    ranges = "sensors: {" + ", ".join(f"chest.{probe}: {{range: [-30, -10]}}" for probe in range(4)) + "}"
    training = "training: {partial_every: 4h, full_every: 13h, on_growth: off}"
    (folder / "config.yaml").write_text(f"new_normal_after: 2h\n{ranges}\n{training}")
    for first, last in zip((0, *RESTARTS), (*RESTARTS, END), strict=True):
        lines = [
            ",".join([iso((FIRST + row) * MINUTE), *(f"{x:.4f}" for x in site(row))]) for row in range(first, last)
        ]
        (folder / "part.csv").write_text("\n".join([",".join(["time", *NAMES]), *lines, ""]))
        until = [] if first else ["--train-until", iso((FIRST + TRAINED) * MINUTE)]
        done = iotcad("replay", "part.csv", "--config", "config.yaml", "--state", "state", *until, cwd=folder)
        assert done.returncode == 0, done.stderr
    return folder / "state"


def naming(state, sensor):
    return query(state, "select v.* from verdicts v join verdict_sensors s on s.verdict = id where sensor = ?", sensor)


def test_a_probe_that_stays_warm_stays_one_open_fault_over_three_retrains(state):
    (fault,) = naming(state, "freezer.0")
    assert (fault["kind"], json.loads(fault["sensors"]), fault["ended_at"]) == ("SDA", ["freezer.0"], None)
    since = query(state, "select kind from trainings where outcome = 'ok' and started_at > ?", fault["detected_at"])
    assert [training["kind"] for training in since] == ["partial", "partial", "partial", "full"]


@pytest.mark.parametrize("probe", range(4))
def test_a_whole_freezer_outside_its_range_never_becomes_normal(state, probe):
    assert [verdict["ended_at"] for verdict in naming(state, f"chest.{probe}")] == [None]


def test_a_constant_sensor_that_moves_by_its_last_bit_draws_no_verdict(state):
    assert naming(state, "constant") == []
    assert query(state, "select id from verdicts where not abs(score) < 1e100 or score is null") == []


def test_a_score_that_hovers_at_the_limit_over_restarts_is_one_fault_that_never_recovers(state):
    *earlier, fault = sorted(naming(state, "hall.0"), key=lambda verdict: verdict["id"])
    assert (fault["kind"], fault["ended_at"]) == ("SDA", None)
    assert fault["detected_at"] < iso((FIRST + RESTARTS[-1]) * MINUTE)
    assert [(verdict["kind"], verdict["ending"]) for verdict in earlier] in ([], [("UNDETERMINED", "superseded")])
