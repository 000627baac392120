import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iotcad.errors import IotcadError
from iotcad.ingest import grid
from iotcad.ingest.grid import Grid, ReadingArrays

NOW = 1_700_000_000


def plain(rows):
    return [(time, [None if np.isnan(value) else value for value in values]) for time, values in rows]


def test_a_row_averages_up_to_its_label_and_holds_nothing():
    made = Grid(10, 2)
    made.add([10, 10.001, 20, 35, 15], [0, 0, 0, 1, 1], [1, 2, 4, 7, np.inf])
    assert plain(made.close(39.9)) == [(10, [1, None]), (20, [3, None]), (30, [None, None])]
    assert plain(made.close(40)) == [(40, [None, 7])]


def test_late_readings_change_nothing():
    made = Grid(10, 1, after=20)
    made.add([20, 21], [0, 0], [1, 2])
    assert plain(made.close(30)) == [(30, [2])]
    assert plain(made.close(10)) == []
    made.add([30], [0], [3])
    assert (made.closed_until, plain(made.close(40))) == (30, [(40, [None])])


def test_sensors_come_and_go_within_a_row():
    made = Grid(10, 2)
    made.add([1, 1], [0, 1], [1, 2])
    made.rearrange([None, 1, None])
    made.add([2], [2], [3])
    assert plain(made.close(10)) == [(10, [None, 2, 3])]


@pytest.mark.parametrize("period", [0.001, 0.1, 0.3])
def test_sub_second_periods_take_one_reading_a_row(period):
    times = (round(NOW / period) + np.arange(500)) * period
    rows = grid.rows([ReadingArrays(times, np.zeros(500, int), np.arange(500.0))], period, 1)
    assert [values[0] for _, values in rows] == list(range(500))


def test_decades_of_silence_are_jumped():
    batch = ReadingArrays(np.array([1.0, NOW]), np.zeros(2, int), np.ones(2))
    assert [time for time, _ in grid.rows([batch], 0.001, 1)] == [1, NOW]
    with pytest.raises(IotcadError, match="longer period"):
        grid.history([batch], ["a"], 1, 1, NOW)


READINGS = st.lists(st.tuples(st.integers(0, 400), st.integers(0, 2), st.floats(-1e6, 1e6)), min_size=1, max_size=60)


@given(READINGS, st.integers(1, 9), st.sampled_from([1, 7, 60]))
def test_streaming_in_any_batches_equals_the_definition(readings, size, period):
    readings.sort()
    parts = [
        ReadingArrays(*map(np.array, zip(*readings[at : at + size], strict=True)))
        for at in range(0, len(readings), size)
    ]
    whole = grid.history(parts, "abc", period, readings[0][0], readings[-1][0])
    for time, values in zip(whole.times, whole.values, strict=True):
        inside = [value for at, sensor, value in readings if time - period < at <= time and sensor == 0]
        assert values[0] == pytest.approx(np.mean(inside) if inside else np.nan, nan_ok=True, abs=1e-6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(grid, "_MAX_PENDING", 3)
        patch.setattr(grid, "_BLOCK_CELLS", 7)
        assert plain(grid.rows(parts, period, 3, longest_gap=999)) == plain(zip(whole.times, whole.values, strict=True))
    at_once = [ReadingArrays(*map(np.concatenate, zip(*parts, strict=True)))]
    assert plain(grid.rows(parts, period, 3)) == plain(grid.rows(at_once, period, 3))
