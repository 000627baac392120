"""Finds the readings that are wrong whatever the peers say, before any model can learn them as normal."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from iotcad.cleaning.residuals import Site
from iotcad.cleaning.stretches import runs
from iotcad.detect.incidents.departure import Cause
from iotcad.detect.records import Sensor
from iotcad.detect.rules.bounds import allowed

LEAST_FLAT_READINGS = 24
FLAT_TIMES = 12  # times the longest ordinary run of one value, from which a run is a flat line
ORDINARY_SHARE = 0.995  # of a sensor's runs of one value are ordinary
FAR_RANGES = 10.0  # times the range of the bulk, by which an error code lies outside it
GLITCH_READINGS = 2  # a glitch is over within this many
GLITCH_TIMES = 3.0  # times the range of all the levels that the sensor has ever kept
END_SHARE = 0.02  # of a sensor's range: this close to an end of it, it may rest, as water does at freezing
NEAR_READINGS = 12  # on either side of a glitch


def screen(times: np.ndarray, values: np.ndarray, sensor: Sensor) -> Iterator[tuple[Cause, np.ndarray]]:
    """For one measurement's (rows,), yields causes, each with the rows that it condemns. No row has two causes."""
    rows = np.flatnonzero(np.isfinite(values))
    low, high = allowed(sensor)
    checks = {
        Cause.RANGE: lambda: (
            (values[rows] < low) | (values[rows] > high) if sensor.range else _impossible(values[rows], low, high)
        ),
        Cause.JUMP: lambda: glitches(values[rows]),
        Cause.RATE: lambda: too_fast(times[rows], values[rows], sensor.max_rate or np.inf),
        Cause.FLAT_LINE: lambda: flat_lines(values[rows]),
    }
    for cause, check in checks.items():
        if len(rows) > LEAST_FLAT_READINGS or cause in (Cause.RANGE, Cause.RATE):
            wrong = check()
            yield cause, rows[wrong]
            rows = rows[~wrong]


def _impossible(readings: np.ndarray, low: float, high: float) -> np.ndarray:
    outside = (readings < low) | (readings > high)
    return np.asarray(outside | error_codes(readings)) if len(readings) > LEAST_FLAT_READINGS else outside


def error_codes(readings: np.ndarray) -> np.ndarray:
    """Values such as -9999: far outside the bulk, with no reading on the way there, and always the very same."""
    low, high = np.quantile(readings, [0.1, 0.9])
    reach = FAR_RANGES * max(high - low, abs(low), abs(high))
    distinct, counts = np.unique(readings, return_counts=True)
    wrong = np.zeros(len(readings), bool)
    for code in distinct[(counts > 1) & ((distinct < low - reach) | (distinct > high + reach))]:
        distances = np.abs(distinct - code)
        alone = np.count_nonzero(distances < np.abs(code - (low + high) / 2) / 2) == 1
        wrong |= (readings == code) & bool(alone and high > low)
    return wrong


def glitches(readings: np.ndarray) -> np.ndarray:
    """Brief readings that lie several times further from their calm neighbours than the sensor has ever moved."""
    level = median_filter(readings, 2 * GLITCH_READINGS + 1, mode="mirror")
    away, reach = np.abs(readings - level), np.ptp(level)
    wrong = away > GLITCH_TIMES * reach
    calm = maximum_filter1d(np.where(wrong, 0, away), 2 * NEAR_READINGS + 1) <= reach / 2
    return np.asarray(wrong & calm & (reach > 0))


def too_fast(times: np.ndarray, readings: np.ndarray, max_rate: float) -> np.ndarray:
    """Readings that came faster than the configured rate allows. The return from such a reading is sound."""
    fast = np.abs(np.diff(readings, prepend=readings[:1])) / max_rate > np.diff(times, prepend=times[:1])
    for place in np.flatnonzero(fast[:-1] & fast[1:]).tolist():
        if fast[place] and abs(readings[place + 1] - readings[place - 1]) / max_rate <= np.ptp(times[place - 1 :][:3]):
            fast[place + 1] = False
    return np.asarray(fast)


def flat_lines(readings: np.ndarray) -> np.ndarray:
    """Runs of one value, far longer than the sensor's others. Resting at an end of its range is ordinary."""
    found = np.array(runs(np.diff(readings, prepend=np.nan) == 0), int).reshape(-1, 2)
    lengths, held = found[:, 1] - found[:, 0], readings[found[:, 0]]
    every = np.pad(lengths, (0, len(readings) - lengths.sum() - len(lengths)))
    least = max(FLAT_TIMES * (np.quantile(every, ORDINARY_SHARE) + 1), LEAST_FLAT_READINGS)
    wrong = np.zeros(len(readings), bool)
    for start, stop in found[(lengths >= least) & (held > readings.min()) & (held < readings.max())].tolist():
        wrong[start:stop] = True
    return wrong


def may_have_rested(site: Site, column: int, rows: np.ndarray) -> bool:
    """Whether a flat line lies at an end of the sensor's range, or its peers saw next to no change either."""
    residuals = site.residuals(column, rows)
    if residuals is None:
        return False
    low, high = np.quantile(residuals.readings[residuals.good], [0.001, 0.999])
    held, scatter = residuals.readings[residuals.faulty][0], np.std(residuals.errors[residuals.good])
    skilled = scatter < np.std(residuals.readings[residuals.good]) / 2
    calm = np.std(residuals.virtual[residuals.faulty]) < max(scatter / 2, residuals.resolution)
    return bool(min(abs(held - low), abs(held - high)) <= END_SHARE * (high - low) or (skilled and calm))
