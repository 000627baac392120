"""The period that is inferred from a recording."""

import numpy as np
import pytest

from iotcad.ingest.grid import ReadingArrays
from iotcad.ingest.period import infer_period

NOW = 1_700_000_000


def period_of(*series, settings=()):
    """Takes each sensor's times. Those in `settings` alternate between two values, and the others never repeat."""
    values = [np.arange(len(times)) for times in series] + [np.arange(len(times)) % 2 for times in settings]
    times = NOW + np.concatenate([*series, *settings])
    sensors = np.repeat(np.arange(len(values)), [len(own) for own in values])
    order = np.argsort(times, kind="stable")
    return infer_period([ReadingArrays(times[order], sensors[order], np.concatenate(values)[order])])


def on_change(random, step, chance, heartbeat):
    """The times of a sensor that finds a change at a measurement with this chance, and pauses `heartbeat` at most."""
    return step * np.cumsum(np.minimum(random.geometric(chance, 500), heartbeat)).astype(float)


def test_period():
    chance, steps = np.random.default_rng(0), np.arange(1000.0)
    assert period_of(steps * 7) == 7
    assert period_of(steps * 0.1) == 0.1
    assert period_of(steps * 60 + chance.normal(0, 1, 1000)) == 60
    assert period_of(np.r_[steps[:20], 1e5 + steps[chance.random(1000) > 0.2]] * 30) == 30
    assert period_of(steps, steps * 600, steps * 600 + 5) == 600
    assert period_of(np.r_[steps * 57, steps * 57 + 1]) in (56, 60)
    assert 120 <= period_of(np.cumsum(chance.exponential(200, 1000))) <= 300
    assert period_of(np.cumsum(chance.choice([600, 1200, 3600], 1000, p=[0.15, 0.1, 0.75]))) == 600
    assert period_of(steps[:1]) is None


def test_period_comes_from_the_start():
    times = np.r_[np.arange(300.0) * 10, 3000 + np.arange(5000.0)]
    assert period_of(times) == period_of(times[:200]) == 10


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("chance", "heartbeat"), [(0.03, 6), (0.1, 12), (0.15, 10_000)])
def test_sensors_that_report_on_change_count_at_the_rate_at_which_they_measure(seed, chance, heartbeat):
    random = np.random.default_rng(seed)
    assert period_of(*(on_change(random, 600, chance, heartbeat) for _ in range(8))) == 600


def test_a_sensor_that_only_sends_heartbeats_shares_the_step_of_the_others():
    random, heartbeats = np.random.default_rng(0), np.arange(500) * 3600.0
    assert period_of(on_change(random, 600, 0.2, 6), heartbeats, heartbeats + 600) == 600


@pytest.mark.parametrize("interval", [43_200, 1800])
def test_setpoints_do_not_outvote_trend_logs(interval):
    trend, setpoint = np.arange(5000) * 300.0, np.arange(5000 * 300 // interval) * float(interval)
    assert period_of(trend, trend, settings=[setpoint] * 5) == 300
    assert period_of(settings=[setpoint] * 5) == interval


def test_daily_totals_do_not_outvote_trend_logs():
    trend, total = np.arange(5000) * 300.0, np.arange(17) * 86_400.0
    assert period_of(trend, trend, total, total, total) == 300


def test_a_few_early_reports_do_not_make_a_finer_step():
    intervals = np.r_[0.9, 1.05, 1.14, 1.15, 1.16, np.full(7, 10.1), np.random.default_rng(0).normal(5.05, 0.02, 110)]
    assert period_of(np.cumsum(intervals)) == 5
