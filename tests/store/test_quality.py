"""Flags and cleaned values, as `export` gives them."""

import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest

from iotcad.cli import main
from iotcad.detect.records import Coverage, Ending, Estimate, Fault, Kind, Role, Sensor, Step
from iotcad.service.transfer import export
from iotcad.store.db import database
from iotcad.store.records import node, verdicts
from iotcad.store.records.verdicts import Label
from iotcad.store.timeseries.readings import Batch
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing import requests
from iotcad.store.writing.writer import Writer
from tests.store.samples import DAY, T0, incident, layout, query, ramp, serving


def heartbeat(store, row, generation):
    store.set_status(node.NodeStatus(T0 + 10 * row, T0, 10.0, generation))
    store.commit()


def lasting(first, ended, **changes):
    return incident(started_at=T0 + 10 * first, ended_at=ended and T0 + 10 * ended, ending=Ending.RECOVERED, **changes)


def column(db, name, which="flag"):
    header, *rows = export.reading_rows(db, node.sensors(db), None, None, cleaned=True)
    return [row[header.index(which)] for row in rows if row[1] == name]


def flags(db, name):
    return "".join(map(str, column(db, name)))


@pytest.fixture
def scored(store):
    """Twelve rows. A model of a, b and lone serves after row 2, and the last heartbeat is at row 10."""
    store.set_sensors([Sensor(name) for name in ("a", "b", "lone", "new")])
    store.add_readings(ramp(["a", "b", "lone", "new"], 12))
    heartbeat(store, 0, None)
    store.set_layout(layout("ab", ["lone"]), 1)
    store.set_coverage([Coverage("a", ("b",), 0.9, 1), Coverage("b", ("a",), 0.9, 1), Coverage("lone", (), 0, None)])
    heartbeat(store, 2, 1)
    heartbeat(store, 10, 1)
    return store


def test_only_what_a_model_has_judged_passes(scored):
    assert (flags(scored.db, "a"), flags(scored.db, "new")) == ("222111111112", "2" * 12)
    scored.add_gap(T0 + 40, T0 + 60, "stopped")
    scored.set_layout(layout(["a", "new"]), 2)
    heartbeat(scored, 10, 2)
    heartbeat(scored, 11, 2)
    assert [flags(scored.db, name) for name in ("a", "b", "new")] == ["222112211111", "222112211112", "222222222221"]


@pytest.mark.parametrize(
    ("changes", "label", "flag"),
    [
        ({}, None, "4"),
        ({}, Label.CONFIRMED, "4"),
        ({}, Label.FALSE_ALARM, "1"),
        ({}, Label.WRONG_KIND, "1"),
        ({"fault": Fault.DROPOUT}, None, "1"),
        ({"kind": Kind.UNDETERMINED, "fault": None}, None, "3"),
        ({"kind": Kind.EA, "fault": None}, None, "1"),
        ({"kind": Kind.EA, "fault": None}, Label.WRONG_KIND, "4"),
    ],
)
def test_a_verdict_and_its_label_flag_its_sensors_rows(scored, changes, label, flag):
    scored.add_incidents([lasting(5, 8, **changes)])
    scored.commit()
    verdicts.set_label(scored.db, 1, label, None, T0)
    assert (flags(scored.db, "a"), flags(scored.db, "b")) == (f"22211{flag * 3}1112", "222111111112")


def test_a_fault_fails_before_any_model_and_inside_an_event(scored):
    event = lasting(4, 9, id=3, kind=Kind.EA, fault=None)
    scored.add_incidents([lasting(0, 1), lasting(6, None, id=2), event])
    scored.commit()
    assert flags(scored.db, "a") == "422111444444"


def test_with_too_few_good_readings_cleaned_has_the_stored_estimate_or_nothing(scored):
    estimates = [Estimate(T0 + 10 * row, name, -row, -20, 20) for row in (4, 5, 7, 8) for name in ("a", "lone")]
    scored.add_step(Step([lasting(5, 8, sensors=("a", "lone"))], estimates))
    scored.add_readings(Batch.of([(T0 + 41, "a", 99)]))
    scored.commit()
    assert column(scored.db, "a", "cleaned") == [0, 1, 2, 3, 4, -5, -5, None, -7, 8, 9, 10, 11]
    assert column(scored.db, "lone", "cleaned")[4:9] == [4, None, None, None, 8]


def test_a_log_of_release_1_passes_from_its_first_model_on(tmp_path):
    with database.read(shutil.copytree(Path(__file__).parents[1] / "fixtures" / "release1", tmp_path / "old")) as db:
        found, cleaned = flags(db, "room.t4"), column(db, "room.t4", "cleaned")
        read = column(db, "room.t4", "value")
    assert found[1539:] == "1" + "4" * 60
    assert set(found[:1000]) == {"2"} and set(found[1250:1540]) == {"1"}
    assert read[-1] - cleaned[-1] == pytest.approx(6, abs=0.5)


def test_the_command(scored, capsys):
    def run(*flags):
        with pytest.raises(SystemExit) as stop:
            main(["export", "readings", "--state", str(scored.folder), "--sensor", "a", *flags])
        return stop.value.code, capsys.readouterr().out.splitlines()[:2]

    first = "2026-01-01T00:00:00Z,a,0.0,"
    assert run("--flags") == (0, ["time,sensor,value,unit,flag", f"{first},2"])
    assert run("--cleaned") == (
        0,
        ["time,sensor,value,unit,flag,cleaned,method,uncertainty,verdict", f"{first},2,0.0,,,"],
    )
    assert run("--flags", "--period", "1h") == (0, ["time,a,a (flag)", "2026-01-01T00:00:00Z,0.0,2"])


@pytest.mark.parametrize("running", [False, True])
def test_a_reading_imported_into_a_scored_stretch_does_not_pass_but_its_neighbours_do(scored, running):
    scored.close()
    with serving(scored.folder) if running else nullcontext(), requests.importing(scored.folder) as add:
        assert add(Batch.of([(T0 + 45, "a", 999), (T0 + 50, "a", 5), (T0 + 55, "a", 999)])) == 2
    with database.read(scored.folder) as db:
        assert (flags(db, "a"), flags(db, "b")) == ("22211212111112", "222111111112")


def test_a_later_replay_passes_only_the_rows_that_are_new_to_it(scored):
    scored.close()
    with Writer(scored.folder, role="replay") as store:
        store.add_readings(Batch.of([(T0 + 45, "a", 999), (T0 + 120, "a", 12)]))
        heartbeat(store, 12, 1)
        assert flags(store.db, "a") == "22211211111111"


def test_a_reading_does_not_pass_before_its_row_has_ended(scored):
    scored.add_readings(Batch.of([(T0 + 101, "a", 999)]))
    heartbeat(scored, 10.5, 1)
    assert flags(scored.db, "a") == "2221111111122"
    heartbeat(scored, 11, 1)
    assert flags(scored.db, "a") == "2221111111111"


def test_retention_deletes_the_marks_with_their_readings(scored):
    scored.add_readings(Batch.of([(T0 + days * DAY + 45, "a", 999) for days in range(4)]), scored=False)
    scored.commit()
    assert query(scored.folder, "select count(*) from _unscored") == [(4,)]
    while scored.tidy(T0 + 3 * DAY, Retention(DAY)):
        pass
    assert query(scored.folder, "select count(*) from _unscored") == [(2,)]


def test_readings_of_a_state_and_of_equipment_that_is_off_do_not_pass(scored):
    running = flags(scored.db, "a")
    scored.set_sensors([Sensor("a", valid_when="fan"), Sensor("b", role=Role.STATE), Sensor("fan")])
    scored.add_readings(Batch.of([(T0, "fan", 1.0), (T0 + 50, "fan", 0.0), (T0 + 80, "fan", 1.0)]))
    scored.commit()
    assert running[5:8] == "111"
    assert flags(scored.db, "a") == running[:5] + "222" + running[8:]
    assert flags(scored.db, "b") == "2" * 12
