"""Where the history of a recording's first training ends. `replay`, `evaluate` and `Detector` must agree on it."""

import math

import numpy as np

from iotcad.ingest.files.recording import Recording
from iotcad.ingest.grid import row_time


def last_whole_row(recording: Recording, period: float, until: float = math.inf) -> float | None:
    """The time of the last row that has a reading and is known to be complete, or None if there is no such row.

    Only the readings up to `until` count, since `Detector.fit` sees no others. Unless the last of them lies at the end
    of its row, more readings may follow in that row, which therefore belongs to the rows that are scored later.
    """
    last = _last_reading(recording, until)
    if last is not None and row_time(last, period) > last:
        last = _last_reading(recording, row_time(last - period, period))
    return None if last is None else row_time(last, period)


def _last_reading(recording: Recording, until: float) -> float | None:
    last = None
    for batch in recording.batches():
        count = int(np.searchsorted(batch.times, until, side="right"))
        if count:
            last = float(batch.times[count - 1])
        if count < len(batch.times):
            break
    return last
