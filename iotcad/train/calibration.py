"""What is usual for each measure at a site, learned without labels.

Each fold of the history is measured with virtual sensors that were fitted without it. Real errors have heavy tails, so
sizes are described by their quantiles and by the extremes of blocks of time, and not by a Gaussian.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iotcad.detect.features.extractor import Extractor, scored_rows
from iotcad.detect.features.measures import MEASURES, Usual, measure, measure_forecasts
from iotcad.detect.features.signals import STRIDE, WINDOW_ROWS, Rows
from iotcad.detect.models.forecast import FORECAST_ROWS, Forecaster, ForecastErrors, forecast_errors
from iotcad.detect.models.gaussian import Conditional
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.model import Model
from iotcad.detect.models.windows import CHECKED, Scaling
from iotcad.detect.records import History
from iotcad.train.describe import SimilarSensors, quantiles
from iotcad.train.virtual import Fold

CHUNK = 256  # scored rows that are measured at once; it bounds the memory
MOST_FORECASTS = 2048  # of each sensor; they take most of the time, so a longer history is thinned
HIGH_SHARE = 0.99
BLOCKS = 12
SIMILAR_SHARE = 0.75  # the quantile over similar sensors: high, but one broken sensor must not widen all extremes
ONE_OFF = 2.0  # an extreme this many times the next block's was most likely a fault or an event


def errors_of(forecaster: Forecaster, scaling: Scaling, history: History, at: np.ndarray) -> ForecastErrors:
    """The forecast errors on these rows of the history: (rows,), or (horizons, rows)."""
    values = np.pad(history.values, ((FORECAST_ROWS, 0), (0, 0)), constant_values=np.nan)
    times, known = np.pad(history.times, (FORECAST_ROWS, 0)), np.isfinite(values)
    chunks = (FORECAST_ROWS + at[..., start : start + CHUNK] for start in range(0, at.shape[-1], CHUNK))
    parts = [forecast_errors(forecaster, scaling, times, values, known, chunk) for chunk in chunks]
    return ForecastErrors(*np.concatenate(parts, axis=2))


def forecast_targets(rows: int) -> np.ndarray:
    """(horizons, forecasts): the rows that at most MOST_FORECASTS forecasts, spread over a history, are made for."""
    step = STRIDE * int(np.ceil(rows / STRIDE / MOST_FORECASTS))
    return np.asarray(np.arange(0, rows - CHECKED[-1], step) + CHECKED[:, None])


def usual(
    model: Model,
    history: History,
    folds: Sequence[Fold],
    forecasts: ForecastErrors,
    device: np.ndarray,
    similar: SimilarSensors,
) -> dict[str, Usual]:
    """By the name of a measure. `history` is the one that the model was fitted on, and `forecasts` are of its rows."""
    rows = Rows(round(history.times[0] / model.period), history.values, np.isfinite(history.values))
    expected = Conditional(model.gaussians, Groups(model.layout)).expected(forecasts.errors)
    known = np.isfinite(forecasts.errors).any(0)
    parts = {
        name: [np.where(known, values, np.nan).astype(np.float32)]
        for name, values in measure_forecasts(forecasts, expected, model.statistics.spread).items()
    }
    for fold in folds:
        extractor = Extractor(replace(model, virtual=fold.virtual), device)
        numbers = scored_rows(rows.first + fold.rows.start, rows.first + fold.rows.stop - 1)
        for start in range(0, len(numbers), CHUNK):
            chunk = numbers[start : start + CHUNK]
            signals = extractor.signals(rows, int(chunk[0]) - WINDOW_ROWS, int(chunk[-1]), ())
            at = chunk - signals.rows.first
            unknown = np.isnan(signals.level[at])
            for name, values in measure(signals, at, model.statistics).items():
                parts.setdefault(name, []).append(np.where(unknown, np.nan, values).astype(np.float32))
    return {name: _usual(np.concatenate(parts.pop(name)), model.statistics.floor, similar) for name in MEASURES}


def _usual(values: np.ndarray, floor: np.ndarray, similar: SimilarSensors) -> Usual:
    sizes = np.abs(values)
    blocks = np.array([np.fmax.reduce(block) for block in np.array_split(sizes, BLOCKS)])
    median = quantiles(values, [0.5])[0]
    high, scatter = (quantiles(distances, [HIGH_SHARE])[0] for distances in (sizes, np.abs(values - median)))
    return Usual(median, high, _extreme(blocks, floor, similar), scatter)


def _extreme(blocks: np.ndarray, floor: np.ndarray, similar: SimilarSensors) -> np.ndarray:
    """From the (blocks, sensors) largest sizes to how far each sensor may ordinarily go."""
    alike, bursty = similar
    ordered, typical = np.sort(np.nan_to_num(blocks), axis=0), quantiles(blocks, [0.5])[0]
    own = np.minimum(ordered[-1], ONE_OFF * np.maximum(ordered[-2], floor))
    # The index-flood method of hydrology: similar sensors share how far their worst blocks lay above their usual ones.
    index = np.sqrt(typical + floor)
    pooled = index * quantiles(np.where(alike, (own / index)[:, None], np.nan), [SIMILAR_SHARE])[0]
    bursts = np.where(alike & bursty & bursty[:, None], ordered[-1][:, None], 0).max(0)  # may come to any of them
    return np.asarray(np.max([own, pooled, bursts], axis=0))
