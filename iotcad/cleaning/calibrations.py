"""Drift between logged calibrations, as SaQC and pyhydroqc correct it.

The step that a calibration made against the sensor's peers is taken to have grown steadily since the one before.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from iotcad.cleaning.residuals import Residuals, Site

SIDES = (1, 5, 15)  # the numbers of readings on either side of a visit that are tried for measuring its step
USUAL, RARE = 0.95, 0.995  # quantiles of the steps elsewhere: a step's uncertainty, and what it must exceed


class Visit(NamedTuple):
    column: int
    start: int  # rows
    stop: int
    calibrated: bool


class Drift(NamedTuple):
    column: int
    start: int  # rows
    stop: int
    offset: float  # at its end
    uncertainty: float


def drifts(site: Site, visits: Sequence[Visit]) -> Iterator[Drift]:
    """A sensor that was visited at the same time may have been adjusted too, and so is no witness."""
    for column in sorted({visit.column for visit in visits}):
        calibrations = sorted(visit for visit in visits if visit.column == column and visit.calibrated)
        for before, visit in pairwise(calibrations):
            if visit.start <= before.stop or site.faulty[visit.start - 1, column]:
                continue
            together = [other.column for other in visits if other.start <= visit.stop and other.stop >= visit.start]
            last = np.flatnonzero(np.isfinite(site.record.values[before.stop : visit.start, column]))[-1:]
            residuals = site.residuals(column, before.stop + last, together) if len(last) else None
            if residuals and (step := _step(residuals)):
                yield Drift(column, before.stop, visit.start, *step)


def _step(residuals: Residuals) -> tuple[float, float] | None:
    """The fall of the error after the faulty reading, and its uncertainty. None unless it is rare."""
    rows, last = residuals.rows, int(np.flatnonzero(residuals.faulty)[0])
    if last + 1 == len(rows):
        return None
    gap, measured = max(round((rows[last + 1] - rows[last]) / np.median(np.diff(rows))), 1), []
    for side in (side for side in SIDES if 2 * (side + gap) < len(rows)):
        level = median_filter(residuals.errors, side, mode="nearest")
        usual, rare = np.quantile(np.abs(level[side + gap - 1 :] - level[: 1 - side - gap]), [USUAL, RARE])
        step = np.median(residuals.errors[: last + 1][-side:]) - np.median(residuals.errors[last + 1 :][:side])
        measured.append((float(usual), max(rare, 2 * usual, residuals.resolution), float(step)))
    usual, least, step = min(measured, default=(0.0, 0.0, 0.0))
    return (step, usual) if abs(step) > least else None
