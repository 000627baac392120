"""Looks back from a finding to where each sensor was last itself, and takes up its story from there."""

from dataclasses import dataclass

import numpy as np

from iotcad.detect import checks as c
from iotcad.detect.consensus import Cause, Finding
from iotcad.detect.evidence import DEPTH
from iotcad.detect.records import Kind
from iotcad.detect.suspect import SPIKE_ROWS, Suspect
from iotcad.detect.watch import Signs, Watch

LEAD_IN_ROWS = 40  # of estimates from before the trouble
ANCHOR_ROWS = 9  # whose median stands for the last good reading


@dataclass(frozen=True)
class Story:
    suspect: Suspect
    ago: int  # rows since the last good one
    estimates: list[float | None]  # the latest first


def trace(finding: Finding, columns: list[int], signs: Signs, watch: Watch | None) -> dict[int, Story]:
    """Takes these sensors' vote away, and tells each one's story so far."""
    if not watch:
        return {column: _unwatched(finding, float(signs.values[column])) for column in columns}
    watch.distrust(np.array(columns, int), misled=0 if finding.kind is Kind.EA else finding.waited + SPIKE_ROWS)
    readings, (levels, steps) = watch.past(DEPTH), watch.hindsight(DEPTH)
    stories = {}
    for column in columns:
        own, level, step = readings[:, column], levels[:, column], steps[:, column]
        course = np.concatenate([[0], -np.cumsum(np.nan_to_num(step[:-1]))])  # how the peers moved, up to now
        ago, shape = _onset(finding, own, own - course)
        before = _anchored(own, course, level, ago, shape)
        if shape is Cause.LEVEL:  # it may have been astray for longer than the rows that are kept
            before = np.clip(before, level - 0.3 * signs.band[0, column], level + 0.3 * signs.band[1, column])
        estimates: list[float | None] = [float(value) for value in before[: ago + LEAD_IN_ROWS]]
        suspect = Suspect(shape, estimates[ago] if np.isfinite(level[0]) else None, noisy=shape is Cause.NOISE)
        suspect.strain = float(np.sign(np.nan_to_num(own[0] - level[0]))) if shape is Cause.LEVEL else 0.0
        for row in range(max(ago, 1) - 1, -1, -1):
            suspect.learn(float(own[row]), float(level[row]), float(step[row]), float(watch.memory[column]))
            estimates[row] = suspect.estimate
        if suspect.worst is None:
            suspect = _unwatched(finding, float(signs.values[column])).suspect if suspect.estimate is None else suspect
        stories[column] = Story(suspect, ago, estimates)
    return stories


def _anchored(own: np.ndarray, course: np.ndarray, level: np.ndarray, ago: int, shape: Cause) -> np.ndarray:
    """The peers' course, laid through the sensor's last good readings."""
    good = (own - course)[ago:]
    good = good[np.isfinite(good)]
    if not len(good):
        return level.copy()
    anchors = [np.median(good[: c.MEAN_ROWS if shape in (Cause.LEVEL, Cause.NOISE) else ANCHOR_ROWS])]
    if shape in (Cause.SWING, Cause.DRIFT, Cause.LEVEL):  # a slow fault may be older than its bend
        anchors.append(np.median(good[-c.MEAN_ROWS :]))
    return np.asarray(course + min(anchors, key=lambda anchor: abs(anchor - level[0])))


def _leap(readings: np.ndarray, waited: int) -> int:
    """Rows since the reading before a jump. The alarm may have come only with the way back from a spike."""
    leaps = np.nan_to_num(np.abs(np.diff(readings[: waited + SPIKE_ROWS + 2])))
    return int(np.flatnonzero(leaps >= 0.6 * leaps.max())[-1]) + 1


def _unwatched(finding: Finding, reading: float) -> Story:
    suspect = Suspect(finding.cause)
    suspect.learn(reading, np.nan, np.nan, np.inf)
    return Story(suspect, finding.waited, [])


def _onset(finding: Finding, readings: np.ndarray, residual: np.ndarray) -> tuple[int, Cause]:
    """The rows since the last good one, and how the trouble began. The arrays have the latest row first."""
    cause, waited, last = finding.cause, min(finding.waited, DEPTH - 1), DEPTH - 1
    if cause in (Cause.SILENCE, Cause.TEXTURE):
        return waited, cause
    if cause is Cause.FLAT:
        moved = np.flatnonzero(readings[waited:] != readings[waited - 1])
        return int(waited + moved[0]) if len(moved) else last, cause
    if cause is Cause.JUMP:
        return _leap(readings, waited), cause
    if cause in (Cause.RANGE, Cause.NOISE):
        return waited + (c.NOISE_ROWS + 2 if cause is Cause.NOISE else 0), cause
    span = waited + (int(c.SWING_ROWS[-1]) + 16 if cause is Cause.SWING else DEPTH)
    known = np.flatnonzero(np.isfinite(residual[:span]))
    if len(known) < 3 or known[-1] <= waited:
        return waited, cause
    course = residual[known]
    steps = np.abs(np.diff(course))
    largest = int(steps.argmax())
    recent = course[: largest + 4]
    if len(finding.sensors) == 1 and known[largest] <= waited + 2 and steps[largest] > 0.7 * np.ptp(recent):
        return max(
            int(known[largest + 1]), _leap(readings, waited)
        ), Cause.JUMP  # too small a jump to raise the alarm itself
    # A smooth departure began where its course bends most: furthest behind a straight line from then to now.
    way = np.sign(course[0] - np.median(course))
    behind = way * (np.interp(known, known[[0, -1]], course[[0, -1]]) - course)
    earlier = 0.5 * abs(course[0] - course[-1]) * known / known[-1]  # better too early than anchored in the fault
    return int(known[np.argmax(np.where(known >= waited, behind + earlier, -np.inf))]), cause
