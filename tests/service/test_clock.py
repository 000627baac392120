"""The wall clock sleeps and steps under the real daemon."""

import signal
import time

import pytest

from tests.service.rig import PERIOD, query

HOUR, DAY = 3600, 86400
COUNT = "select count(*) n, total(value) total from readings where unix_time between ? and ?"


@pytest.fixture
def shifted(trained_daemon, board, mishap):
    """The daemon, with a board that has no clock of its own."""
    board.stamped = False
    mishap("clock", "0 0")
    mishap("trainer", "ok")
    return trained_daemon


def test_a_sleep_over_a_training_gives_one_gap_and_one_catch_up_run(shifted, board, mishap):
    # Stamped on arrival, the readings carry the jitter of the scheduler.
    shifted.start(board.config(training={"partial_every": "1h", "history": "1d"}, sensitivity=0.6))
    shifted.stores_until(time.time() + 40 * PERIOD)
    shifted.process.send_signal(signal.SIGSTOP)
    mishap("clock", f"{7 * HOUR} {7 * HOUR}")
    shifted.process.send_signal(signal.SIGCONT)
    status = shifted.status(lambda it: it.generation == 2 and it.next_training)
    assert status.next_training.time > time.time() + 7.9 * HOUR
    shifted.stores_until(time.time() + 7 * HOUR + 40 * PERIOD)
    assert query(shifted.state, "select cause from gaps where cause != 'stopped'") == [{"cause": "sleep"}]
    assert query(shifted.state, "select kind from trainings where trigger = 'schedule'") == [{"kind": "partial"}]
    assert query(shifted.state, "select * from _incidents where detected_at > ?", time.time()) == []


def test_after_a_step_back_of_a_day_it_goes_on_and_overwrites_nothing(shifted, board, mishap):
    shifted.start(board.config(training={"partial_every": "1h"})).stores_until(time.time() + 40 * PERIOD)
    span = (time.time() - HOUR, time.time() - 20 * PERIOD)
    shifted.stores_until(span[1])
    before = query(shifted.state, COUNT, *span)
    mishap("clock", f"{-DAY} 0")
    shifted.rows("select 1 from gaps where cause = 'clock stepped back'")
    board.offsets = {"t2": 5}
    shifted.rows(
        "select 1 from _incidents where kind = 'SDA' and sensors = '[\"board.t2\"]' and detected_at < ?", span[0]
    )
    status = shifted.status(lambda it: it.time < span[0])
    assert status.next_training.time <= status.time + HOUR
    assert query(shifted.state, COUNT, *span) == before


def test_a_boot_in_1970_and_a_step_to_now_lose_nothing(shifted, board, mishap):
    everything = (0, time.time())
    before = query(shifted.state, COUNT, DAY, everything[1])
    mishap("clock", f"{100 - time.time()} 0")
    shifted.start(board.config(retention={"readings": "2d"}, training={"partial_every": "1h"}))
    shifted.rows("select 1 from readings where unix_time between 102 and ?", DAY)
    mishap("clock", "0 0")
    shifted.rows("select 1 from gaps where cause = 'clock stepped forward'")
    shifted.status(lambda it: it.generation == 2)
    shifted.stores_until(time.time())
    assert query(shifted.state, COUNT, DAY, everything[1]) == before
    assert query(shifted.state, "select count(*) n from trainings where trigger = 'schedule'") == [{"n": 1}]


def test_the_watchdog_is_fed_only_while_the_loop_advances(trained_daemon, board, mishap, tmp_path):
    def feeds():
        return trained_daemon.heard().count("WATCHDOG=1")

    mishap("loop", "")
    trained_daemon.start(board.config()).wait_for(lambda: feeds() >= 2)
    mishap("loop", "stuck")
    trained_daemon.wait_for((tmp_path / "loop-is-stuck").exists)
    fed, lines = feeds(), len(board.sent)
    trained_daemon.wait_for(lambda: len(board.sent) > lines + 1.5 / PERIOD)  # past the whole limit of 1 s
    assert feeds() == fed
    mishap("loop", "")
    trained_daemon.wait_for(lambda: feeds() > fed)
