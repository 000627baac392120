import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files import table as tables
from iotcad.ingest.files.numbers import number, numbers


def wide(separator=",", **columns):
    rows = zip(*columns.values(), strict=True)
    lines = [separator.join([str(1710410400 + 60 * count), *map(str, row)]) for count, row in enumerate(rows)]
    return "\n".join([separator.join(["time", *columns]), *lines]) + "\n"


def test_what_only_looks_like_a_counter_id_or_coordinate_is_a_sensor(load):
    rising, noisy = range(100, 130), [random.Random(row).randrange(9) for row in range(30)]
    columns = dict.fromkeys(["energy", "count", "pulses"], rising) | dict.fromkeys(["I", "N", "humid"], noisy)
    columns |= {"LAT": noisy, "altitude": noisy, "motor Id": [row / 7 for row in noisy], "Run time (h)": rising}
    columns |= {"meter": [1_700_000_000 + 50 * row for row in rising], "UV index": noisy, "state": noisy}
    columns |= {"sensor": noisy[::-1]}
    assert list(load(wide(**columns))) == list(columns)


def test_counters_ids_coordinates_and_labels_are_skipped_and_can_be_kept(load):
    text = wide(t=[1, 5, 2], seq=[7, 8, 9], batchId=[4, 4, 4], lat=[1.5] * 3, lng=[2.5] * 3, ATT_FLAG=[0, 1, 0])
    assert load(text).file.skipped_columns == {
        "seq": "a record counter",
        "batchId": "an id",
        "lat": "a coordinate",
        "lng": "a coordinate",
        "ATT_FLAG": "a label",
    }
    assert list(load(text, keep=("att_flag", "SEQ"), drop=("t",))) == ["seq", "ATT_FLAG"]
    assert load(text, keep=("nothing",)).report.notes == ["--keep 'nothing' matches nothing"]


def test_sensors_of_a_long_table_can_be_dropped_and_prefixed(load):
    text = wide(sensor=["a.t", "a.rssi", "b.t"], value=[1, 2, 3])
    assert list(load(text, drop=("*.rssi",), prefix="{file}/")) == ["log1/a.t", "log1/b.t"]


def test_columns_of_one_name_stay_apart(load):
    assert list(load("time,t,t\n2024-03-14 10:00,1,2\n")) == ["t", "t (column 3)"]


@pytest.mark.parametrize("order", ["time", "sensor", "shuffled"])
@pytest.mark.parametrize("jitter", [0, 7])
def test_a_column_of_unknown_name_that_tells_series_apart(load, monkeypatch, order, jitter):
    monkeypatch.setattr("iotcad.ingest.files.forms.rows.CHUNK_CELLS", 200)
    rows = [
        (1710410400 + 60 * row + jitter * k, f"sala{k}", 10 * k + row % 2 / 2) for row in range(80) for k in range(3)
    ]
    rows.sort(
        key={"time": lambda row: row[0], "sensor": lambda row: row[1], "shuffled": lambda _: random.random()}[order]
    )
    found = load("czas,pomieszczenie,temperatura\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
    assert sorted(found) == [f"sala{k}.temperatura" for k in range(3)]
    assert set(found.values_of("sala2.temperatura")) == {20, 20.5}


def test_two_such_columns_and_a_numeric_one(load):
    rows = [
        f"{1710410400 + row},{k},{q},{10 * k + len(q) + row % 2}\n"
        for row in range(30)
        for k in (1, 2)
        for q in ("t", "rh")
    ]
    assert sorted(load("time,kasten,art,wert\n" + "".join(rows))) == ["rh.1", "rh.2", "t.1", "t.2"]


def test_a_text_that_changes_often_does_not_split_a_wide_table(load):
    chance = random.Random(1)
    texts = {name: chance.choices(choices, k=200) for name, choices in {"sky": ["sun", "rain"], "dir": "NESW"}.items()}
    assert list(load(wide(t=[round(chance.gauss(20, 1), 2) for _ in range(200)], **texts))) == ["t"]


def test_sensor_column_can_be_given(load):
    assert list(load(wide(box=[1, 2], t=[5, 6]), sensor_column=("box",))) == ["1.t", "2.t"]
    assert list(load(wide(device=["a", "b"], t=[5, 6]), sensor_column=("none",))) == ["t"]


def test_a_sensor_that_starts_late_is_found(load, monkeypatch):
    monkeypatch.setattr("iotcad.ingest.files.forms.rows.CHUNK_CELLS", 300)
    late = ["Shutdown"] * 2 * tables.SAMPLE + ["1,5"]
    assert load(wide(";", t=range(len(late)), late=late)).values_of("late") == [1.5]


def test_missing_is_never_zero_and_dirt_is_counted(load):
    found = load(wide(t=[1, "", "NaN", "n/a", "inf", "1e999", "#DIV/0!", "about 2", "1_0", -9999, 3, 4, 5, 6, 7]))
    assert found.values_of("t") == [1, -9999, 3, 4, 5, 6, 7]
    assert found.file.skipped["cells that are not numbers"].count == 5
    assert "--missing=-9999" in found.report.notes[0]
    assert load(wide(t=[1, -9999]), missing=(-9999,)).values_of("t") == [1]


def test_three_digits_after_a_mark(load):
    assert load(wide(t=["1.234", "987"])).values_of("t") == [1.234, 987]
    assert load(wide(";", t=["21,375", "21,500"])).values_of("t") == [21.375, 21.5]
    assert load(wide(";", co2=["1.234", "987"], t=["1,5", "2"])).values_of("co2") == [1234, 987]
    assert load(wide(co2=['"1,234"', "987"], t=["1.5", "2"])).values_of("co2") == [1234, 987]
    for text in (wide(co2=['"1,234"', "987"]), wide(";", co2=["1.234", "987"])):
        with pytest.raises(UsageError, match="--decimal"):
            load(text)
    assert load(wide(";", co2=["1.234", "987"]), decimal=",").values_of("co2") == [1234, 987]


def test_unquoted_decimal_commas_are_refused(load):
    with pytest.raises(IotcadError, match="line 2 has 3 for 2 names"):
        load(wide(t=["21,5", "21,7"]))


def test_too_many_sensors(load, monkeypatch):
    monkeypatch.setattr("iotcad.ingest.files.catalog.MAX_SENSORS", 2)
    with pytest.raises(IotcadError, match="more than 2 sensors"):
        load(wide(a=[1], b=[2], c=[3]))


@given(st.floats(-1e12, 1e12), st.integers(0, 6), st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]))
def test_any_grouping_gives_the_number_back(value, places, marks):
    text = f"{value:,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1:]})
    assert numbers([text], marks[0]).values[0] == float(f"{value:.{places}f}")


@given(st.lists(st.text("0123456789.,-+e_ nNaif", max_size=7), min_size=1, max_size=3), st.sampled_from(".,"))
def test_the_quick_way_agrees_with_the_careful_one(cells, mark):
    for cell, value in zip(cells, numbers(cells, mark).values, strict=True):
        careful = (number(cell, mark) or [math.nan])[0]
        assert value == careful or (math.isnan(value) and math.isnan(careful))


def test_a_sign_may_follow_its_number_and_no_counter_is_negative(load):
    loaded = load("outdoor,time,weight\n-1,2024-03-14 10:00,2.5-\n0,2024-03-14 10:01,3\n1,2024-03-14 10:02,1-2-\n")
    assert (loaded.values_of("outdoor"), loaded.values_of("weight")) == ([-1, 0, 1], [-2.5, 3])
