"""Drift between logged calibrations, as SaQC and pyhydroqc correct it.

The step that a calibration made against the sensor's peers is taken to have grown steadily since the one before.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from iotcad.cleaning.residuals import AROUND_ROWS, Residuals, Site
from iotcad.cleaning.search import Found
from iotcad.detect.incidents.departure import Cause
from iotcad.detect.records import History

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


def drifts(record: History, wrong: np.ndarray, faults: Sequence[Found], visits: Sequence[Visit]) -> list[Drift]:
    """`wrong` is (rows, sensors), from the screening. The step that ends an abrupt fault is no drift's.

    A sensor that was visited at the same time may have been adjusted too, and so is no witness.
    """
    calibrations, abrupt, found = sorted(visit for visit in visits if visit.calibrated), wrong.copy(), []
    for fault in (fault for fault in faults if fault.is_sure and not _is_gradual(fault)):
        abrupt[fault.rows, fault.column] = True
    site = Site(record, abrupt)
    for before, visit in (pair for pair in pairwise(calibrations) if pair[0].column == pair[1].column):
        last = before.stop + np.flatnonzero(np.isfinite(record.values[before.stop : visit.start, visit.column]))[-1:]
        together = [other.column for other in visits if other.start <= visit.stop and other.stop >= visit.start]
        residuals = site.residuals(visit.column, last, together) if len(last) else None
        if residuals and not abrupt[last, visit.column].any() and (step := _step(residuals)):
            found.append(Drift(visit.column, before.stop, visit.start, *step))
    return found


def reconciled(faults: Sequence[Found], known: Sequence[Drift], site: Site, visits: Sequence[Visit]) -> Iterator[Found]:
    """Without the gradual faults that `known` explains. Any other begins with the calibration before it, if recent."""
    for fault in faults:
        column, middle = fault.column, int(np.median(fault.rows))
        if _is_gradual(fault) and any(own.column == column and own.start <= middle < own.stop for own in known):
            continue
        stops = [visit.stop for visit in visits if visit.column == column and visit.calibrated and visit.stop <= middle]
        if not (stops and fault.is_sure and fault.placement.cause is Cause.BIAS):
            yield fault
            continue
        earlier, later = np.arange(max(stops), fault.rows[0]), fault.rows >= max(stops)
        if len(earlier) > AROUND_ROWS or site.faulty[earlier, column].any():
            earlier = earlier[:0]
        earlier = earlier[np.isfinite(site.record.values[earlier, column])]
        virtual = np.concatenate([site.record.values[earlier, column], fault.virtual[later]])
        yield replace(fault, rows=np.concatenate([earlier, fault.rows[later]]), virtual=virtual)


def _is_gradual(fault: Found) -> bool:
    return fault.placement.cause in (Cause.BIAS, Cause.LEVEL)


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
