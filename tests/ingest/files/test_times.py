from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import parse_time
from iotcad.ingest.files.times.clock import dated
from iotcad.ingest.files.times.stamps import stamp


def table(*times, name="time"):
    return f"{name}\tt\n" + "".join(f"{time}\t{value}.5\n" for value, time in enumerate(times))


SPELLINGS = """2024-03-14T15:09:00|2024-03-14 15:09|2024-03-14t15:09:00z|2024-03-14 15:09:00 UTC|2024-03-14 16:09:00+01
2024-03-14 10:09:00 -0500|2024-03-14 16:09:00 CET|2024-03-14 16:09:00 +0100 CET|2024/3/14 15:09|2024.03.14. 15:09:00
14/03/2024 15:09|14-03-2024 15:09:00|14.3.24 15:09|14.03.2024, 15:09 Uhr|3/14/2024 3:09 PM|3/14/24, 3:09:00\u202fp.m.
14 Mar 2024 15:09|14-MAR-24 03.09.00.000000 PM|14MAR2024:15:09:00|March 14th, 2024 at 03:09PM|14. März 2024 15:09
14 de marzo de 2024 15:09|14 mars 2024 à 15:09|Thu, 14 Mar 2024 15:09:00 GMT|Thu Mar 14 15:09:00 2024
Thu Mar 14 11:09:00 EDT 2024|Thu Mar 14 2024 16:09:00 GMT+0100 (Central European Standard Time)|15:09:00 14/03/2024
20240314T150900Z|20240314 1509|202403141509|20240314150900|2024-03-14_15-09-00|2024年3月14日 下午3:09
2024. 3. 14. 오후 3:09|[2024-03-14 15:09:00,000]|14/Mar/2024:15:09:00 +0000|1710428940|1710428940.0|1710428940000
1710428940000000|1710428940000000000|1.71042894e+09|45365.63125|45365,63125|2024-03-14T16:09:00+01:00[Europe/Berlin]
2024-03-14 16:09:00 Europe/Berlin"""


@pytest.mark.parametrize("spelling", SPELLINGS.replace("\n", "|").split("|"))
def test_spelling(load, spelling):
    assert load(table(spelling)).times_of("t") == ["2024-03-14T15:09:00Z"]


PATTERNS = ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H:%M:%S", "%b %d, %Y %H:%M:%S", "%Y%m%d%H%M%S"]


@given(st.datetimes(datetime(1995, 1, 1), datetime(2025, 1, 1)), st.integers(1, 40_000), st.sampled_from(PATTERNS))
def test_dates_are_read_rightly_or_a_flag_is_named(load, start, step, pattern):
    moments = [start.replace(microsecond=0) + timedelta(seconds=step * row) for row in range(12)]
    text = table(*(moment.strftime(pattern) for moment in moments))
    try:
        found = load(text)
    except UsageError as error:
        assert "--day-first" in str(error)
        found = load(text, day_first=pattern.startswith("%d"))
    assert found.times_of("t") == [moment.isoformat() + "Z" for moment in moments]


@given(
    st.sampled_from(["2024-02-19 10:10", "2024-12-31T23:59:59.250+01:00"]),
    st.integers(0, 29),
    st.text("09:Z é", max_size=2),
)
def test_the_quick_way_agrees_with_the_careful_one(model, at, change):
    cells = [model, model[:at] + change + model[at + 1 :], model]
    np.testing.assert_allclose(dated(None)(cells).T, [stamp(cell) for cell in cells], rtol=0, atol=1e-5)


def test_day_and_month_that_cannot_be_told_apart(load):
    text = table("01/02/2024 10:00", "01/02/2024 10:01")
    with pytest.raises(UsageError, match=r"'01/02/2024'.*--day-first or --month-first"):
        load(text)
    assert load(text, day_first=True).times_of("t")[0] == "2024-02-01T10:00:00Z"
    assert load(text, day_first=False).times_of("t")[0] == "2024-01-02T10:00:00Z"
    assert load(text.replace("time", "time (DD/MM/YYYY)")).times_of("t")[0] == "2024-02-01T10:00:00Z"


def test_monthly_readings_are_not_taken_for_daily_ones(load):
    with pytest.raises(UsageError, match="--day-first"):
        load(table("01/01/2024", "01/02/2024", "01/03/2024"))


def test_one_late_date_settles_the_order(load):
    early = [f"01/02/2024 {minute // 60}:{minute % 60:02}" for minute in range(1000)]
    assert load(table(*early, "13/02/2024 00:00")).times_of("t")[0] == "2024-02-01T00:00:00Z"


def test_another_file_of_the_logger_settles_the_order(load):
    assert load(table("01/02/2024 10:00"), table("13/02/2024 10:00")).times_of("t")[0] == "2024-02-01T10:00:00Z"


def test_year_first_with_two_digits(load):
    found = load(table(*(f"21/03/{day} {hour}:00" for day in (14, 15) for hour in (6, 12, 18))))
    assert found.times_of("t")[0] == "2021-03-14T06:00:00Z"


def test_mixed_orders_and_a_wrong_flag_are_refused(load):
    with pytest.raises(UsageError, match="mixes dates"):
        load(table("13/02/2024 10:00", "02/14/2024 10:00"))
    with pytest.raises(UsageError, match="cannot be read month first"):
        load(table("12/02/2024 10:00", "13/02/2024 10:00"), day_first=False)


def test_midnight_noon_and_fractions(load):
    found = load(table("3/14/2024 12:00 AM", "3/14/2024 12:00 PM", "3/14/2024 13:00:00.25", "3/14/2024 24:00"))
    assert [time[8:] for time in found.times_of("t")] == [
        "14T00:00:00Z",
        "14T12:00:00Z",
        "14T13:00:00.250Z",
        "15T00:00:00Z",
    ]


def test_short_spreadsheet_days_fall_on_their_minute(load):
    assert [time[11:] for time in load(table(45365.00694, 45365.01389)).times_of("t")] == ["00:10:00Z", "00:20:00Z"]


@pytest.mark.parametrize(
    "text",
    [
        "time,date,t\n15:09,2024-03-14,1\n",
        "Date,Time,t\n45365,0.63125,1\n",
        "Date,Time,t\n20240314,1509,1\n",
        "Date,Time,t\n14/03/2024,15.09.00,1\n",
        "Date,Time,AM/PM,t\n3/14/2024,3:09,PM,1\n",
        "Date,Hour,Minute,t\n2024-03-14,15,9,1\n",
        "t,year,month,day,hour,minute\n1,2024,3,14,15,9\n",
        "year,month,day,time,t\n2024,Mar,14,15:09,1\n",
        "Date,Time,Time zone,t\n2024-03-14,10:09,EST,1\n",
        "time,timezone,t\n2024-03-14 16:09,Europe/Berlin,1\n",
        "Time zone: (UTC+05:30) Chennai\ntime,t\n2024-03-14 20:39,1\n",
        "Date-Time (EDT),t\n2024-03-14 11:09,1\n",
        "local time,time_utc,t\n2024-03-14 16:09,2024-03-14 15:09,1\n",
        "Date (UTC),Time (UTC),t\n2024-03-14,15:09,1\n",
    ],
)
def test_time_in_several_columns_or_with_a_stated_zone(load, text):
    assert load(text) == {"t": [("2024-03-14T15:09:00Z", 1)]}


def test_zone_is_said_and_a_stated_one_wins(load):
    assert "UTC (--timezone)" in load(table("2024-07-01 12:00")).file.assumed[0]
    assert load(table("2024-07-01 12:00"), timezone="europe/berlin").times_of("t") == ["2024-07-01T10:00:00Z"]
    assert load(table("2024-07-01 12:00Z"), timezone="Europe/Berlin").times_of("t") == ["2024-07-01T12:00:00Z"]
    assert load(table("2024-07-01 12:00", name="UTC"), timezone="+02:00").times_of("t") == ["2024-07-01T12:00:00Z"]
    with pytest.raises(UsageError, match="--timezone"):
        load(table("2024-01-01 12:00 CST"))
    with pytest.raises(UsageError, match="Mars/Olympus"):
        load(table("2024-01-01 12:00"), timezone="Mars/Olympus")


@pytest.mark.parametrize(
    "clock", [["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"], ["01:00", "02:00", "02:00", "03:00"]]
)
@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_comes_twice(load, clock, step):
    rows = [f"2023-10-29 {time},{name},{value}" for name in "ab" for value, time in enumerate(clock)]
    found = load("\n".join(["time,sensor,value", *rows[::step]]), timezone="Europe/Berlin")
    assert found.values_of("a") == found.values_of("b") == list(range(len(clock)))
    assert found.times_of("a")[-1] == "2023-10-29T02:00:00Z"


def test_times_without_a_date_need_a_start(load):
    for text in (table("23:59:00", "00:01:00"), table(0, 120_000, name="millis"), table(36000, 36001)):
        with pytest.raises(UsageError, match="--start"):
            load(text)
    expected = ["2024-03-14T23:59:00Z", "2024-03-15T00:01:00Z"]
    assert load(table("23:59:00", "00:01:00"), start="2024-03-14").times_of("t") == expected
    assert load(table(0, 120_000, name="millis"), start="2024-03-14 23:59").times_of("t") == expected


def test_no_time_column(load):
    with pytest.raises(UsageError, match="no column tells the time"):
        load("a,b\n1,2\n3,4\n")
    assert load("a\n1\n3\n", time_column="none")["a"] == [("2000-01-01T00:00:00Z", 1), ("2000-01-01T00:00:01Z", 3)]


def test_own_format(load):
    text = table("074/2024 1509")
    with pytest.raises(UsageError, match="--time-format"):
        load(text)
    assert load(text, time_format="%j/%Y %H%M").times_of("t") == ["2024-03-14T15:09:00Z"]


def test_unreadable_times_are_counted_and_too_many_refused(load):
    found = load(table(1710428940, 0, 1710428950))
    assert found.values_of("t") == [0.5, 2.5]
    assert found.file.skipped["rows without a readable time"].first == "line 3: '0'"
    with pytest.raises(IotcadError, match="no readable time"):
        load(table("2024-03-14 10:00", *[""] * 20))
    with pytest.raises(IotcadError, match="cut off"):
        load(table("09:10.5", "09:11.0"), start="2024-03-14")
    with pytest.raises(IotcadError, match="rounded"):
        load(table("1.71043E+12", "1.71043E+12"))


def test_typed_times():
    assert parse_time("2024-03-14 16:09", Options(timezone="Europe/Berlin")) == 1710428940
    assert parse_time("2024-03-14T15:09Z", Options(timezone="Europe/Berlin")) == 1710428940
    assert parse_time("1710428940", Options()) == 1710428940
    with pytest.raises(UsageError):
        parse_time("soon", Options())
