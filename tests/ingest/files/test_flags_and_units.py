"""Columns of flags and of units, and a header that has no name for the time."""

import pytest


def table(header, *rows, separator=","):
    lines = [f"2025-01-14 09:0{minute}:00{separator}{row}" for minute, row in enumerate(rows)]
    return "\n".join([header, *lines, ""])


def values(loaded):
    return {name: loaded.values_of(name) for name in loaded}


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Status", "{ok}", "{fault}"),
        ("Status", '"{alarm,overridden}"', '"{alarm,stale}"'),
        ("Status", "Normal", "Comm Failure"),
        ("Status", "OK", "Offline"),
        ("Reliability", "No Fault Detected", "Open Loop"),
        ("QC Flag", "1", "4"),
        ("flag", "2", "9"),
    ],
)
@pytest.mark.parametrize("sensor", ["Value", "Supply"])
def test_a_trends_status_is_obeyed_and_is_no_sensor(load, sensor, name, good, bad):
    loaded = load(
        table(f"time,Trend Flags,{name},{sensor}", f"{{ }},{good},55.2", f"{{ }},{bad},0", f"{{ }},{good},56")
    )
    assert values(loaded) == {sensor: [55.2, 56]} and loaded.file.skipped["rows of bad quality"].count == 1


@pytest.mark.parametrize(
    "header",
    [
        "time,a,a_qc_agg,b,b_qc_agg",
        "time,a,a_qartod_spike_test,b,b_qartod_spike_test",
        "time,a,A_QC,b,B_QC",
        "time,a,qc_a,b,qc_b",
        "time,a,a flag,b,b flag",
        "time,a,QC,b,QC",
    ],
)
def test_each_qartod_flag_covers_its_own_sensor(load, header):
    loaded = load(table(header, "1.5,1,7.5,3", "99.5,4,8.5,1", "2.5,2,0.5,9"))
    assert values(loaded) == {"a": [1.5, 2.5], "b": [7.5, 8.5]}


def test_flags_in_a_long_table_but_not_those_of_an_export(load):
    rows = "a,1.5,°C,1", "a,99.5,°C,4", "b,2.5,°C,1"
    assert values(load(table("time,sensor,value,unit,qc_flag", *rows))) == {"a": [1.5], "b": [2.5]}
    assert values(load(table("time,sensor,value,unit,flag", *rows))) == {"a": [1.5, 99.5], "b": [2.5]}


def test_a_machines_fault_leaves_its_readings_valid(load):
    loaded = load(table("time,a,b,status", "1.5,7.5,Running", "9.5,8.5,Fault", "0,0,Comm Failure"))
    assert values(loaded) == {"a": [1.5, 9.5], "b": [7.5, 8.5]}
    assert any("'Fault' in 'status'" in assumed for assumed in loaded.file.assumed)


def test_numbers_that_only_look_like_flags_are_sensors(load):
    loaded = load(table("time,fan,fan_status,alarm_flag,air_quality,qc_temp", "1.5,1,4,4,20.5", "2.5,0,1,1,21.5"))
    assert [len(readings) for readings in loaded.values()] == [2] * 5


@pytest.mark.parametrize("header", ["time,temp,temp_unit,p,p_unit", "time,temp,Unit,p,Unit"])
def test_a_unit_column_of_a_wide_table(load, header):
    loaded = load(table(header, "20,°C,950,W", "68,°F,1.2,kW"))
    assert values(loaded) == {"temp": [20], "temp (°F)": [68], "p": [950, 1200]} and len(loaded.report.notes) == 2


@pytest.mark.parametrize("names", [("Flow [°C]", "Return [°C]"), ("Flow", "Return"), ("Start [°C]", "Run time")])
@pytest.mark.parametrize("end", ["", ";"])
def test_a_header_that_ends_in_a_separator_and_lacks_the_time(load, names, end):
    loaded = load(table(f"{names[0]};{names[1]};", f"45,5;38,5{end}", f"46,5;39,5{end}", separator=";"))
    assert values(loaded) == {names[0]: [45.5, 46.5], names[1]: [38.5, 39.5]}


def test_a_header_that_names_the_time_may_leave_its_last_name_empty(load):
    assert values(load(table("logged_at,a,", "1.5,7.5", "2.5,8.5"))) == {"a": [1.5, 2.5], "column 3": [7.5, 8.5]}


def test_a_scalar_answer_of_prometheus(load):
    loaded = load('{"status": "success", "data": {"resultType": "scalar", "result": [1700000000, "21.5"]}}')
    assert loaded == {"value": [("2023-11-14T22:13:20Z", 21.5)]}


def test_a_count_since_1970_is_no_sensor_under_the_name_of_a_time(load):
    loaded = load(table("time,energy,last_seen", "1742000000,1742000000123", "1742000007,1742000060123"))
    assert list(loaded) == ["energy"] and loaded.file.skipped_columns == {"last_seen": "another time"}
