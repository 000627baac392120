"""Drift over months, which is too slow for the search to place. The assessment of health finds it.

Its size on any one day is too uncertain to take off, so its readings are only suspect.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iotcad.cleaning.calibrations import Visit
from iotcad.cleaning.search import TRUSTED_READINGS
from iotcad.detect.health import records
from iotcad.detect.health.assess import assess
from iotcad.detect.records import Estimate, History, Sensor


class SlowDrift(NamedTuple):
    column: int
    start: int  # the row; it lasts to the end of the record
    bias: float  # at the end
    margin: float  # half the width of the interval of that bias
    curve: records.Curve

    def estimates(self, record: History) -> list[Estimate]:
        """Each of its readings less the bias of that day."""
        rows = self.start + np.flatnonzero(np.isfinite(record.values[self.start :, self.column]))
        times, known = record.times[rows], np.isfinite(self.curve.bias + self.curve.margin)
        bias, margin = (np.interp(times, self.curve.times[known], daily[known]) for daily in self.curve[1:])
        values, name = record.values[rows, self.column] - bias, record.sensors[self.column]
        bands = np.column_stack([times, values, values - margin, values + margin]).tolist()
        return [Estimate(time, name, *band) for time, *band in bands]


def slow_drifts(record: History, sensors: Sequence[Sensor], visits: Sequence[Visit]) -> Iterator[SlowDrift]:
    """`record` has NaN for the faults that are known. A drift begins after its sensor's last visit."""
    times = record.times
    timed = [
        records.Visit(record.sensors[column], times[start], times[stop - 1], calibrated)
        for column, start, stop, calibrated in visits
        if start < stop
    ]
    for health in assess(record, sensors, visits=timed):
        if not (health.curve and health.bias and health.bias_high is not None):
            continue
        column, margin = record.sensors.index(health.sensor), health.bias_high - health.bias
        onset = int(np.searchsorted(times, _onset(health.curve, np.sign(health.bias))))
        start = max([onset, *(visit.stop for visit in visits if visit.column == column)])
        if abs(health.bias) > margin and np.isfinite(record.values[start:, column]).sum() > TRUSTED_READINGS:
            yield SlowDrift(column, start, health.bias, margin, health.curve)


def _onset(curve: records.Curve, sign: float) -> float:
    """The time from which the bias has mostly been more than half of its margin, by CUSUM's estimate of a change."""
    excess = np.nan_to_num(sign * curve.bias / curve.margin - 0.5)
    return float(curve.times[np.argmin(np.cumsum(excess) - excess)])
