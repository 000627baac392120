"""`iotcad clean`, and the commands that take its state folder."""

import pandas as pd
import pytest

from iotcad.cli import main
from tests.cleaning import records
from tests.cleaning.records import DRIFT, EVENT, GLITCH, OFFSET, STUCK
from tests.service.rig import query


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    records.faulty().to_csv(folder / "raw.csv")
    outputs = "--state", folder / "state", "-o", folder / "cleaned.csv", "--report", folder / "report.html"
    assert run("clean", folder / "raw.csv", *outputs) == 0
    return folder


def wide(path, column):
    return pd.read_csv(path).pivot(index="time", columns="sensor", values=column).reset_index(drop=True)


@pytest.mark.parametrize(
    ("sensor", "rows", "method"),
    [
        ("a", OFFSET, "offset"),
        ("b", STUCK, "virtual sensor"),
        ("c", slice(730, 1000), "offset"),
        ("d", slice(GLITCH, GLITCH + 1), "virtual sensor"),
    ],
)
def test_each_fault_fails_and_is_corrected(folder, sensor, rows, method):
    found = pd.read_csv(folder / "cleaned.csv").query("sensor == @sensor")[rows]
    errors = (found["cleaned"] - records.truth()[sensor].to_numpy()[rows]).abs()
    assert set(found["flag"]) == {4} and set(found["method"]) == {method}
    assert errors.max() < 0.1 and found["uncertainty"].between(0, 0.15).all()
    (verdict,) = query(folder / "state", f"select * from verdicts where id = {found['verdict'].max()}")
    assert (verdict["kind"], verdict["sensors"]) == ("SDA", f'["{sensor}"]')


def test_all_else_passes_unchanged_and_the_fire_is_an_event(folder):
    right = records.faulty().eq(records.truth()).reset_index(drop=True)
    right.iloc[DRIFT.start - 30 : DRIFT.stop, 2] = False
    assert wide(folder / "cleaned.csv", "flag").eq(1)[right].all(axis=None)
    assert wide(folder / "cleaned.csv", "cleaned").eq(wide(folder / "cleaned.csv", "value"))[right].all(axis=None)
    fire = records.truth().index[EVENT.start + 15].isoformat()
    assert query(folder / "state", f"select kind from verdicts where '{fire}' between started_at and ended_at") == [
        {"kind": "EA"}
    ]
