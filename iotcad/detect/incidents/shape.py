"""Describes a departure after it has been found: where it began, and what kind of fault it looks like."""

import numpy as np

from iotcad.detect.incidents.departure import Cause

RECENT_ROWS, RECENT_SHARE = 32, 0.6  # an onset is sought in the last rows if they hold this share of the whole range
ONSET_SHARE = 0.1  # of the largest departure, up to which a reading still counts as good
BACK = 1 / 3  # of the largest departure: a sensor within this is back
SPIKE_ROWS = 5  # a jump that is over within this many is a spike
FLAT_ROWS = 8  # a shorter run of one value is chance
STEP_TIMES = 8  # its median step, that a jump must be to stand out from the noise
DRIFT_ROWS = 32  # a departure that took this many to build up is a drift


def onset(series: np.ndarray) -> int:
    """How many of the last rows are abnormal, at least 1: those since the series was last near its early level.

    `series` is the sensor's distance from what was expected, the oldest row first, with NaN where unknown.
    """
    known = np.flatnonzero(np.isfinite(series))
    if len(known) < 2:
        return 1
    if len(known) > RECENT_ROWS and np.ptp(series[known[-RECENT_ROWS:]]) >= RECENT_SHARE * np.ptp(series[known]):
        known = known[-RECENT_ROWS:]
    away = np.abs(series[known] - np.median(series[known[: max(len(known) // 8, 1)]]))
    far = int((away >= away.max() / 2).argmax())
    good = np.flatnonzero(away[:far] <= ONSET_SHARE * away.max())
    return len(series) - int(known[good[-1] + 1 if len(good) else 0])


def flat_rows(readings: np.ndarray) -> int:
    """For how many rows before the last the very same value has come."""
    different = np.flatnonzero(readings != readings[-1])
    return len(readings) - 2 - int(different[-1]) if len(different) else len(readings) - 1


def cause_of(errors: np.ndarray, flat: bool) -> tuple[Cause, bool]:
    """The kind of fault, and whether it was brief, from the readings less their estimates since the onset."""
    errors = errors[np.isfinite(errors)]
    if flat or not len(errors):
        return Cause.FLAT_LINE if flat else Cause.LEVEL, False
    sizes, steps = np.abs(errors), np.abs(np.diff(errors, prepend=0))
    away = sizes > BACK * sizes.max()
    abrupt = steps.max() >= sizes.max() / 2 and (
        len(errors) < DRIFT_ROWS or steps.max() >= STEP_TIMES * np.median(steps)
    )
    if abrupt and not away[-1] and away.sum() <= SPIKE_ROWS and np.median(sizes[~away]) <= ONSET_SHARE * sizes.max():
        return Cause.JUMP, True
    if (
        len(errors) > SPIKE_ROWS
        and np.median(steps) >= np.median(sizes) / 2
        and np.median(steps) >= ONSET_SHARE * sizes.max()
    ):
        return Cause.NOISE, False
    if abrupt:
        return Cause.JUMP, False
    return Cause.BIAS if (sizes >= 0.8 * sizes.max()).argmax() >= DRIFT_ROWS else Cause.LEVEL, False
