"""Files of other programs: Parquet, recorders, query answers, instruments and panels."""

import gzip
import json
import random
import sqlite3
import sys
from contextlib import closing, suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from iotcad.errors import IotcadError

T = 1_769_947_200
TIMES = [f"2026-02-01T12:0{minute}:00Z" for minute in range(6)]


def rows(header, *cells):
    return "\n".join([header, *(f"{time},{row}" for time, row in zip(TIMES, cells, strict=False))])


def values(loaded):
    return {name: loaded.values_of(name) for name in loaded}


def parquet(columns):
    pq.write_table(pa.table(columns), sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


def test_parquet_types(load):
    start = datetime(2026, 2, 1, 13, tzinfo=ZoneInfo("Europe/Berlin"))
    columns = {
        "__index_level_0__": pa.array([start, start + timedelta(minutes=1)], pa.timestamp("ns", "Europe/Berlin")),
        "t": pa.array([18.2, None], pa.float32()),
        "door": [True, False],
        "power": [{"l1": 1500.125}, {"l1": float("nan")}],
        "wave": [[1], [2]],
    }
    for content in (parquet(columns), gzip.compress(parquet(columns))):
        loaded = load(content, timezone="Asia/Tokyo")
        assert values(loaded) == {"t": [18.2], "door": [1, 0], "power.l1": [1500.125]}
        assert loaded.times_of("door") == TIMES[:2]


def test_a_long_table_in_parquet(load):
    sensors = pa.array(["a", "b", "a"]).dictionary_encode()
    content = parquet({"time": [T, T, T + 60], "sensor": sensors, "value": [1.0, 2.0, 3.0]})
    assert values(load(content)) == {"a": [1, 3], "b": [2]}


def test_parquet_without_pyarrow_names_the_extra(load, monkeypatch):
    content = parquet({"time": [T], "t": [1]})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(IotcadError, match=r"iotcad\[parquet\]"):
        load(content)


STATES = [
    ("sensor.t", "5.5"),
    ("sensor.t", "unavailable"),
    ("sun.sun", "up high"),
    ("light.a", "on"),
    ("sensor.t", "6"),
]
UNIT = json.dumps({"unit_of_measurement": "°C"})


def recorder(path):
    """Left open, so that its rows are still in the -wal file."""
    db = sqlite3.connect(path, isolation_level=None)
    db.executescript("""pragma journal_mode = wal;
        create table states_meta (metadata_id integer primary key, entity_id unique);
        create table state_attributes (attributes_id integer primary key, shared_attrs);
        create table states (state, last_updated_ts, metadata_id, attributes_id, entity_id, last_updated)""")
    db.execute("insert into state_attributes values (1, ?)", [UNIT])
    for minute, (entity, state) in enumerate(STATES):
        db.execute("insert or ignore into states_meta (entity_id) values (?)", [entity])
        select = "select ?, ?, metadata_id, 1, null, null from states_meta where entity_id = ?"
        db.execute(f"insert into states {select}", [state, T + 60 * minute, entity])
    return db


def test_a_recorder_in_use_closed_and_packed(load, tmp_path):
    path, expected = tmp_path / "home #1.db", {"sensor.t": [(TIMES[0], 5.5), (TIMES[4], 6)]}
    with closing(recorder(path)):
        assert (loaded := load(path)) == expected
    assert loaded.units == {"sensor.t": "°C"} and {"sun.sun", "light.a"} <= set(loaded.file.skipped_columns)
    assert load(path) == load(gzip.compress(path.read_bytes())) == expected
    assert load(path, keep=("light.*",)).values_of("light.a") == [1]
    assert list(tmp_path.iterdir()) == [path]


def test_a_recorder_of_the_older_schema(load, tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as db, db:
        db.execute("create table states (entity_id, state, attributes, last_updated)")
        db.execute("insert into states values ('sensor.t', '5.5', ?, '2026-02-01 12:00:00.250000')", [UNIT])
    assert load(tmp_path / "old.db", timezone="Asia/Tokyo") == {"sensor.t": [("2026-02-01T12:00:00.250Z", 5.5)]}


def test_another_database_is_refused(load, tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as db:
        db.execute("create table states (name)")
    with pytest.raises(IotcadError, match="not Home Assistant's recorder"):
        load(tmp_path / "other.db")


def query(**entry):
    return json.dumps({"status": "success", "data": {"result": [{"metric": {"room": "a", "job": "x"}, **entry}]}})


def test_prometheus_ranges_and_instants(load):
    assert load(query(values=[[T, "1.5"], [T + 60, "NaN"], [T + 120, "2"]])) == {
        "x.a": [(TIMES[0], 1.5), (TIMES[2], 2)]
    }
    assert load(query(value=[T, "1.5"])) == {"x.a": [(TIMES[0], 1.5)]}


def lvm(*segments, separator="\t"):
    head = "LabVIEW Measurement|\nWriter_Version|2\nDate|2026/01/01\nTime|00:00:00\n***End_of_Header***|\n|\n"
    return (head + "".join(segments)).replace("|", separator)


def segment(names, *data, time="12:00:00", x0="0"):
    def each(tag, cell):
        return "|".join([tag, *("" if name == "X_Value" else cell for name in names.split("|")[1:])]) + "\n"

    tags = {"Date": "2026/02/01", "Time": time, "Y_Unit_Label": "V", "X0": x0, "Delta_X": "60"}
    return "".join(map(each, tags, tags.values())) + f"***End_of_Header***\n{names}|Comment\n" + "\n".join(data) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        lvm(segment("X_Value|a|b", "0|1.5|3", "60|2|4|a remark")),
        lvm(segment("X_Value|a|b", "0|1.5|3", "60|2|4"), separator=","),
        lvm(segment("X_Value|a|b", "|1,500|3", "|2|4", time="11:59:59,5", x0="5,0E-1")),
        lvm(segment("X_Value|a|X_Value|b", "0|1.5|0|3", "60|2|60|4")),
        lvm(segment("X_Value|a|b", "|1.5|3"), segment("X_Value|b|a", "|4|2", time="12:01:00")),
        lvm(segment("X_Value|a|b", f"{T + 2082844800}|1.5|3", f"{T + 2082844860}|2|4")),
    ],
)
def test_labview(load, text):
    loaded = load(text)
    assert loaded == {"a": [(TIMES[0], 1.5), (TIMES[1], 2)], "b": [(TIMES[0], 3), (TIMES[1], 4)]}
    assert loaded.units == {"a": "V", "b": "V"}


def test_a_labview_spectrum_is_refused(load):
    with pytest.raises(IotcadError, match="Frequency"):
        load(lvm("X_Dimension|Frequency\n", segment("X_Value|a", "0|1")))


def test_names_written_over_two_rows(load):
    header = ",Temp,Out,Wind,,Rain\nTime,Out,Hum,Speed,Bar,Rate"
    assert list(load(rows(header, "1,2,3,4,5"))) == ["Temp.Out", "Out.Hum", "Wind.Speed", "Bar", "Rain.Rate"]


def test_a_row_of_groups_still_spans_its_columns(load):
    assert list(load(rows(",hall,,shed,\nTime,t,h,t,h", "1,2,3,4"))) == ["hall.t", "hall.h", "shed.t", "shed.h"]


@pytest.mark.parametrize("time", ["time", "recorded_at", "Messzeit", "rtc"])
def test_a_header_that_is_too_short(load, time):
    assert values(load(rows(f"{time},a,b", "1.5,40,3.9"))) == {"a": [1.5], "b": [40], "column 4": [3.9]}
    assert values(load(rows(f"{time},a", "1.5,40.5,3.9"))) == {"a": [1.5], "column 3": [40.5], "column 4": [3.9]}


def test_a_column_that_is_added_later(load):
    text = "time,a\n" + "".join(f"{T + row},1.5{',3.9' * (row >= 600)}\n" for row in range(604))
    assert values(load(text)) == {"a": [1.5] * 604, "column 3": [3.9] * 4}


def test_a_header_that_leaves_out_the_time_is_said_and_can_be_overruled(load):
    text = rows("boiler,tank", "1.5,40.5")
    assert values(loaded := load(text)) == {"boiler": [1.5], "tank": [40.5]} and "--time-column" in str(
        loaded.file.assumed
    )
    assert values(load(text, time_column="boiler")) == {"tank": [1.5], "column 3": [40.5]}


def test_date_and_time_under_one_name(load):
    assert load("timestamp,a\n2026-02-01,12:01:00,1.5") == {"a": [(TIMES[1], 1.5)]}


@pytest.mark.parametrize("cells", ["20,4,44", "1.5,1,013.2"])
def test_a_comma_inside_a_number_is_no_new_column(load, cells):
    with pytest.raises(IotcadError, match="one cell for each name"):
        load(rows("time,a,b", cells, cells, cells))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("Validity", 1, 0), ("valid", "TRUE", "FALSE"), ("Quality", 192, 0), ("quality", "Good", "Bad")],
)
def test_rows_that_are_not_valid(load, name, good, bad):
    long = rows(f"time,VarName,VarValue,{name}", f"a,5,{good}", f"a,0,{bad}", f"$RT_DIS$,0,{good}", f"a,6,{good}")
    wide = rows(f"time,a,{name}", f"5,{good}", f"0,{bad}", f"6,{good}")
    assert values(load(long)) == values(load(wide)) == {"a": [5, 6]}
    assert values(load(rows(f"time,a,a_{name},b", f"5,{good},1", f"0,{bad},2"))) == {"a": [5], "b": [1, 2]}


def test_a_quality_that_is_measured_stays_a_sensor(load):
    assert values(load(rows("time,a,quality", "5,80", "6,0"))) == {"a": [5, 6], "quality": [80, 0]}


def test_a_sign_apart_from_its_number(load):
    assert load(rows("time,w", "-  2.5", "+  4")).values_of("w") == [-2.5, 4]
    assert values(load(rows("time,s,w", "-,2.5", "+,4"))) == {"w": [-2.5, 4]}


def test_damaged_files_are_read_or_refused(load, tmp_path, rounds=40):
    recorder(tmp_path / "recorder.db").close()
    samples = [
        parquet({"time": [T, T + 60], "t": [1.5, 2.5]}),
        (tmp_path / "recorder.db").read_bytes(),
        lvm(segment("X_Value|a|b", "0|1.5|3", "60|2|4")).encode(),
        query(values=[[T, "1.5"], [T + 60, "2"]]).encode(),
    ]
    chance, refused = random.Random(0), 0
    for sample in samples * rounds:
        place = chance.choice([index for index, byte in enumerate(sample) if byte])
        rest = chance.choice([b"", sample[place + 1 :], sample[place + 1 :]])
        refused += 1
        with suppress(IotcadError):
            load(sample[:place] + bytes([chance.randrange(256)]) + rest)
            refused -= 1
    assert 0 < refused < len(samples) * rounds
