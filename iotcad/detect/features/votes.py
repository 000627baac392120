"""Votes: how unusual each sensor's change is, whatever its cause. 1 is the limit.

A measure's limit is the root sum of squares of three parts, so that a change must be unusual for the site's
history, large enough to matter, and unusual for the last days.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from iotcad.detect.features.measures import FORECAST_WINDOWS, Measures, Usual
from iotcad.detect.models.statistics import LEVEL_ROWS, SensorStatistics

PEAK_MARGIN = 1.5
EXTREME_MARGIN = 0.9  # below 1, as the recent peak adds to it
LEAST_SPREADS, LEAST_STEPS = 0.4, 3  # a change matters from so many spreads, and so many steps of the resolution
RANGE_MARGIN, LEAST_LEVEL_SPREADS = 0.4, 1.4  # a new level lies so many widths and deviations beyond the known range
LEAST_SWING = 0.9  # spreads
YOUNG_ROWS = 200  # short histories underestimate extremes, so limits are multiplied by 1 + YOUNG_ROWS / rows


class Votes(NamedTuple):
    """Every array is (scored rows, sensors)."""

    jump: np.ndarray  # from one row to the next
    shared: np.ndarray  # the forecast error that its cluster shows too
    peer: np.ndarray  # the rest of the forecast error
    new_level: np.ndarray  # a level far outside the range of the training and of the last days
    swing: (
        np.ndarray
    )  # a change over many rows, which is unusual for the history, or for the last days if it sets a record


def votes(measures: Measures, usual: Mapping[str, Usual], peaks: Measures, statistics: SensorStatistics) -> Votes:
    spread, young = statistics.spread, 1 + YOUNG_ROWS / np.maximum(statistics.rows, 1)
    least = np.maximum(LEAST_SPREADS, LEAST_STEPS * statistics.resolution / spread)

    def vote(name: str) -> np.ndarray:
        extreme, peak = EXTREME_MARGIN * usual[name].extreme * young, PEAK_MARGIN * peaks[name]
        return np.asarray(np.abs(measures[name]) / np.sqrt(extreme**2 + least**2 + peak.astype(float) ** 2))

    beyond = np.max([measures[name] - peaks[name] for name in (f"above {LEVEL_ROWS}", f"below {LEVEL_ROWS}")], axis=0)
    margin = np.hypot(RANGE_MARGIN * (statistics.high - statistics.low), LEAST_LEVEL_SPREADS * statistics.level_spread)
    lately = np.hypot(PEAK_MARGIN * peaks["change 64"], LEAST_SWING * young)
    outward = measures["change 64"] * measures["change 256"] > 0  # the return from an event is no new one
    return Votes(
        jump=vote("change 1"),
        shared=np.max([vote(f"shared {rows}") for rows in FORECAST_WINDOWS], axis=0),
        peer=np.max([vote(f"peer {rows}") for rows in FORECAST_WINDOWS], axis=0),
        new_level=np.maximum(beyond, 0) * spread / margin,
        swing=outward * np.maximum(vote("change 64"), (beyond > 0) * np.abs(measures["change 64"]) / lately),
    )
