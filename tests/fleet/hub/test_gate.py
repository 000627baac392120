import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from iotcad.fleet.hub import gate
from iotcad.fleet.hub.moments import GRACE, Collector, MomentGrid
from iotcad.ingest.grid import row_time

ABNORMAL = np.arange(400) >= 300
FRAME, NOW = MomentGrid(1.0, 4), 1000.0


def test_a_judge_is_bayes_on_the_likeliest_box_cox():
    means = np.random.default_rng(0).lognormal(ABNORMAL * 1.5, 0.5)
    sensor_gate = gate.fit(means, ABNORMAL)
    shaped, power = stats.boxcox((means - means.min()) / np.ptp(means) + gate.FLOOR)
    assert sensor_gate.power == pytest.approx(power, abs=1e-3)
    normal, abnormal = (
        stats.norm(*stats.norm.fit(shaped[own])).pdf(shaped) * own.mean() for own in (~ABNORMAL, ABNORMAL)
    )
    assert (sensor_gate.is_abnormal(means) == (abnormal >= normal)).all()


def test_a_tie_and_a_far_value_are_abnormal_and_silence_is_not():
    assert gate.fit(np.full(4, 20.0), np.arange(4) > 1).is_abnormal(np.array([20.0]))
    wide_normal = gate.fit(np.random.default_rng(0).normal(ABNORMAL * 3, np.where(ABNORMAL, 0.1, 1)), ABNORMAL)
    moments = np.array([[0, 0], [3, np.nan], [1e308, 1e308], [-50, -50], [np.nan, np.nan]])[..., None]
    assert gate.count([wide_normal], moments).tolist() == [0, 1, 1, 1, 0]


@pytest.mark.filterwarnings("error")
@given(st.lists(st.floats(-1e100, 1e100, allow_subnormal=False), min_size=4, max_size=12))
def test_any_readings_give_a_finite_judge(means):
    sensor_gate = gate.fit(np.array(means), np.arange(len(means)) % 2 > 0)
    assert np.isfinite(
        [sensor_gate.power, sensor_gate.span, *vars(sensor_gate.normal).values(), *vars(sensor_gate.abnormal).values()]
    ).all()
    assert min(sensor_gate.normal.spread, sensor_gate.abnormal.spread) > 0


@given(st.integers(0, 10**13), st.sampled_from([0.01, 0.1, 0.3, 10]), st.integers(2, 120))
def test_moments_lie_on_the_grid(milliseconds, period, window):
    moment, row = MomentGrid(period, window).place(milliseconds / 1000)
    assert ((moment - 1) * window + row + 1) * period == pytest.approx(row_time(milliseconds / 1000, period), abs=1e-4)


def closed_by(collector, readings, now=None):
    now = now or readings[-1][0]
    collector.add(readings, now)
    return {moment: {name: it.tolist() for name, it in rows.items()} for moment, rows in collector.close(now)}


def test_a_moment_closes_with_its_last_reading():
    collector = Collector(FRAME, ["fast", "slow"], NOW)
    fast = [(NOW + step / 2, "fast", step) for step in range(1, 9)]
    assert not closed_by(collector, [(NOW + step, "slow", 0) for step in (1, 2, 3, 4)] + fast[:-1])
    assert closed_by(collector, fast[-1:]) == {251: {"slow": [0, 0, 0, 0], "fast": [1.5, 3.5, 5.5, 7.5]}}
    assert not closed_by(collector, fast, NOW + 100)


def test_a_dead_sensor_is_awaited_once():
    collector = Collector(FRAME, ["a", "dead"], NOW)
    assert not closed_by(collector, [(NOW + step, "a", 1) for step in range(1, 5)])
    assert list(closed_by(collector, [], NOW + 4.1 + GRACE)) == [251]
    assert list(closed_by(collector, [(NOW + step, "a", 1) for step in range(5, 9)])) == [252]


def test_moments_go_on_after_the_clock_steps_back():
    collector = Collector(FRAME, ["a"], NOW)
    assert closed_by(collector, [(NOW + step, "a", 1) for step in range(1, 5)])
    assert list(closed_by(collector, [(400 + step, "a", 1) for step in range(1, 5)])) == [101]
