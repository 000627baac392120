"""A sensor's bias on one day, with its trend and its interval.

The trend is the Theil-Sen slope of the latest days, since the last visit or jump. The bias is the median of the last
few of them, each moved along the trend to the present. Its variance is

    max(ordinary, recent scatter)² × (1 + wander × age) + jackknife² + (extrapolation × change)²

where the age is counted in lengths of the baseline. Healthy sensors part with the seasons too, so the interval widens
with time, and with the distance of the present conditions from those of the baseline.
"""

from typing import NamedTuple

import numpy as np

from iotcad.detect.health.baseline import Comparison
from iotcad.detect.health.records import HealthSettings

LEAST_TREND_DAYS = 4
JUMP = 6.0  # times the ordinary change from one day to the next; a trend does not reach across a larger one
MAD_TO_DEVIATION = 1.4826


class Estimate(NamedTuple):
    bias: float
    margin: float  # half the width of its interval
    trend: float | None  # in a day; None if there are too few days
    is_trending: bool  # whether the trend stands out from the scatter around it

    @property
    def size(self) -> float:
        """The bias in margins. Above 1, the interval does not hold 0."""
        return abs(self.bias) / self.margin


def estimate(comparison: Comparison, baseline: range, days: range, settings: HealthSettings) -> Estimate | None:
    """As of the last of `days`, going only by those. None if the sensor or its peers have not been heard lately."""
    length = trend_length(days.stop - 1 - baseline.start, settings)
    known = np.flatnonzero(np.isfinite(comparison.residual[: days.stop]))
    known = known[known >= max(days.start, days.stop - length)]
    if not len(known):
        return None
    known = known[_last_jump(comparison.residual[known], comparison.ordinary) :]
    residual, present = comparison.residual[known], known[-settings.present_days :]
    trend = _slope(known, residual) if len(known) >= LEAST_TREND_DAYS else None
    levelled = residual + (trend or 0.0) * (known[-1] - known)
    scatter = MAD_TO_DEVIATION * float(np.median(np.abs(levelled - np.median(levelled))))
    margin = float(np.median(margins(comparison, baseline, scatter, settings)[present]))
    is_trending = abs(trend or 0.0) * len(known) > settings.standard_errors * max(scatter, comparison.ordinary)
    return Estimate(float(np.median(levelled[-len(present) :])), margin, trend, is_trending)


def trend_length(history_days: int, settings: HealthSettings) -> int:
    """The number of latest days that an estimate goes by."""
    return min(max(round(settings.trend_share * history_days), LEAST_TREND_DAYS), settings.trend_days)


def margins(comparison: Comparison, baseline: range, scatter: float, settings: HealthSettings) -> np.ndarray:
    """(days,): half the width of the interval on each day."""
    age = np.maximum(np.arange(len(comparison.residual)) - baseline.stop, 0) / len(baseline)
    variance = max(comparison.ordinary, scatter) ** 2 * (1 + settings.wander * age)
    variance += comparison.jackknife**2 + comparison.extrapolation**2
    return np.asarray(settings.standard_errors * np.sqrt(variance) + np.finfo(float).tiny)


def _last_jump(residual: np.ndarray, ordinary: float) -> int:
    """The place of the first day after the last jump, or 0."""
    changes = np.abs(np.diff(residual))
    jumps = np.flatnonzero(changes > JUMP * max(ordinary, np.median(changes) if len(changes) else 0))
    return int(jumps[-1]) + 1 if len(jumps) else 0


def _slope(days: np.ndarray, values: np.ndarray) -> float:
    earlier, later = np.triu_indices(len(days), 1)
    return float(np.median((values[later] - values[earlier]) / (days[later] - days[earlier])))
