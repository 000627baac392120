"""Exports of a building system, with a file for each point."""

import pytest

from iotcad.errors import IotcadError


@pytest.fixture
def trend(tmp_path):
    def write(name, header, *values, day=14):
        rows = [f"2025-01-{day} 09:{5 * row:02}:00,{value}\n" for row, value in enumerate(values)]
        (tmp_path / name).write_text(f"{header}\n{''.join(rows)}")
        return tmp_path / name

    return write


@pytest.mark.parametrize("prefix, start", [("", ""), ("{file}.", ""), ("bas.", "bas.")])
def test_a_batch_is_named_by_its_files_and_goes_on_past_those_without_readings(load, trend, prefix, start):
    found = load(
        trend("S-7_EMPTY.csv", "Timestamp,Value (°F)"),
        trend("S-7_DA-T.csv", "Timestamp,Value (°F)", 55.2, 55.4),
        trend("S-7_OCC.csv", "Timestamp,Value", "Occupied", "UnOccupied"),
        trend("S-7_MODE.csv", "Timestamp,Value", "Heat", "Cool"),
        prefix=prefix,
    )
    assert found.units == {f"{start}S-7_DA-T": "°F", f"{start}S-7_OCC": None}
    assert found.values_of(f"{start}S-7_OCC") == [1, 0]
    empty, text = (note for note in found.report.notes if note.startswith("skipped"))
    assert "S-7_EMPTY.csv" in empty and "S-7_MODE.csv" in text and "--keep" not in text


def test_exports_of_one_point_join_by_their_title_or_their_undated_name(load, trend):
    found = load(
        trend("DA-T_2025-01-14.csv", "Timestamp,Value (°F)", 1, 2),
        trend("DA-T 20250115T0900.csv", "Timestamp,Value (°F)", 3, 4, day=15),
        trend("export.csv", "history:Plant/DA-T\n\nTimestamp,Value (°F)", 5, 6, day=16),
        trend("VAV_2011.csv", "Timestamp,Value (°F)", 7, 8),
    )
    assert {name: found.values_of(name) for name in found} == {"DA-T": [1, 2, 3, 4, 5, 6], "VAV_2011": [7, 8]}


def test_a_loggers_only_column_keeps_its_name(load, trend):
    months = trend("2025-01.csv", "Time,Value", 1, 2), trend("2025-02.csv", "Time,Value", 3, 4, day=15)
    assert list(load(*months)) == ["Value"]
    assert list(load(trend("DA-T.csv", "Time,Value (°F)", 1, 2), keep=("*Value*",))) == ["Value (°F)"]


def test_a_batch_without_any_readings_is_refused(load, trend):
    with pytest.raises(IotcadError, match=r"a\.csv: it holds no rows of readings"):
        load(trend("a.csv", "Timestamp,Value"), trend("b.csv", "Timestamp,Value"))
