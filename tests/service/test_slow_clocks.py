"""Readings from a device whose clock is slow are judged; other old readings keep their times."""

import json

from iotcad.service.daemon.slow_clocks import SlowClocks
from tests.service.rig import PERIOD, iotcad


def corrected(clocks, arrivals):
    """Takes (time of arrival, stamp) of one sensor's readings, and returns the times that they are given."""
    return [time for now, stamp in arrivals for time, _, _ in clocks.correct([(stamp, "a", 1.0)], now)]


def test_a_lag_that_holds_is_corrected_until_the_clock_is_set():
    clocks = SlowClocks(30)
    assert corrected(clocks, [(1000, 880), (1003, 883), (1006, 886), (1010, 889)]) == [880, 883, 1006, 1009]
    assert clocks.lags() == {"a": 120}
    assert (corrected(clocks, [(1012, 1011)]), clocks.lags()) == ([1011], {})


def test_a_backlog_keeps_its_times():
    clocks, stamps = SlowClocks(30), list(range(0, 200, 2))
    assert corrected(clocks, [(1000 + stamp / 2, stamp) for stamp in stamps]) == stamps
    assert clocks.lags() == {}


def test_a_backlog_of_a_slow_device_is_not_taken_for_the_present():
    clocks = SlowClocks(30)
    assert corrected(clocks, [(1000, 880), (1010, 890), (2000, 900)]) == [880, 1010, 900]


def test_a_reading_that_is_polled_again_is_not_a_fresh_one():
    polls = [(now, now // 600 * 600 - 1200) for now in range(6000, 7800, 200)]
    assert corrected(SlowClocks(30), polls) == [4800, 4800, 4800, 6600, 7200]


def test_only_the_slow_sensor_moves_and_a_batch_keeps_its_spacing():
    clocks = SlowClocks(30)
    clocks.correct([(880, "slow", 1.0)], 1000)
    batch = [(885, "slow", 2.0), (890, "slow", 3.0), (1009, "right", 4.0)]
    assert clocks.correct(batch, 1010) == [(1005, "slow", 2.0), (1010, "slow", 3.0), (1009, "right", 4.0)]


def test_a_daemon_judges_a_slow_device_and_tells_of_its_clock(daemon, board):
    board.slow_by, board.offsets = 120, {"t2": 100}
    daemon.start(board.config())
    (fault,) = daemon.rows("select sensors from verdicts where fault = 'out of range'")
    assert json.loads(fault["sensors"]) == ["board.t2"]
    daemon.status(lambda status: status.warnings)
    assert "2 min slow" in " ".join(daemon.run("status").stdout.split())
    assert daemon.journal.count("2 min slow") == 1
    board.slow_by = 0
    daemon.status(lambda status: not status.warnings)


def test_a_reading_that_came_too_late_does_not_pass(trained_daemon, board):
    started = trained_daemon.start(board.config()).status(lambda status: status.generation).time
    trained_daemon.status(lambda status: status.time > started + 32)
    board.say(f"at={(round(started / PERIOD) + 20.2) * PERIOD:.3f} t1=55")
    trained_daemon.rows("select 1 from readings where value = 55")
    trained_daemon.stop()
    exported = iotcad("export", "readings", "--flags", "--sensor", "board.t1", "--state", trained_daemon.state).stdout
    assert [line.split(",")[-1] for line in exported.splitlines() if ",55.0," in line] == ["2"]
