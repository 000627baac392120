"""The sizes against which faults and events are planted, in each sensor's unit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from iotcad.detect.models.model import Model
from iotcad.train import describe


@dataclass(frozen=True)
class Scales:
    """Every array is (sensors,)."""

    spread: np.ndarray
    jump: np.ndarray  # the least step that is unlike the sensor
    change: np.ndarray  # the least change over a few dozen rows that its peers would have shown
    bias: np.ndarray  # the least lasting error that its peers would show
    noise: np.ndarray  # the least added scatter that is unlike the sensor
    flat_rows: np.ndarray  # the shortest flat line that is unlike it
    lowest: np.ndarray
    highest: np.ndarray
    quantum: np.ndarray  # its smallest step
    positive: np.ndarray  # bool: it never reads below 0

    @classmethod
    def of(cls, model: Model, values: np.ndarray) -> Self:
        statistics, usual = model.statistics, model.usual
        spread, least = statistics.spread, 2 * statistics.floor
        steps = np.abs(np.diff(values, axis=0))
        return cls(
            spread=spread,
            jump=spread * np.maximum(1.2 * usual["change 1"].extreme, least + 0.15),
            change=spread * np.maximum(1.5 * usual["residual 64"].high, least + 0.2),
            bias=spread * np.maximum(1.2 * usual["level 64"].high, least + 0.1),
            noise=spread * np.maximum(0.8 * usual["roughness 16"].high, least / 2),
            flat_rows=np.maximum(1.2 * statistics.longest_run, 10),
            lowest=statistics.lowest,
            highest=statistics.highest,
            quantum=np.maximum(describe.quantiles(np.where(steps > 0, steps, np.nan), [0.01])[0], 1e-6 * spread),
            positive=statistics.lowest >= 0,
        )

    def as_read(self, column: int, truth: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The truth plus an error, in the sensor's own steps, and not below 0 if it cannot read so."""
        values = truth + (error / self.quantum[column]).round() * self.quantum[column]
        return np.asarray(np.maximum(values, np.minimum(truth, 0)) if self.positive[column] else values)
