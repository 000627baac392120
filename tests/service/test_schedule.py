from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from iotcad.config import Config
from iotcad.service.training.schedule import NEW_SENSOR_ROWS, HistorySize, Lineage, Policy, next_full, plan
from iotcad.store.records.node import PlannedTraining
from iotcad.train.settings import MIN_ROWS

NOW = 1_700_000_000.0
SENSORS = ("a", "b", "c")
FACTS = HistorySize(NOW, 20_000, SENSORS, None)


def policy(**training):
    return Policy.of(Config.model_validate({"training": training}), 10.0)


def lineage(**changes):
    return replace(Lineage(policy().settings, NOW, NOW, 20_000, SENSORS, SENSORS), **changes)


def test_the_first_training_waits_for_the_missing_rows():
    assert plan(policy(), None, replace(FACTS, rows=700)) == PlannedTraining(NOW + 200, "full", "first")
    assert plan(policy(), None, replace(FACTS, rows=720)).time == NOW
    assert plan(policy(learn_for="1s"), None, replace(FACTS, rows=0)).time == NOW + MIN_ROWS * 10
    assert plan(policy(), None, replace(FACTS, sensors=())) is None


def test_a_long_learning_time_lengthens_the_history_with_it():
    assert policy(learn_for="30d").learn_rows == 30 * 8640


def test_the_usual_schedule_scales_with_the_period():
    assert plan(policy(), lineage(), FACTS) == PlannedTraining(NOW + 28_800, "partial", "schedule")
    assert plan(policy(partial_every="off"), lineage(), FACTS) == PlannedTraining(NOW + 201_600, "full", "schedule")
    assert plan(policy(partial_every="off", full_every="never"), lineage(), FACTS) is None


def test_doubled_history_calls_for_a_full_retrain():
    young, facts = lineage(full_rows=720), replace(FACTS, rows=1400)
    assert plan(policy(), young, facts) == PlannedTraining(NOW + 400, "full", "history doubled")
    assert plan(policy(on_growth="no"), young, facts).kind == "partial"


def test_changed_sensors_call_for_a_full_retrain():
    fewer, more = replace(FACTS, sensors=("a", "b")), replace(FACTS, sensors=(*SENSORS, "d"), new_sensor_rows=100)
    assert plan(policy(), lineage(), fewer) == PlannedTraining(NOW, "full", "sensors removed")
    assert plan(policy(), lineage(), more) == PlannedTraining(
        NOW + (NEW_SENSOR_ROWS - 100) * 10, "full", "sensors added"
    )
    assert {plan(policy(on_sensor_change="off"), lineage(), facts).kind for facts in (fewer, more)} == {"partial"}


def test_a_changed_model_section_calls_for_a_full_retrain():
    other = Policy.of(Config.model_validate({"model": {"seed": "1"}}), 10.0)
    assert plan(other, lineage(), FACTS) == PlannedTraining(NOW, "full", "config")


def test_one_full_retrain_stands_for_all_that_a_long_sleep_missed():
    woken = replace(FACTS, now=NOW + 30 * 86400)
    assert plan(policy(), lineage(), woken) == PlannedTraining(woken.now, "full", "schedule")
    assert plan(policy(), lineage(), replace(woken, rows=20)).time == woken.now + 7000


def test_a_clock_that_went_back_does_not_put_off_training():
    earlier = replace(FACTS, now=NOW - 86400)
    assert plan(policy(), lineage().not_after(earlier.now), earlier).time == earlier.now + 28_800


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Lord_Howe", "America/Santiago"])
@pytest.mark.parametrize("at", ["02:30", "01:30", "00:15"])
def test_a_daily_retrain_runs_once_a_day_across_both_clock_changes(zone, at):
    daily = policy(full_every="1d", full_at=at, timezone=zone)
    times = [next_full(daily, datetime(2026, 1, 1, tzinfo=ZoneInfo(zone)).timestamp())]
    for _ in range(365):
        times.append(next_full(daily, times[-1] + 0.3))
    local = [datetime.fromtimestamp(time, ZoneInfo(zone)) for time in times]
    assert {(after.date() - before.date()).days for before, after in pairwise(local)} == {1}
    assert sum(f"{moment:%H:%M}" != at for moment in local) <= 1


def test_back_off_doubles_up_to_a_limit():
    assert [policy().back_off(failures, refused=False) for failures in (1, 2, 3, 5000)] == [60, 120, 240, 28_800]
    assert policy().back_off(1, refused=True) == 1800


def test_retention_never_takes_what_training_needs():
    short = Policy.of(Config.model_validate({"retention": {"readings": "1h"}}), 10.0)
    assert short.retention.readings == 300_000
    assert Policy.of(Config.model_validate({"retention": {"readings": "forever"}}), 10.0).retention.readings is None
