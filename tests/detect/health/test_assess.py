from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iotcad.detect.health.assess import assess
from iotcad.detect.health.records import Advice, Visit
from iotcad.detect.records import Fault, Role, Sensor
from tests.probes import NAMES, creep, readings
from tests.store.samples import DAY, T0


def assessed(history, hints=None, **given):
    sensors = [Sensor(name, **(hints or {}).get(name, {})) for name in NAMES]
    return {health.sensor: health for health in assess(history, sensors, **given)}


def named(found):
    return [name for name, health in found.items() if health.advice.is_named]


def test_healthy_sensors_are_fine_within_a_narrow_interval():
    for health in assessed(readings()).values():
        assert health.advice is Advice.FINE
        assert -0.3 < health.bias_low < 0 < health.bias_high < 0.3


def test_two_creeping_sensors_lead_the_list_and_bend_no_other():
    found = assessed(creep(creep(readings(), "tank.c", 30, 0.05), "tank.a", 40, -0.04))
    assert named(found) == ["tank.c", "tank.a"]
    assert (found["tank.c"].bias, found["tank.c"].trend) == pytest.approx((1.5, 0.05), rel=0.05)
    assert found["tank.a"].bias_low < -0.8 < found["tank.a"].bias_high
    assert found["tank.b"].peers == ("pipe.d",)


@pytest.mark.parametrize(("tolerance", "advice", "day"), [(1.0, Advice.RECALIBRATE, 50), (2.5, Advice.WATCH, 80)])
def test_a_sensor_is_due_when_its_trend_reaches_its_tolerance(tolerance, advice, day):
    health = assessed(creep(readings(), "tank.c", 30, 0.05), {"tank.c": {"tolerance": tolerance}})["tank.c"]
    assert (health.advice, (health.due - T0) / DAY) == (advice, pytest.approx(day, abs=2))


def test_a_drift_that_all_share_shows_only_against_a_reference():
    history = readings()
    for name in NAMES[:3]:
        creep(history, name, 30, 0.05)
    found = assessed(history, {"pipe.d": {"role": Role.REFERENCE}})
    assert sorted(named(found)) == sorted(found) == sorted(NAMES[:3])
    assert named(assessed(creep(history, "pipe.d", 30, 0.05))) == []


def test_nobody_can_tell_without_peers_or_history():
    history = readings()
    history.values[:, 3] = np.random.default_rng(1).normal(size=len(history.times))
    alone, young = assessed(history)["pipe.d"], assessed(readings(days=3))["tank.a"]
    assert [(health.advice, health.bias) for health in (alone, young)] == [(Advice.CANNOT_TELL, None)] * 2


def test_a_stuck_sensor_is_to_be_replaced_and_predicts_no_other():
    found = assessed(readings(), faults={"tank.b": Fault.STUCK})
    assert (named(found), found["tank.b"].advice) == (["tank.b"], Advice.REPLACE)
    assert all("tank.b" not in health.peers for health in found.values())


@pytest.mark.parametrize(("repaired", "step"), [(50, -1.0), (np.inf, 0.0)])
def test_a_calibration_restarts_the_bias_and_records_its_step(repaired, step):
    history = creep(creep(readings(), "tank.c", 20, 0.05, repaired), "tank.c", 40, -0.05, repaired)
    visit = Visit("tank.c", T0 + 50 * DAY - 3600, T0 + 50 * DAY + 3600, calibrated=True)
    found = assessed(history, visits=[visit])
    assert named(found) == []
    assert found["tank.c"].steps == {visit.start: pytest.approx(step, abs=0.1)}


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 24 * 20), st.sampled_from([0, 0.5, 0.99]), st.sampled_from([0, 1, 1e28]))
def test_any_history_gives_each_sensor_a_sound_interval_or_none(seed, hours, missing, scale):
    history, random = readings(days=hours / 24), np.random.default_rng(seed)
    values = np.where(random.random(history.values.shape) < missing, np.nan, scale * history.values)
    values[random.integers(hours) :, seed % len(NAMES)] = random.choice([np.nan, 5.0])
    visit = Visit("tank.a", *np.sort(random.choice(history.times, 2)).tolist(), calibrated=bool(seed % 2))
    found = assessed(replace(history, values=values), visits=[visit])
    assert sorted(found) == sorted(NAMES)
    for health in found.values():
        assert health.bias is None or -np.inf < health.bias_low <= health.bias <= health.bias_high < np.inf
