"""A sensor's expected band at any time: its virtual sensor in the serving model, applied to the stored readings."""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from iotcad.detect.coverage import expected
from iotcad.detect.model import Model
from iotcad.detect.records import Kind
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


def of(db: Db, folder: Path, liveness: Liveness, name: str, readings: Series, points: int) -> Series | None:
    """At the times of `readings`. None if the sensor has no peers, or the range is too long."""
    if not (len(readings) and liveness.status and liveness.status.generation and coverage.peers(db, name).get(name)):
        return None
    section = next((at for at, it in enumerate(clusters.sections(db)) if name in it.sensors), 0)
    times, model = readings.times, _model(folder, liveness.status.generation, section)
    if model is None or name not in model.sensors or times[-1] - times[0] > MAX_ROWS * model.period:
        return None
    own, values = model.sensors.index(name), np.full((len(times), len(model.sensors)), np.nan)
    step = max(readings.step, model.period)
    start, end = times[0] - GAP * step, times[-1] + step
    for column in model.virtual.predictors[own].tolist():
        predictor = model.sensors[column]
        values[:, column] = _at(series.of(db, predictor, start, end, 2 * points), times, step)
        for verdict in verdicts.find(db, sensor=predictor, kind=Kind.SDA, since=start, until=end):
            began, ended = verdict.incident.started_at, verdict.incident.ended_at or math.inf
            values[(times >= began - step) & (times <= ended + step), column] = np.nan
    with np.errstate(all="ignore"):
        value, reach = (it[:, own] for it in expected(model, values, node.note(db, "sensitivity") or 1.0))
        return Series(times, value, value - reach, value + reach) if np.isfinite(value).any() else None


def _at(predictor: Series, times: np.ndarray, step: float) -> np.ndarray:
    """Interpolated; NaN further than GAP usual intervals from the predictor's nearest reading."""
    if not len(predictor):
        return np.full(len(times), np.nan)
    usual = max(step, np.quantile(np.diff(predictor.times), 0.75) if len(predictor) > 1 else 0.0)
    nearest = np.rint(np.interp(times, predictor.times, np.arange(len(predictor)))).astype(int)
    near = np.abs(predictor.times[nearest] - times) <= GAP * usual
    return np.where(near, np.interp(times, predictor.times, predictor.values), np.nan)


def _model(folder: Path, number: int, section: int) -> Model | None:
    try:  # after a rollback, a number is used again
        written = (generations.path(folder, number) / generations.MANIFEST).stat().st_mtime_ns
        return _load(folder, number, section, written)
    except (IotcadError, OSError):
        return None


@lru_cache(1)
def _load(folder: Path, number: int, section: int, written: int) -> Model:
    return sections.model_of(generations.StoredFiles(folder, number), section)
