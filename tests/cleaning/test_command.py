"""`iotcad clean`, and the commands that take its state folder."""

import hashlib
import re
import shutil
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest

from iotcad.cli import main
from iotcad.store.records import verdicts
from iotcad.store.writing.writer import Writer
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


def test_an_export_gives_the_same_for_any_range_and_averages_it_by_period(folder):
    state, whole = ("--state", folder / "state"), pd.read_csv(folder / "cleaned.csv")
    since = records.truth().index[DRIFT.start + 200].isoformat()
    assert (
        run("export", "readings", "--cleaned", "--sensor", "c", "--since", since, "-o", folder / "c.csv", *state) == 0
    )
    expected = whole.query("sensor == 'c' and time >= @since").reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_csv(folder / "c.csv"), expected)

    assert run("export", "readings", "--cleaned", "--flags", "--period", "1h", "-o", folder / "hours.csv", *state) == 0
    hours, by_hour = pd.read_csv(folder / "hours.csv"), (np.arange(records.ROWS) + 5) // 6
    assert np.allclose(hours[list("abcde")], wide(folder / "cleaned.csv", "cleaned").groupby(by_hour).mean())
    assert np.array_equal(hours.filter(like="(flag)"), wide(folder / "cleaned.csv", "flag").groupby(by_hour).max())


def test_a_false_alarm_gives_the_raw_readings_back(folder, tmp_path):
    state = shutil.copytree(folder / "state", tmp_path / "state")
    (verdict,) = query(state, "select id from verdicts where fault = 'stuck'")
    with Writer(state, role="replay") as store, store.db:
        verdicts.set_label(store.db, verdict["id"], verdicts.Label.FALSE_ALARM, None, 0)
    assert run("export", "readings", "--cleaned", "--sensor", "b", "-o", tmp_path / "b.csv", "--state", state) == 0
    found = pd.read_csv(tmp_path / "b.csv")
    assert found["cleaned"].equals(found["value"]) and set(found["flag"]) == {1}


def test_the_report_says_how_it_was_made_and_shows_each_correction(folder):
    assert run("report", "--state", folder / "state", "-o", folder / "again.html") == 0
    for name in ("report.html", "again.html"):
        page = (folder / name).read_text()
        assert hashlib.sha256((folder / "raw.csv").read_bytes()).hexdigest() in page
        assert f"iotcad {version('iotcad')}" in page and "<td>period</td><td>10 min</td>" in page
        cells = re.search(r"<b>b</b></td>(.*)</tr>", page)[1]
        assert re.findall(r">([\d,]+)<", cells) == ["1,420", "0", "0", "80"]
        assert page.count('class="chart small corrected') == 4 and "80 readings replaced by the virtual sensor" in page


def test_the_folder_has_a_model_for_coverage(folder):
    assert {row["judged"] for row in query(folder / "state", "select * from coverage")} == {"by peers"}


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (["--state", "state"], "holds readings already"),
        (["-o", "raw.csv"], "is an input"),
        (["-o", "nowhere/cleaned.csv"], "a folder that exists"),
        (["--report", "report.pdf"], "ends in .html"),
        (["--period", "1h"], "251 rows of 1 h with readings, and cleaning needs 450"),
        (["--maintenance", "cleaned.csv"], "it needs a header"),
    ],
)
def test_bad_input_is_refused_with_its_cause(folder, monkeypatch, capsys, arguments, problem):
    monkeypatch.chdir(folder)
    assert run("clean", "raw.csv", *arguments) != 0
    assert problem in capsys.readouterr().err
