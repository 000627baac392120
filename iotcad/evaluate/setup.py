"""From a recording and the config to a trial."""

from dataclasses import replace

import numpy as np

from iotcad.config import Config
from iotcad.detect.records import History, Settings
from iotcad.errors import UsageError
from iotcad.evaluate.trial import Trial
from iotcad.ingest.files.recording import Recording
from iotcad.service.training.schedule import Policy


def prepare(
    recording: Recording, config: Config, train_until: float | None, label_column: str | None
) -> tuple[Trial, np.ndarray | None]:
    """Also returns the labels, as (rows,) bool, if a column is named."""
    period = config.period if "period" in config.model_fields_set else recording.period()
    history, labels = recording.history(period), None
    if label_column:
        history, labels = _take_labels(history, label_column)
    units = {sensor.name: sensor.unit for sensor in recording.sensors}
    sensors = [replace(one, unit=one.unit or units[one.name]) for one in map(config.sensor, history.sensors)]
    first = len(history.times) // 2 if train_until is None else np.searchsorted(history.times, train_until, "right")
    settings = Settings(period, config.sensitivity, config.new_normal_after)
    return Trial(history, int(first), sensors, settings, Policy.of(config, period).settings), labels


def _take_labels(history: History, wanted: str) -> tuple[History, np.ndarray]:
    names = [name.casefold() for name in history.sensors]
    if wanted.casefold() not in names:
        raise UsageError(
            f"--labels: there is no numeric column {wanted!r}; there are {', '.join(history.sensors[:20])}"
        )
    column = names.index(wanted.casefold())
    given = history.values[:, column]
    # A row with no reading keeps the label before it, so that a gap does not cut an incident in two.
    latest = np.maximum.accumulate(np.where(np.isfinite(given), np.arange(len(given)), 0))
    rest = history.sensors[:column] + history.sensors[column + 1 :]
    return History(history.times, rest, np.delete(history.values, column, axis=1)), given[latest] > 0
