import numpy as np

from iotcad.service.daemon.rows import Rows


def closed(rows, now):
    return {row.time: np.nan_to_num(row.values, nan=-1).tolist() for row in rows.close(now)}


def test_a_row_waits_a_moment_for_readings_on_their_way():
    rows = Rows(10, ["a", "b"], now=1000)
    rows.add([(1005, "a", 1.0), (1006, "stranger", 9.0)], now=1006)
    assert closed(rows, 1011) == {}
    rows.add([(1010, "a", 3.0)], now=1011)
    assert closed(rows, 1012) == {1010: [2, -1]}


def test_a_reading_a_little_late_joins_the_open_row_and_a_very_late_one_is_counted():
    rows = Rows(10, ["a", "b"], now=1000)
    assert rows.add([(980, "a", 1.0), (900, "b", 2.0)], now=1001) == [(900, "b", 2.0)]
    assert (closed(rows, 1012), rows.late) == ({1010: [1, -1]}, 1)


def test_open_rows_keep_their_readings_when_sensors_change():
    rows = Rows(10, ["a", "b"], now=1000)
    rows.add([(1001, "a", 1.0), (1001, "b", 2.0)], now=1001)
    rows.rearrange(["b", "c"])
    assert closed(rows, 1012) == {1010: [2, -1]}
