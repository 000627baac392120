"""Whether a time lies in a stretch that a model scored."""

from collections.abc import Iterable

import numpy as np

from iotcad.store.db.database import Db
from iotcad.store.records import node, scored_spans
from iotcad.store.records.scored_spans import Span
from iotcad.store.timeseries.history import SLACK


class ScoredTimes:
    """The times at which each sensor's rows were scored: its spans, less the node's gaps."""

    def __init__(self, db: Db, until: float | None = None) -> None:
        """A span that lasts is taken to end at `until`, or else at the last heartbeat."""
        self._spans = scored_spans.spans(db, until)
        self._gaps = np.array([gap[:2] for gap in node.gaps(db, -1)]).reshape(-1, 2)

    def contains(self, sensor: str, times: np.ndarray) -> np.ndarray:
        """`times` is (times,), in order and not empty."""
        gaps = self._gaps[(self._gaps[:, 1] >= times[0]) & (self._gaps[:, 0] <= times[-1])]
        scored: np.ndarray = within(times, self._spans.get(sensor, ())) & ~within(times, gaps.tolist())
        return scored


def within(times: np.ndarray, spans: Iterable[Span]) -> np.ndarray:
    """For each of the times, which are in order, whether it lies in one of the spans."""
    inside = np.zeros(len(times), bool)
    for span in spans:
        inside[slice(*np.searchsorted(times, np.add(span, SLACK)))] = True
    return inside
