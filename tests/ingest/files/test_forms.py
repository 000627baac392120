import bz2
import contextlib
import gzip
import io
import json
import lzma
import os
import tracemalloc
import zipfile
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files import spool
from iotcad.ingest.grid import ReadingArrays

A, B = "2024-03-14T10:00:00Z", "2024-03-14T10:01:00Z"
TEXT = f"time,Küche °C\n{A},21.5\n{B},21.75\n"
EXPECTED = {"Küche °C": [(A, 21.5), (B, 21.75)]}
RECORDS = [{"time": A, "Küche °C": 21.5}, {"time": B, "Küche °C": 21.75}]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


SHEET = [
    ["Export"],
    [],
    ["time", "Küche °C"],
    [datetime(2024, 3, 14, 10), 21.5],
    [datetime(2024, 3, 14, 10, 1), "21,75"],
]
SAVED = {
    **{name: TEXT.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    **{name: TEXT.encode(name) for name in ["cp1252", "mac-roman", "cp850"]},
    **{name: TEXT.replace("\n", end) for name, end in {"crlf": "\r\n", "cr": "\r", "blank": "\n \n,\n"}.items()},
    **{f"separator {mark!r}": TEXT.replace(",", mark) for mark in [";", "\t", "|", " , "]},
    **{module.__name__: module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)},
    "small bz2": bz2.compress(TEXT.encode(), 1),
    "zip": zipped(a=TEXT, b=TEXT),
    "joined": TEXT + "\ufeff" + TEXT,
    "decomposed": TEXT.replace("ü", "u\u0308"),
    "name on two lines": TEXT.replace("Küche °C", '"Küche\n°C"'),
    "stray quote": TEXT.replace(B, '"' + B),
    "lost power": TEXT.replace(B, "2024-03-14T10:00:30Z,2" + "\0" * 9 + B),
    "padded with zeros": TEXT.replace(",", "\0\0,"),
    "json lines": LINES,
    "json array": json.dumps(RECORDS, indent=1),
    "json inside": json.dumps({"count": 2, "data": {"rows": RECORDS}}),
    "json cut off": "1.5}\n" + LINES + '{"time": "2024-03-14T10:02:00Z", "Küche °C": 2',
    "json as C prints it": LINES.replace("}", ', "b": nan,}'),
    "xlsx": workbook(Notes=[["nothing here"]], Data=SHEET, Summary=[["mean", 21.6]], Empty=[]),
    "xlsx with date and time": workbook(
        Data=[["Date", "Time", "Küche °C"], *([date(2024, 3, 14), time(10, m), 21.5 + m / 4] for m in (0, 1))]
    ),
    "xlsx of one column": workbook(Data=[[line] for line in TEXT.splitlines()]),
}


@pytest.mark.parametrize("form", SAVED)
def test_however_it_is_saved(load, form):
    assert load(SAVED[form]) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Температура воздуха"), ("cp932", "室内の温度"), ("gb18030", "室内温度"), ("cp949", "실내 온도")],
)
def test_other_scripts_are_guessed_aloud(load, encoding, name):
    content = TEXT.replace("Küche °C", name).encode(encoding)
    assert "--encoding" in load(content).file.assumed[0]
    assert list(load(content)) == list(load(content, encoding=encoding)) == [name]


def test_json_across_blocks(load, monkeypatch):
    monkeypatch.setattr("iotcad.ingest.files.forms.jsonfile.BLOCK", 3)
    for form in ("json lines", "json array", "json inside", "json cut off"):
        assert load(SAVED[form]) == EXPECTED


def test_a_pipe(load, tmp_path):
    out, into = os.pipe()
    os.write(into, TEXT.encode())
    os.close(into)
    assert load(tmp_path / f"/dev/fd/{out}") == EXPECTED
    os.close(out)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,t\n", "no rows of readings"),
        ("[]", "no JSON objects"),
        (f"time,note\n{A},hello\n", "no column holds readings"),
        ("<!DOCTYPE html><p>Log in", "web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as .xlsx"),
        (bytes(range(256)), "not text"),
        (gzip.compress(TEXT.encode())[:-9], "cut short"),
        (SAVED["xlsx"][:900], "cut short"),
        ("time," + "t," * 6000, "5,000 columns"),
        ('{"a":' * 5000, "nested too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_refusals_name_the_file_and_the_cause(load, content, message):
    with pytest.raises(IotcadError, match=f"log1.csv: .*{message}"):
        load(content)


def test_sheets_and_files_of_like_loggers_are_not_mixed(load):
    other = TEXT.replace("21.", "5.")
    with pytest.raises(UsageError, match="--prefix"):
        load(TEXT, other)
    assert list(load(TEXT, other, prefix="{file}.")) == ["log1.Küche °C", "log2.Küche °C"]
    book = workbook(Hall=SHEET, Attic=[line.split(",") for line in other.splitlines()])
    assert list(load(book, prefix="{sheet}.")) == ["Hall.Küche °C", "Attic.Küche °C"]
    assert load(book, sheet="hall") == EXPECTED


def test_unsorted_and_repeated_rows(load):
    found = load(f"time,t\n{B},2\n{A},1\n{B},2\n{A},2\n")
    assert found == {"t": [(A, 1.5), (B, 2)]}
    assert (found.report.repeated, found.report.averaged) == (1, 1)


@given(st.lists(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 2)), max_size=30), max_size=8))
def test_the_spool_sorts_any_runs(batches):
    with pytest.MonkeyPatch.context() as patch, contextlib.closing(spool.Sorter()) as sorter:
        patch.setattr(spool, "RUN", 8)
        patch.setattr(spool, "STRIDE", 2)
        for batch in batches:
            times, sensors = np.array(batch, int).reshape(-1, 2).T
            sorter.add(ReadingArrays(times, sensors, times / 10 + sensors))
        merged = [record for part in sorter.merged() for record in part.tolist()]
    assert merged == [(t, s, t / 10 + s) for t, s in sorted({pair for batch in batches for pair in batch})]


def survives(load, content):
    with contextlib.suppress(IotcadError):
        assert all(np.isfinite(value) for series in load(content).values() for _, value in series)


PIECES = [
    A,
    "1710410400",
    "01/02/24",
    "10:00",
    "45365.5",
    "time",
    "date",
    "value",
    "sensor",
    "id",
    "year",
    "unit",
    "on",
]
PIECES += [*',,;;\t\n\n\n "#{}[]:.-\0é', "1", "1,5", "1e308", "2 kW", "PM", "CST", '{"time":', "null", "9" * 30]


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_no_bytes_raise_another_error(load, content):
    survives(load, content)


@settings(max_examples=300)
@given(st.sampled_from(sorted(SAVED)), st.floats(0, 1), st.integers(0, 5), st.binary(max_size=3))
def test_no_damage_raises_another_error(load, form, where, lost, added):
    content = SAVED[form].encode() if isinstance(SAVED[form], str) else SAVED[form]
    at = int(where * len(content))
    survives(load, content[:at] + added + content[at + lost :])


@pytest.mark.parametrize("start", [b"time,t\n", b'{"a": "'])
def test_a_line_without_end_is_refused_in_bounded_memory(load, monkeypatch, start):
    monkeypatch.setattr("iotcad.ingest.files.forms.jsonfile.MAX_OBJECT", 1 << 20)
    content = gzip.compress(start) + gzip.compress(b"7" * (1 << 20)) * 200
    tracemalloc.start()
    try:
        with pytest.raises(IotcadError, match="limit"):
            load(content)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()
