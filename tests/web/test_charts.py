from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from iotcad.store.timeseries.series import Series
from iotcad.web.charts import Frame, frame_around
from tests.store.samples import DAY, T0


def plain(times, values=None):
    values = np.ones(len(times)) if values is None else np.array(values, float)
    return Series(np.array(times, float), values, values, values)


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=5))
def test_any_values_fit_their_frame_and_get_distinct_ticks(values):
    frame = frame_around(0, 10, [plain(range(len(values)), values)])
    assert all(0 < frame.y(value) < 100 for value in values)
    labels = [text for _, text in frame.value_ticks()]
    assert 2 <= len(set(labels)) == len(labels) <= 7


@given(st.floats(0, 2e9), st.floats(0.7, 9.5), st.sampled_from([UTC, ZoneInfo("Europe/Berlin")]))
def test_any_range_gets_a_few_time_ticks(start, magnitude, zone):
    assert 2 <= len(Frame(start, start + 10**magnitude).time_ticks(zone)) <= 9


def test_ticks_fall_on_the_zones_own_hours():
    ticks = Frame(T0, T0 + DAY).time_ticks(ZoneInfo("America/New_York"))
    assert ticks == [(20.83, "1 Jan"), (45.83, "06:00"), (70.83, "12:00"), (95.83, "18:00")]


def test_a_line_breaks_at_a_gap_but_not_where_the_rate_changes():
    frame = Frame(0, 1000, 0, 2)
    assert frame.line(plain([*range(20), *range(500, 520)])).count("M") == 2
    assert frame.line(plain([0, 100, 200, 300, *range(400, 450)])).count("M") == 1


def test_the_line_of_an_angle_breaks_at_north():
    values = np.array([340.0, 355, 5, 20])
    frame, readings = Frame(0, 3, 0, 360), Series(np.arange(4.0), values, values, values)
    assert [frame.line(shown).count("M") for shown in (readings, replace(readings, circular=True))] == [1, 2]
