"""The recent peak of each measure, as in a constant-false-alarm-rate (CFAR) radar detector.

A daily swing that grows with the season is then no anomaly, and a calm sensor is watched more closely. Peaks are kept
by block of rows. The latest blocks do not count, so that a change is never compared with its own start.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from iotcad.detect.features.measures import MEASURES, Measures
from iotcad.detect.features.spans import Mark, Span

BLOCK_ROWS = 64
BLOCKS = 24  # that are remembered
DECAY_ROWS = 1000  # the time constant with which a peak falls

_AGES = np.arange(BLOCKS, 0, -1)[:, None]
_GUARD_BLOCKS = 1 + np.ceil(2 * np.array(list(MEASURES.values())) / BLOCK_ROWS)
_WEIGHTS = (np.exp((_GUARD_BLOCKS - _AGES) * BLOCK_ROWS / DECAY_ROWS) * (_AGES >= _GUARD_BLOCKS)).astype(np.float32)


def first_compared(number: int) -> int:
    """The first row whose recent peaks depend on the row with this number."""
    return (number // BLOCK_ROWS + int(_GUARD_BLOCKS.min())) * BLOCK_ROWS


class Peaks(NamedTuple):
    """Blocks that touch one of a sensor's spans are left out. Every array is (scored rows, sensors)."""

    recent: Measures
    with_faults: Measures  # also of faults that have ended: what keeps coming back may be the sensor's nature
    earlier: Measures  # of the older half of the blocks, which a slow fault has not yet reached


class RecentPeaks:
    def __init__(self, sensors: int, spare_blocks: int) -> None:
        """`spare_blocks` more are kept, so that so many of the latest can be measured again."""
        self._none = np.zeros((len(MEASURES), sensors), np.float32)
        self._blocks: dict[int, np.ndarray] = {}
        self._kept = BLOCKS + spare_blocks

    def add(self, numbers: np.ndarray, measures: Measures) -> None:
        """Takes in the measures of the rows with these numbers."""
        sizes, blocks = (
            np.abs(np.stack([measures[name] for name in MEASURES], 1), dtype=np.float32),
            numbers // BLOCK_ROWS,
        )
        oldest = int(blocks[0]) - self._kept
        self._blocks = {block: peaks for block, peaks in self._blocks.items() if block >= oldest}
        for block in np.unique(blocks).tolist():
            self._blocks[block] = np.maximum(self._blocks.get(block, self._none), sizes[blocks == block].max(0))

    def forget(self, number: int) -> int:
        """Drops the block of this row and all later ones. Returns the first row that must be added again."""
        first = number // BLOCK_ROWS
        self._blocks = {block: peaks for block, peaks in self._blocks.items() if block < first}
        return first * BLOCK_ROWS

    def before(self, numbers: np.ndarray, spans: Sequence[Span]) -> Peaks:
        """The peaks that the rows with these numbers are compared with."""
        blocks = numbers // BLOCK_ROWS
        first, last = int(blocks[0]) - BLOCKS, int(blocks[-1])
        with_faults = np.array([self._blocks.get(block, self._none) for block in range(first, last)])
        ordinary = with_faults.copy()
        for span in spans:
            start, stop = (max(block - first, 0) for block in (span.first // BLOCK_ROWS, span.last // BLOCK_ROWS + 1))
            ordinary[start:stop, :, span.column] = 0
            if span.mark is not Mark.BLANK:
                with_faults[start:stop, :, span.column] = 0

        def by_row(past: np.ndarray, summary: Callable[[np.ndarray], np.ndarray]) -> Measures:
            by_block = np.array([summary(past[start : start + BLOCKS]) for start in range(len(past) - BLOCKS + 1)])
            return dict(zip(MEASURES, by_block[blocks - blocks[0]].swapaxes(0, 1), strict=True))

        return Peaks(
            recent=by_row(ordinary, _decayed_peak),
            with_faults=by_row(with_faults, _decayed_peak),
            earlier=by_row(ordinary, lambda past: past[: BLOCKS // 2].max(0)),
        )


def _decayed_peak(past: np.ndarray) -> np.ndarray:
    return np.asarray((past * _WEIGHTS[..., None]).max(0))
