"""What is usual for each measure at a site, learned without labels.

Each fold of the history is measured with virtual sensors that were fitted without it. Real errors have heavy tails, so
sizes are described by their quantiles and by the extremes of blocks of time, and not by a Gaussian.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iotcad.detect.features.extractor import Extractor, scored_rows
from iotcad.detect.features.measures import MEASURES, Usual
from iotcad.detect.features.signals import WINDOW_ROWS, Rows
from iotcad.detect.forecast import FORECAST_ROWS, Forecaster, forecast_errors
from iotcad.detect.model import Model
from iotcad.detect.records import History
from iotcad.detect.windows import Scaling
from iotcad.train.describe import SimilarSensors, quantiles
from iotcad.train.virtual import Fold

CHUNK = 256  # scored rows that are measured at once; it bounds the memory
MOST_FORECASTS = 1000  # rows whose errors the Gaussians are fitted on
HIGH_SHARE = 0.99
BLOCKS = 12
SIMILAR_SHARE = 0.75  # the quantile over similar sensors: high, but one broken sensor must not widen all extremes
ONE_OFF = 2.0  # an extreme this many times the next block's was most likely a fault or an event


def errors_of(forecaster: Forecaster, scaling: Scaling, history: History, most: int = MOST_FORECASTS) -> np.ndarray:
    """(horizons, rows, sensors): the forecast errors on `most` rows or fewer, which are spread over the history."""
    values = np.pad(history.values, ((FORECAST_ROWS, 0), (0, 0)), constant_values=np.nan)
    times, known = np.pad(history.times, (FORECAST_ROWS, 0)), np.isfinite(values)
    step = 2 ** max(int(np.ceil(np.log2(len(history.times) / most))), 0)  # so that the horizons share their forecasts
    rows = np.arange(FORECAST_ROWS, len(values), step)
    chunks = (rows[start : start + CHUNK] for start in range(0, len(rows), CHUNK))
    return np.concatenate([forecast_errors(forecaster, scaling, times, values, known, at).errors for at in chunks], 1)


def usual(
    model: Model, history: History, folds: Sequence[Fold], device: np.ndarray, similar: SimilarSensors
) -> dict[str, Usual]:
    """By the name of a measure. `history` is the one that the model was fitted on."""
    rows = Rows(round(history.times[0] / model.period), history.values, np.isfinite(history.values))
    parts: dict[str, list[np.ndarray]] = {name: [] for name in MEASURES}
    for fold in folds:
        extractor = Extractor(replace(model, virtual=fold.virtual), device)
        numbers = scored_rows(rows.first + fold.rows.start, rows.first + fold.rows.stop - 1)
        for start in range(0, len(numbers), CHUNK):
            chunk = numbers[start : start + CHUNK]
            signals = extractor.signals(rows, int(chunk[0]) - WINDOW_ROWS, int(chunk[-1]), ())
            at = chunk - signals.rows.first
            for name, values in extractor.measures(signals, at)[0].items():
                parts[name].append(np.where(np.isnan(signals.level[at]), np.nan, values).astype(np.float32))
    return {name: _usual(np.concatenate(parts.pop(name)), model.statistics.floor, similar) for name in MEASURES}


def _usual(values: np.ndarray, floor: np.ndarray, similar: SimilarSensors) -> Usual:
    sizes = np.abs(values)
    blocks = np.array([np.fmax.reduce(block) for block in np.array_split(sizes, BLOCKS)])
    return Usual(quantiles(values, [0.5])[0], quantiles(sizes, [HIGH_SHARE])[0], _extreme(blocks, floor, similar))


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
