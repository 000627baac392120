import csv
import gzip
import io
import json
import sqlite3
import threading
from contextlib import closing

import pytest

from iotcad.cli import main
from iotcad.detect.records import Fault, Incident, Kind, Sensor
from iotcad.errors import IotcadError
from iotcad.store.writing.writer import Writer

A, B = "2024-03-14T10:00:00Z", "2024-03-14T10:01:00.250Z"
TEXT = f"record,time,t (°C),=cmd|' /C calc'!A0\n1,{A},-21.5,1\n2,{B},0.123456789,\n"
STORED = [(A, "=cmd|' /C calc'!A0", 1), (A, "t (°C)", -21.5), (B, "t (°C)", 0.123456789)]


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(TEXT)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([*arguments] if "--state" in arguments else [*arguments, "--state", "state"])
        out, error = capsys.readouterr()
        assert stop.value.code == status, error
        return out + error

    return run


def stored(state="state"):
    with closing(sqlite3.connect(f"{state}/iotcad.db")) as db:
        return db.execute("select time, sensor, value from readings order by time, sensor").fetchall()


def values(rows):
    return sorted((time[:19], name, value) for time, name, value in rows)


def test_import_says_what_it_did_and_twice_adds_nothing(run):
    said = run("import", "log.csv")
    assert "Added 3 readings" in said
    assert "'record' (a record counter)" in said
    again = json.loads(run("import", "log.csv", "--json"))
    assert (again["readings"], again["added"], again["read"]["sensors"][0]["first"]) == (3, 0, A)
    assert values(stored()) == values(STORED)


def test_a_refused_file_or_a_dry_run_stores_nothing(run, tmp_path):
    (tmp_path / "open.csv").write_text("time,t\n01/02/2024 10:00,1\n")
    assert "--day-first" in run("import", "log.csv", "open.csv", status=2)
    assert "absent.csv: No such file" in run("import", "log.csv", "absent.csv", status=1)
    assert "Nothing stored" in run("import", "log.csv", "open.csv", "--day-first", "--dry-run")
    assert not (tmp_path / "state").exists()


def test_a_failure_halfway_says_what_is_stored(run, monkeypatch):
    from iotcad.store.timeseries import readings

    insert = readings.insert

    def failing(db, batch):
        if len(batch) == 1:
            raise IotcadError("the disk is full")
        return insert(db, batch)

    with monkeypatch.context() as patch:
        patch.setattr("iotcad.ingest.files.recording.BATCH", 2)
        patch.setattr(readings, "insert", failing)
        assert f"the disk is full. The first 2 readings, up to {A}, are stored" in run("import", "log.csv", status=1)
    assert len(stored()) == 2
    assert "Added 1 reading" in run("import", "log.csv")


def test_import_goes_through_a_daemon_that_holds_the_state(run, tmp_path):
    ready, stop = threading.Event(), threading.Event()

    def daemon():
        with Writer(tmp_path / "state", role="daemon") as store:
            store.set_sensors([Sensor("boiler.t")])
            store.commit()
            ready.set()
            while not stop.wait(0.01):
                store.serve_requests({})
                store.commit()

    thread = threading.Thread(target=daemon)
    thread.start()
    try:
        assert ready.wait(60)
        said = run("import", "log.csv")
    finally:
        stop.set()
        thread.join()
    assert "Added 3 readings" in said
    assert "watches only boiler.t" in said
    assert values(stored()) == values(STORED)


def test_another_unit_than_the_logs_is_pointed_out(run, tmp_path):
    for unit in ("°C", "°F"):
        (tmp_path / "log.csv").write_text(f"time,t\n{A},5 {unit}\n")
        said = run("import", "log.csv")
    assert "in °F here but in °C in the log" in said


@pytest.mark.parametrize("flags", [["out.csv"], ["out.csv", "--excel"], ["out.json"], ["out.jsonl.gz"]])
def test_what_is_exported_imports_the_same(run, flags):
    run("import", "log.csv")
    assert "Wrote 3 rows" in run("export", "readings", "-o", *flags)
    read = json.loads(run("import", flags[0], "--state", "other", "--json"))["read"]
    assert stored("other") == stored()
    assert {sensor["unit"] for sensor in read["sensors"]} == {"°C", None}


def test_export_filters_and_averages(run, tmp_path):
    run("import", "log.csv")
    assert (
        run("export", "readings", "--sensor", "T *", "--until", A) == f"time,sensor,value,unit\n{A},t (°C),-21.5,°C\n"
    )
    run("export", "readings", "--period", "1d", "--sensor", "t*", "-o", "out.csv.gz")
    lines = gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).decode().splitlines()
    assert lines == ["time,t (°C)", "2024-03-15T00:00:00Z,-10.6882716055"]
    assert json.loads(run("export", "readings", "--since", "1h", "--json")) == []
    assert "did you mean" in run("export", "readings", "--sensor", "t (C)", status=1)
    assert "not .db" in run("export", "readings", "-o", "state/iotcad.db", status=2)
    assert "absent/out.csv" in run("export", "readings", "-o", "absent/out.csv", status=1)


def test_no_text_becomes_a_formula(run, tmp_path):
    run("import", "log.csv")
    with Writer(tmp_path / "state", role="replay") as store:
        store.add_incidents([Incident(1, Kind.SDA, ("@a",), 1, Fault.DRIFT, 60, 120, 2.5, " +1;=2\r\n-3", 1)])
    for arguments in (["verdicts"], ["readings"], ["readings", "--period", "1h"]):
        text = run("export", *arguments)
        for delimiter in ",;":
            cells = [cell.strip() for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
            assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} <= {"-21.5"}
    (verdict,) = json.loads(run("export", "verdicts", "--json"))
    assert (verdict["explanation"], verdict["started_at"]) == (" +1;=2\r\n-3", "1970-01-01T00:01:00Z")
    assert run("export", "verdicts", "--sensor", "t*").count("\n") == 1
