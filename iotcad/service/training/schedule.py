"""When the next training is due. No clock and no disk: the same rules serve a live node and a replay."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import Any, Self

from iotcad.config import Config
from iotcad.config.training import NEVER, TrainingConfig
from iotcad.store.records.node import PlannedTraining
from iotcad.store.timeseries.retention import Retention
from iotcad.train.settings import MIN_ROWS, TrainingSettings

FULL, PARTIAL = "full", "partial"

# In rows. At a period of 30 s these are 6 hours, a day, a week and ten days.
LEARN_FOR, PARTIAL_EVERY, FULL_EVERY, HISTORY = 720, 2880, 20_160, 30_000
# A new sensor calls for a retrain a little after it could join, so that those found just after it join too.
NEW_SENSOR_ROWS = MIN_ROWS + 60
RETRY_ROWS = 30  # after the trainer fails, but RETRY_SECONDS at most; it doubles with each failure
RETRY_SECONDS = 60.0
REFUSED_RETRY_ROWS = 180  # after the history gave no sound model, only more history can help

_RELEASE_1_KEYS = {"recipe": "settings", "ripe": "learnable"}
_RELEASE_1_SETTINGS = {"clustering": "linkage"}  # it had no choice, and so did not record one


@dataclass(frozen=True)
class Policy:
    """The config's `model`, `training` and `retention`, with every default filled in. Lengths are seconds."""

    settings: TrainingSettings
    keys: TrainingConfig
    learn_rows: int
    history: float
    partial_every: float
    full_every: float
    retention: Retention

    @classmethod
    def of(cls, config: Config, period: float) -> Self:
        keys = config.training
        learn_rows = max(round(keys.learn_for / period) if keys.learn_for else LEARN_FOR, MIN_ROWS)
        history = max(keys.history or max(HISTORY, 2 * learn_rows) * period, 2 * MIN_ROWS * period)
        kept = max(config.retention.readings, history)
        return cls(
            _settings(config, period),
            keys,
            min(learn_rows, max(int(history / period) // 2, MIN_ROWS)),  # a window with gaps must be able to hold it
            history,
            keys.partial_every or PARTIAL_EVERY * period,
            keys.full_every or FULL_EVERY * period,
            Retention(None if kept == NEVER else kept, config.retention.around_verdicts),
        )

    @property
    def period(self) -> float:
        return self.settings.period

    def back_off(self, failures: int, refused: bool) -> float:
        first = REFUSED_RETRY_ROWS * self.period if refused else min(RETRY_ROWS * self.period, RETRY_SECONDS)
        return min(first * 2 ** min(failures - 1, 30), PARTIAL_EVERY * self.period)


def _settings(config: Config, period: float) -> TrainingSettings:
    model = config.model
    settings = TrainingSettings(
        period, model.forecaster, model.seed, model.epsilon, model.iforest, model.clustering, model.method
    )
    settings = replace(settings, pretrained=model.pretrained, roles_checksum=config.roles_checksum)
    if model.judge != "none":
        settings = replace(settings, judge=model.judge, theta=model.theta)
    if model.labelled_file:  # otherwise, a new sensitivity needs no training
        settings = replace(settings, labelled_file=str(model.labelled_file), sensitivity=config.sensitivity)
    return settings


@dataclass(frozen=True)
class Lineage:
    """What a generation was trained on. It is kept in its manifest, so the schedule outlasts a restart."""

    settings: TrainingSettings
    trained_at: float
    full_at: float
    full_rows: int  # of history at the last full training
    offered: tuple[str, ...]  # the sensors that were watched then
    learnable: tuple[str, ...]  # those of them that had enough history; these names are keys in stored manifests

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        saved = {_RELEASE_1_KEYS.get(key, key): value for key, value in saved.items()}
        times, rows = (float(saved["trained_at"]), float(saved["full_at"])), int(saved["full_rows"])
        sensors = tuple(saved["offered"]), tuple(saved["learnable"])
        return cls(TrainingSettings(**_RELEASE_1_SETTINGS | saved["settings"]), *times, rows, *sensors)

    def not_after(self, now: float) -> Self:
        """When the clock has gone back, the next training must not wait for it to return."""
        return replace(self, trained_at=min(self.trained_at, now), full_at=min(self.full_at, now))


@dataclass(frozen=True)
class HistorySize:
    """What the log holds now."""

    now: float
    rows: int  # with readings, in the training window
    sensors: tuple[str, ...]
    new_sensor_rows: int | None  # NEW_SENSOR_ROWS less the fewest that a new sensor lacks; None if there is no new one


def plan(policy: Policy, lineage: Lineage | None, facts: HistorySize) -> PlannedTraining | None:
    """The earliest training. If it waits for rows, its time assumes that every row from now on has readings."""

    def once(have: int, need: int) -> float:
        return facts.now + max(need - have, 0) * policy.period

    def candidates(lineage: Lineage) -> Iterator[PlannedTraining]:
        if lineage.settings != policy.settings:
            yield PlannedTraining(facts.now, FULL, "config")
        if policy.keys.on_sensor_change and set(lineage.offered) - set(facts.sensors):
            yield PlannedTraining(facts.now, FULL, "sensors removed")
        if policy.keys.on_sensor_change and facts.new_sensor_rows is not None:
            yield PlannedTraining(once(facts.new_sensor_rows, NEW_SENSOR_ROWS), FULL, "sensors added")
        if policy.keys.on_growth and 2 * lineage.full_rows <= policy.history / policy.period:
            yield PlannedTraining(once(facts.rows, 2 * lineage.full_rows), FULL, "history doubled")
        if policy.full_every < NEVER:
            yield PlannedTraining(next_full(policy, lineage.full_at), FULL, "schedule")
        if policy.partial_every < NEVER:
            yield PlannedTraining(lineage.trained_at + policy.partial_every, PARTIAL, "schedule")

    if not facts.sensors:
        return None
    enough = once(facts.rows, min(policy.learn_rows, lineage.full_rows) if lineage else policy.learn_rows)
    if lineage is None:
        return PlannedTraining(enough, FULL, "first")
    # Of several that are overdue, as after a sleep, the first listed stands for all.
    possible = (replace(each, time=max(each.time, enough)) for each in candidates(lineage))
    return min(possible, key=lambda each: each.time, default=None)


def next_full(policy: Policy, last: float) -> float:
    due, at = last + policy.full_every, policy.keys.full_at
    if at is None:
        return due
    from apscheduler.triggers.cron import CronTrigger

    daily = CronTrigger(hour=at.hour, minute=at.minute, timezone=policy.keys.timezone)

    def on(day: date) -> float:
        # Asked from the day's start, so the hour that autumn repeats counts once, and the one spring skips still does.
        midnight = datetime.combine(day, datetime.min.time(), daily.timezone)
        return float(daily.get_next_fire_time(None, midnight).timestamp())

    earliest = max(due - 12 * 3600, last + 1)
    today = datetime.fromtimestamp(earliest, UTC).astimezone(daily.timezone).date()
    return next(time for time in (on(today + timedelta(days)) for days in range(3)) if time >= earliest)
