import json
import math
import time
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.config.sources import SourceConfig
from iotcad.ingest.payloads.lines import MAX_LINE, Lines
from iotcad.ingest.payloads.parser import Parser
from iotcad.ingest.payloads.values import Record, Rejected, number

FORMATS = ["auto", "json", "key-value", "csv", "influx", "value"]


def parse(*messages, own_time=False, **keys):
    parser = Parser(SourceConfig(driver="any", **keys))
    encoded = [each if isinstance(each, bytes) else each.encode() for each in messages]
    return [record for message in encoded for record in parser.parse(message, own_time=own_time)]


def numbers(*messages, **keys):
    records = [record for record in parse(*messages, **keys) if isinstance(record, Record)]
    found = [(key, number(value)) for record in records for key, value in record.fields.items()]
    return [(key, value) for key, value in found if value is not None and math.isfinite(value)]


@pytest.mark.parametrize(
    "text",
    [
        "t=21.4 h=40",
        "t=21.4,h=40",
        "t = 21.4; h = 40;",
        "t=21.4&h=40",
        "t=21,4 h=40",
        "t=21,4, h=40",
        "t=21.4\th=40\r\n",
        "t:21.4,h:40",
        "t: 21.4 °C, h: 40 %",
        "t: 21.4*C  h: 40%",
        "t=2.14e1 e= h=+40 state=idle x=nan",
        't="21.4" name="a b" h=40',
        "time=12:00:01 t=21.4 h=40",
        b"t=21.4\xb0C h=40",
        '\ufeff{"t": 21.4, "h": "40", "x": nan, "y": -inf, "z": 1e999, "w": null, "note": "nan"}',
        '[{"t": 21.4}, {"h": 40}]',
        '{\n "t": 21.4,\n "h": 40\n}',
        '{"t": 21.4}\n{"h": 40}',
        "t,h\n21.4,40",
        "t, h\n21.4, 40,",
        "t;h\n21,4;40",
        "t\th\n21.4\t40",
        '"t","h"\n"21,4","40"',
        "Hello, world\nt,h\n21.4,40",
        "# logger 3\nmillis,t,h\nms,°C,%\n1200,21.4,40",
        "t,h,x\n21.4,40,",
        "Boiler report,\n,\nt,h\n21.4,40",
        "t,h\n4\n21.4,40\n1,2,3\nnan,nan",
        "t,h\n21.4,\nwarning, low battery\n,40",
    ],
)
def test_the_same_readings_however_they_are_spelled(text):
    assert numbers(text) == [("t", 21.4), ("h", 40)]


@pytest.mark.parametrize(
    "text",
    ["t=2t=21.4", "t=2Booting v1.2", "1.4 h=40", "t=2 t=3", '{"t": 21', '1, "h": 40}', "t=21.4.5", "t=0x1F", "t=1_0"],
)
def test_a_torn_line_gives_no_number(text):
    assert numbers(text) == []


def test_thousands_are_read_only_beside_a_decimal_mark():
    assert numbers("a;b;c;d\n1.021,6;1,021.6;1\xa0021,6;1,021,600") == [("a", 1021.6), ("b", 1021.6), ("c", 1021.6)]


def test_labels_with_spaces_and_units():
    assert numbers("Water temp (C): 21.4, Flow rate: 3") == [("Water temp (C)", 21.4), ("Flow rate", 3)]


def test_columns_without_a_header():
    assert numbers("1 2", "3", "4 5") == [("col1", 1), ("col2", 2), ("col1", 4), ("col2", 5)]
    assert numbers("x,y,z", "1,2,3", columns=["t", "_", "h"]) == [("t", 1), ("h", 3)]
    assert numbers("Hello, world", *"12345")[-2:] == [("value", 4), ("value", 5)]
    assert numbers("21,4", format="value") == numbers("", "21.4") == [("value", 21.4)]


def test_influx_names_a_field_by_its_series():
    (record,) = parse(r'my\ room,z=b,a=x\,y t=1.5,n=-3i,on=T,s="a \"b\", c=2" 1700000000123')
    assert record.time == 1700000000.123
    assert [(key, number(value)) for key, value in record.fields.items()] == [
        ("my room.x,y.b.t", 1.5),
        ("my room.x,y.b.n", -3),
        ("my room.x,y.b.on", 1),
        ("my room.x,y.b.s", None),
    ]


@pytest.mark.parametrize(
    ("stated", "keys"),
    [
        (1709294400, {}),
        (1709294400000, {}),
        ("2024-03-01T12:00:00Z", {}),
        ("2024-03-01 12:00:00 UTC", {}),
        ("2024-03-01T13:00:00+01:00", {"timezone": "Asia/Tokyo"}),
        ("2024/03/01 13:00", {"timezone": "Europe/Berlin"}),
        ("03/01/2024 12:00 PM", {"timezone": "UTC", "time_format": "%m/%d/%Y %I:%M %p"}),
    ],
)
def test_times(stated, keys):
    assert parse(json.dumps({"at": stated, "t": 1}), time_field="at", **keys) == [Record({"t": 1}, 1709294400)]


@pytest.mark.parametrize("header", ["Zeit (UTC),t\n", ",t\n", ""])
def test_a_first_column_of_times_needs_no_known_name(header):
    assert parse(f"{header}2024-03-01T12:00:00Z,1", own_time=True)[0].time == 1709294400


def test_day_and_month_are_not_guessed():
    (rejected,) = parse("time,t\n03/01/2024 12:00,1", own_time=True)
    assert "set time_format" in str(rejected)


def test_the_hour_that_autumn_repeats_is_the_pass_nearer_to_now(monkeypatch):
    for hour in (0, 1):
        now = datetime(2024, 10, 27, hour, 30, tzinfo=UTC).timestamp()
        monkeypatch.setattr(time, "time", lambda now=now: now)
        assert parse("time,t\n2024-10-27 02:30,1", own_time=True, timezone="Europe/Berlin")[0].time == now


def test_every_device_in_a_real_rtl_433_log_is_named_by_model_and_id(shared):
    lines = (shared / "data/exports/rtl_433.jsonl").read_bytes().splitlines()
    records = parse(*lines, repeat_window=0)
    assert len(records) == len(lines) > 0
    for line, record in zip(lines, records, strict=True):
        assert all(key.startswith(json.loads(line)["model"] + ".") for key in record.fields)


PIECES = [
    *'{}[]",:;=\\ \t\n\r.-+eEit#%',
    "nan",
    "1",
    "9" * 30,
    "time",
    "model",
    "id",
    "°",
    "\ufeff",
    "\\ud800",
    "2024-",
]
HOSTILE = st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=30).map(
    lambda each: "".join(each).encode()
)
NAMES = st.from_regex(r"[a-c][a-z0-9_]{0,6}", fullmatch=True).filter(lambda name: number(name) is None)


@pytest.mark.parametrize("kind", FORMATS)
@given(st.lists(HOSTILE, max_size=12), st.booleans())
def test_no_bytes_make_a_parser_raise(kind, messages, own_time):
    for record in parse(*messages, format=kind, own_time=own_time):
        if not isinstance(record, Rejected):
            assert all(isinstance(number(value), float | None) for value in record.fields.values())


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("piece", ["[", '{"a":', '"', '\\"', "a=", "a ", "1", "a,", " ", "a=1 ", "a,b=c", "a:"])
def test_long_repeats_give_no_readings_and_do_not_hang(kind, piece):
    assert numbers(piece * (60_000 // len(piece)), format=kind) == []


@given(st.dictionaries(NAMES, st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=6))
def test_every_format_gives_back_what_was_written(fields):
    pairs = [f"{key}={value!r}" for key, value in fields.items()]
    table = ",".join(fields) + "\n" + ",".join(map(repr, fields.values()))
    for text in (json.dumps(fields), " ".join(pairs), ",".join(pairs), table):
        assert dict(numbers(text)) == fields
    assert dict(numbers("m " + ",".join(pairs))) == {f"m.{key}": value for key, value in fields.items()}


@given(st.lists(st.binary(max_size=20) | st.sampled_from([b"\n", b"\r", b"x" * 40_000]), max_size=12))
def test_lines_do_not_depend_on_how_the_stream_was_cut_and_stay_bounded(chunks):
    lines, found = Lines(), []
    for chunk in chunks:
        found += lines.feed(chunk)
        assert len(lines.partial) <= MAX_LINE
    assert found == Lines().feed(b"".join(chunks))


@pytest.mark.parametrize(
    "message",
    ["1\n" * 500_000, "[" + "{}," * 300_000 + "{}]", ("1," * 4000 + "1\n") * 100, "1" * 1_048_577],
    ids=["lines", "records", "fields", "bytes"],
)
def test_a_message_past_a_limit_is_refused_whole(message):
    (rejected,) = parse(message)
    assert str(rejected).startswith("a message of over")


def test_what_a_parser_remembers_is_bounded():
    parser = Parser(SourceConfig(driver="any", repeat_window=60))
    for count in range(1, 1000):
        parser.parse(",".join(f"c{column}" for column in range(count % 50 + 2)).encode())
        parser.parse(b'{"t": %d}' % count)
    assert len(parser._recent) <= 256 and len(parser.table._candidates) < 10
