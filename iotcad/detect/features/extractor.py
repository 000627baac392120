"""Runs a site's models over a block of rows, and gives the features of every STRIDE-th row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iotcad.detect.features import spans as marking
from iotcad.detect.features.context import Context
from iotcad.detect.features.groups import GROUPS
from iotcad.detect.features.measures import measure, measure_forecasts
from iotcad.detect.features.peaks import BLOCK_ROWS, RecentPeaks
from iotcad.detect.features.peers import Peers
from iotcad.detect.features.signals import STRIDE, WINDOW_ROWS, Rows, Signals
from iotcad.detect.features.spans import Span
from iotcad.detect.features.votes import votes
from iotcad.detect.models.forecast import Forecaster, ForecastErrors, forecast_errors
from iotcad.detect.models.gaussian import Conditional
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.model import Model

ONSET_ROWS = 256  # how far back a new incident may mark rows, which must then be measured again
LARGEST_FEATURE = 1e6


@dataclass(frozen=True)
class Table:
    names: tuple[str, ...]  # each is "group: feature"
    values: np.ndarray  # (scored rows, sensors, features), float32


class Extractor:
    """Its only memory is the recent peaks, so blocks of rows must come in order."""

    def __init__(self, model: Model, device: np.ndarray) -> None:
        """`device` is (sensors,): equal for the channels of one device."""
        groups = Groups(model.layout)
        self.model = model
        self.set_devices(device)
        self._forecaster = Forecaster(model.graph, model.weights, groups)
        self._conditional = Conditional(model.gaussians, groups)
        self.peaks = RecentPeaks(len(device), ONSET_ROWS // BLOCK_ROWS + 2)

    def set_devices(self, device: np.ndarray) -> None:
        self._peers = Peers.of(self.model.virtual, self.model.statistics.spread, device)

    def signals(self, rows: Rows, first: int, last: int, spans: Sequence[Span]) -> Signals:
        """Of the rows with the numbers from `first` to `last`."""
        marked, untrusted = marking.apply(spans, rows.between(first, last))
        return Signals.of(marked, untrusted, self._peers, self.model.virtual.mean, self.model.statistics.spread)

    def forecasts(self, signals: Signals, at: np.ndarray) -> ForecastErrors:
        rows, model = signals.rows, self.model
        times = rows.numbers * model.period
        return forecast_errors(self._forecaster, model.scaling, times, rows.values, signals.trusted, at)

    def context(self, rows: Rows, numbers: np.ndarray, spans: Sequence[Span]) -> Context:
        """Measures the rows with these numbers, and adds them to the recent peaks."""
        model, signals = self.model, self.signals(rows, int(numbers[0]) - WINDOW_ROWS, int(numbers[-1]), spans)
        at = numbers - signals.rows.first
        forecasts, statistics = self.forecasts(signals, at), model.statistics
        expected = self._conditional.expected(np.where(signals.trusted[at], forecasts.errors, np.nan))
        measures = measure(signals, at, statistics) | measure_forecasts(forecasts, expected, statistics.spread)
        self.peaks.add(numbers, measures)
        peaks = self.peaks.before(numbers, spans)
        return Context(
            signals=signals,
            at=at,
            measures=measures,
            usual=model.usual,
            peaks=peaks,
            votes=votes(measures, model.usual, peaks.recent, model.statistics),
            forecasts=forecasts,
            peers=self._peers,
            statistics=model.statistics,
            virtual=model.virtual,
            period=model.period,
            rows_unlearned=numbers - round(model.until / model.period),
        )


def scored_rows(first: int, last: int) -> np.ndarray:
    """The numbers from `first` to `last` on which features are computed."""
    return np.arange(first + -first % STRIDE, last + 1, STRIDE)


def table(given: Context) -> Table:
    """The values are rounded, so that the error of a running sum does not depend on where its block began."""
    named = {f"{group}: {name}": values for group, of in GROUPS.items() for name, values in of(given).items()}
    found = np.empty((len(named), len(given.at), len(given.peers.columns)), np.float32)
    for place, values in enumerate(named.values()):
        found[place] = np.clip(values, -LARGEST_FEATURE, LARGEST_FEATURE)
    found[np.isnan(found)] = 0
    return Table(tuple(named), np.ascontiguousarray(np.moveaxis(found.round(4), 0, -1)))
