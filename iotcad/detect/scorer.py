"""The stages before the tracker, run on blocks of rows: the site's models, the features and the fault classifier.

What they say of a row depends only on the rows before it and on the spans that incidents have marked. So blocks may
have any size, and a restart or a new model needs nothing but the stored readings. When the spans change, the rows
from the change to the end of the block are scored again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iotcad.detect.classifier.faults import FaultClassifier
from iotcad.detect.features.buffer import RowBuffer
from iotcad.detect.features.context import Context
from iotcad.detect.features.extractor import ONSET_ROWS, Extractor, scored_rows, table
from iotcad.detect.features.peaks import BLOCK_ROWS, BLOCKS, first_compared
from iotcad.detect.features.signals import STRIDE, WINDOW_ROWS
from iotcad.detect.features.sliding import Sliding
from iotcad.detect.features.spans import FOREVER, Mark, Span, as_of, first_difference
from iotcad.detect.features.votes import Votes
from iotcad.detect.findings.relations import device_numbers
from iotcad.detect.models.model import Model
from iotcad.detect.records import History, Sensor

HISTORY_STRIDES = 32  # scored rows that the tracker is shown
HISTORY_ROWS = HISTORY_STRIDES * STRIDE
WARMUP_ROWS = WINDOW_ROWS + (BLOCKS + 1) * BLOCK_ROWS + HISTORY_ROWS  # all that an assessment depends on
MOST_ROWS = 256  # in a block; it bounds the memory, and what is scored in vain when the spans change
SWING_ROWS, SWING_KNOWN = 192, 0.8  # the rows that a swing spans, and the share of them that must be known
UNKNOWN = -20.0  # the log-odds of a sensor without a reading, and of a setpoint, command or state


@dataclass(frozen=True)
class Assessment:
    """What the stages say on one scored row."""

    number: int
    log_odds: np.ndarray  # (HISTORY_STRIDES, sensors): of a fault, the latest last
    votes: Votes  # each (HISTORY_STRIDES, sensors)
    features: np.ndarray  # (sensors, features), of this row
    context: Context  # of its block, whose rows after this one must not be read
    index: int  # of this row among the context's scored rows
    revised: bool  # whether the rows before it were scored again

    @property
    def at(self) -> int:
        """The index of this row in the context's signals."""
        return int(self.context.at[self.index])

    def latest(self, series: np.ndarray, rows: int) -> np.ndarray:
        """The last rows of one of the context's signals."""
        return series[self.at + 1 - rows : self.at + 1]


class Scorer:
    def __init__(self, model: Model, sensors: Sequence[Sensor], classifier: FaultClassifier) -> None:
        self.model, self.classifier = model, classifier
        self.column = {name: index for index, name in enumerate(model.sensors)}
        self.buffer = RowBuffer(model, sensors)
        self.extractor = Extractor(model, device_numbers(model.sensors, sensors))
        self._judged = np.array([not model.role(name).is_input for name in model.sensors])
        self._spans: Sequence[Span] | None = None
        self._numbers = np.empty(0, int)  # of the rows in `_results`
        self._results = np.empty((0, 1 + len(Votes._fields), len(model.sensors)))
        self._block: tuple[Context, np.ndarray] | None = None

    def number(self, time: float) -> int:
        return round(time / self.model.period)

    def align(self, sensors: Sequence[Sensor]) -> None:
        """Takes the sensors of a new config, which are the columns of the values from now on."""
        self.buffer.align(sensors)
        self.extractor.set_devices(device_numbers(self.model.sensors, sensors))
        self._spans = None

    def warm_up(self, recent: History, spans: Sequence[Span]) -> None:
        """Takes in past rows for their recent peaks. Their columns are those of the sensors."""
        for start in range(0, len(recent.times), MOST_ROWS):
            first, values = self.number(recent.times[start]), recent.values[start : start + MOST_ROWS]
            self.buffer.extend(first, values)
            # The first assessment measures the latest rows anyway.
            last = min(first + len(values), self.number(recent.times[-1]) - ONSET_ROWS + STRIDE + 1) - 1
            numbers = scored_rows(max(first, self.number(recent.times[-1]) - WARMUP_ROWS + WINDOW_ROWS), last)
            for segment in _segments(numbers, spans):
                self.extractor.context(self.buffer.rows, segment, as_of(spans, segment[0]))

    def extend(self, first: int, values: np.ndarray) -> None:
        """Adds a block of at most MOST_ROWS consecutive rows."""
        if first != self.buffer.end:
            self._spans = None
        self.buffer.extend(first, values)

    def assess(self, number: int, spans: Sequence[Span]) -> Assessment:
        """`number` is a scored row of the last block."""
        last = int(self._numbers[-1]) if len(self._numbers) else -FOREVER
        kept = self._block is not None and self._block[0].signals.rows.first + WINDOW_ROWS <= number <= last
        follows, revised = number == last + STRIDE, spans != self._spans
        if self._spans is None or not (kept or follows):
            self._score_again(number - ONSET_ROWS, number, spans)
            revised = True
        elif revised and (changed := _first_changed(self._spans, spans)) <= last:
            self._score_again(min(max(changed, number - ONSET_ROWS), number), number, spans)
        elif follows:
            self._score(number, number, spans)
        self._spans = spans
        assert self._block
        (context, features), after = self._block, int(self._numbers[-1] - number) // STRIDE
        stop, index = len(self._results) - after, len(features) - 1 - after
        log_odds, *votes = self._results[stop - HISTORY_STRIDES : stop].swapaxes(0, 1)
        return Assessment(number, log_odds, Votes(*votes), features[index], context, index, revised)

    def release(self) -> None:
        """Frees the last block's signals and features. On a large node they would take most of the memory."""
        self._block = None

    def _score_again(self, changed: int, needed: int, spans: Sequence[Span]) -> None:
        """Forgets all from the row `changed` on. Rows that the tracker is no longer shown are only measured."""
        measured_from = self.extractor.peaks.forget(changed)
        first = max(measured_from, needed - HISTORY_ROWS + STRIDE)
        kept = np.count_nonzero(self._numbers < measured_from) if first == measured_from else 0
        self._results, self._numbers = self._results[:kept], self._numbers[:kept]
        for segment in _segments(scored_rows(measured_from, first - 1), spans):
            self.extractor.context(self.buffer.rows, segment, as_of(spans, segment[0]))
        self._score(first, needed, spans)

    def _score(self, first: int, needed: int, spans: Sequence[Span]) -> None:
        """Scores from the row `first` to the end of the segment that has the row `needed`."""
        for numbers in _segments(scored_rows(first, self.buffer.end - 1), spans):
            context = self.extractor.context(self.buffer.rows, numbers, as_of(spans, numbers[0]))
            features = table(context).values
            known = np.isfinite(context.signals.level[context.at]) & self._judged
            log_odds = np.full(known.shape, UNKNOWN)
            log_odds[known] = self.classifier.trees.log_odds(features[known])
            # A swing is measured against the rows before it, so after a gap there is none.
            unbroken = Sliding(np.isfinite(context.signals.level), context.at).mean(SWING_ROWS) >= SWING_KNOWN
            votes = context.votes._replace(swing=context.votes.swing * unbroken)
            results = np.stack([log_odds, *(vote * known for vote in votes)], 1).round(4)
            self._results = np.concatenate([self._results[-HISTORY_STRIDES:], results])
            self._numbers = np.concatenate([self._numbers[-HISTORY_STRIDES:], numbers])
            self._block = context, features
            if numbers[-1] >= needed:
                break
        for span in (span for span in spans if span.mark is Mark.BLANK and span.last >= self._numbers[0]):
            blank = (self._numbers >= span.first) & (self._numbers <= span.last)
            self._results[blank, 0, span.column], self._results[blank, 1:, span.column] = UNKNOWN, 0


def _first_changed(before: Sequence[Span], after: Sequence[Span]) -> int:
    """The first row that scores differently under two sets of spans. An event changes only the recent peaks."""
    first = first_difference(before, after)
    only_events = all(span.mark is Mark.UNUSUAL for span in {*before} ^ {*after})
    return first_compared(first) if only_events else first


def _segments(numbers: np.ndarray, spans: Sequence[Span]) -> list[np.ndarray]:
    """Cuts rows where a fault ended, as its readings are blank only for the rows from then on."""
    ends = np.searchsorted(numbers, [span.last for span in spans if span.mark is Mark.BLANK])
    return [segment for segment in np.split(numbers, np.unique(ends)) if len(segment)]
