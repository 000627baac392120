"""A sensor's expected band at any time: its virtual sensor in the serving model, applied to the stored readings."""

import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from iotcad.detect.models.coverage import expected
from iotcad.detect.models.model import Model
from iotcad.detect.records import Incident, Kind, Sensor
from iotcad.errors import IotcadError
from iotcad.service import sections
from iotcad.store import generations
from iotcad.store.db.database import Db
from iotcad.store.queries.overview import Liveness
from iotcad.store.records import clusters, coverage, node, verdicts
from iotcad.store.timeseries import series
from iotcad.store.timeseries.series import Series
from iotcad.web.charts import GAP

MAX_ROWS = 12_000  # in a range; each of a dozen predictors is read over all of it


def sensitivity(db: Db, sensor: Sensor) -> float:
    return float(sensor.sensitivity or node.note(db, "sensitivity") or 1.0)


def of(db: Db, folder: Path, liveness: Liveness, name: str, readings: Series, points: int) -> Series | None:
    """At the times of `readings`. None if the sensor has no peers, or the range is too long."""
    if not (liveness.status and liveness.status.generation and coverage.peers(db, name).get(name)):
        return None
    model = _model(folder, liveness.status.generation, _section(db, name))
    return _by_model(db, model, name, readings.times, readings.step, points)


def before(db: Db, incident: Incident, name: str, readings: Series, until: float, points: int) -> Series | None:
    """At the times of the readings before `until`, by the incident's model, or by the serving one if that is gone."""
    folder = Path(db.execute("select file from pragma_database_list where name = 'main'").fetchone()[0]).parent
    models = (
        _model(folder, number, _section(db, name)) for number in (incident.model, clusters.generation(db)) if number
    )
    model = next(filter(None, models), None)
    return _by_model(db, model, name, readings.times[readings.times < until], readings.step, points)


def _section(db: Db, name: str) -> int:
    return next((number for number, section in enumerate(clusters.sections(db)) if name in section.sensors), 0)


def _by_model(db: Db, model: Model | None, name: str, times: np.ndarray, step: float, points: int) -> Series | None:
    if model is None or name not in model.sensors or not len(times) or times[-1] - times[0] > MAX_ROWS * model.period:
        return None
    own, values = model.sensors.index(name), np.full((len(times), len(model.sensors)), np.nan)
    step, sensor = max(step, model.period), node.sensor(db, name) or Sensor(name)
    start, end = times[0] - GAP * step, times[-1] + step
    for column in model.virtual.predictors[own].tolist():
        predictor = model.sensors[column]
        if model.role(predictor).is_input:
            values[:, column] = _held(db, predictor, times, points)
        else:
            values[:, column] = _at(series.of(db, predictor, start, end, 2 * points), times, step)
        values[_is_off(db, node.sensor(db, predictor), times, points), column] = np.nan
        for verdict in verdicts.find(db, sensor=predictor, kind=Kind.SDA, since=start, until=end):
            began, ended = verdict.incident.started_at, verdict.incident.ended_at or math.inf
            values[(times >= began - step) & (times <= ended + step), column] = np.nan
    spacing = float(np.median(np.diff(times))) if len(times) > 1 else step  # for the rates of counters
    with np.errstate(all="ignore"):
        value, reach = (
            part[:, own] for part in expected(replace(model, period=spacing), values, sensitivity(db, sensor))
        )
        value[_is_off(db, sensor, times, points)] = np.nan
        return Series(times, value, value - reach, value + reach) if np.isfinite(value).any() else None


def _is_off(db: Db, sensor: Sensor | None, times: np.ndarray, points: int) -> np.ndarray:
    if sensor is None or sensor.valid_when is None:
        return np.zeros(len(times), bool)
    return _held(db, sensor.valid_when, times, points) <= 0


def _held(db: Db, name: str, times: np.ndarray, points: int) -> np.ndarray:
    """The sensor's last reading at each time, however old it is."""
    found = series.of(db, name, times[0], times[-1], 2 * points)
    values = np.r_[series.last_value(db, name, times[0]), found.values]
    return np.asarray(values[np.searchsorted(found.times, times, side="right")])


def _at(predictor: Series, times: np.ndarray, step: float) -> np.ndarray:
    """Interpolated; NaN further than GAP usual intervals from the predictor's nearest reading."""
    if not len(predictor):
        return np.full(len(times), np.nan)
    usual = max(step, np.quantile(np.diff(predictor.times), 0.75) if len(predictor) > 1 else 0.0)
    nearest = np.rint(np.interp(times, predictor.times, np.arange(len(predictor)))).astype(int)
    near = np.abs(predictor.times[nearest] - times) <= GAP * usual
    values = np.unwrap(predictor.values, period=360) if predictor.circular else predictor.values
    return np.where(near, np.interp(times, predictor.times, values), np.nan)


def _model(folder: Path, number: int, section: int) -> Model | None:
    try:  # after a rollback, a number is used again
        written = (generations.path(folder, number) / generations.MANIFEST).stat().st_mtime_ns
        return _load(folder, number, section, written)
    except (IotcadError, OSError):
        return None


@lru_cache(2)
def _load(folder: Path, number: int, section: int, written: int) -> Model:
    return sections.model_of(generations.StoredFiles(folder, number), section)
