"""The errors that the papers' tests are given, on every row."""

from collections.abc import Sequence

import numpy as np

from iotcad.detect.features.extractor import Extractor
from iotcad.detect.features.signals import Rows
from iotcad.detect.features.spans import Mark, Span
from iotcad.detect.models.forecast import FORECAST_ROWS

# A sensor that steps by so many times its extreme predicts no other for so many rows.
JUMP_MARGIN, DISTRUST_ROWS = 2.0, 8


def scaled_errors(extractor: Extractor, rows: Rows, first: int, last: int, spans: Sequence[Span]) -> np.ndarray:
    """(rows, errors, sensors) for these row numbers: those of the forecasts, and last that of the virtual sensor."""
    model, window = extractor.model, rows.between(first - FORECAST_ROWS - DISTRUST_ROWS - 1, last)
    limit = JUMP_MARGIN * (model.usual["change 1"].extreme + model.statistics.floor) * model.statistics.spread
    jumps = np.argwhere(np.abs(np.diff(window.values, axis=0)) > limit) + np.array([window.first + 1, 0])
    distrusted = [Span(Mark.UNTRUSTED, column, number, number + DISTRUST_ROWS) for number, column in jumps.tolist()]
    signals = extractor.signals(rows, first - FORECAST_ROWS, last, [*spans, *distrusted])
    at = np.arange(FORECAST_ROWS, len(signals.level))
    of_forecasts = extractor.forecasts(signals, at).errors.swapaxes(0, 1) / model.scaling.ahead[1:]
    of_level = signals.level_residual[at] * model.statistics.spread / model.scaling.spread
    return np.concatenate([of_forecasts, of_level[:, None]], axis=1)
