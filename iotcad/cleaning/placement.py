"""Places a suspected fault's start and end from both sides, and measures how far it stands out.

Each kind of fault has a measure that it raises: the length of a flat line, the roughness, its spikes, its steps,
or the distance from the virtual sensor. A fault's size is its measure over the most that the healthy sensor ever does.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from iotcad.cleaning.residuals import Residuals
from iotcad.cleaning.stretches import best_stretch, runs
from iotcad.detect.incidents.departure import Cause
from iotcad.detect.incidents.shape import FLAT_ROWS, SPIKE_ROWS
from iotcad.detect.models.coverage import EXTRAPOLATION

LEVEL_READINGS = 9  # over which a distance is a median
NOISE_READINGS = 37  # over which a roughness is a median
RARE = 0.999  # the quantile of the healthy steps that a fault's steps are compared with
STEP_SHARE = 0.4  # of the distance beside it, that a step must cover to be an end
LARGEST_STEPS = 8  # among which the two ends of an offset are sought
KNOTS = 40  # places that are tried for the start of a drift


@dataclass(frozen=True)
class Placement:
    cause: Cause
    places: np.ndarray  # of the faulty readings among the sensor's, in order
    size: float
    closing: float = 0.0  # the step with which it ended, over the healthy sensor's rare steps
    brief: bool = False  # these are spikes
    paired: bool = False  # it rests on two opposite steps, and not on the level between them

    @property
    def is_lost(self) -> bool:
        """Whether the readings say nothing of the truth."""
        return self.brief or self.cause is Cause.FLAT_LINE

    def share_of(self, places: np.ndarray) -> float:
        return float(np.isin(places, self.places).mean())


def placements(residuals: Residuals) -> list[Placement]:
    """The best placement of each kind of fault, near the readings that `residuals` takes as faulty."""
    start, last = np.flatnonzero(residuals.faulty)[[0, -1]].tolist()
    found = (kind(residuals, start, last + 1) for kind in (_flat_line, _noise, _spikes, _offset, _departure))
    return [_discounted(placement, residuals) for placement in found if placement]


def _discounted(placement: Placement, residuals: Residuals) -> Placement:
    """In an event the virtual sensor leaves the range that it was fitted on, and may miss by a share of the way."""
    low, high = np.quantile(residuals.virtual[residuals.good], [0.01, 0.99])
    virtual, errors = residuals.virtual[placement.places], np.abs(residuals.errors[placement.places])
    excused = EXTRAPOLATION * np.abs(virtual - virtual.clip(low, high)).mean() / (errors.mean() or np.inf)
    return replace(placement, size=float(placement.size / (1 + excused * placement.size)))


def _flat_line(residuals: Residuals, start: int, stop: int) -> Placement | None:
    firsts, lasts = np.array(runs(np.diff(residuals.readings, prepend=np.nan) == 0), int).reshape(-1, 2).T
    lengths = lasts - firsts
    own = lengths * (firsts < stop) * (lasts > start)
    if own.max(initial=0) < FLAT_ROWS:
        return None
    longest = int(own.argmax())
    size = lengths[longest] / np.delete(lengths, longest).max(initial=FLAT_ROWS)
    return Placement(Cause.FLAT_LINE, np.arange(firsts[longest], lasts[longest]), float(size))


def _noise(residuals: Residuals, start: int, stop: int) -> Placement | None:
    bends = np.minimum(*(np.abs(np.pad(np.diff(own, 2), 1)) for own in (residuals.errors, residuals.readings)))
    smooth = median_filter(bends, NOISE_READINGS, mode="mirror")
    peak = start + int(smooth[start:stop].argmax())
    usual = max(float(np.mean(bends[residuals.good])), residuals.resolution / 2)
    fault = max(float(np.median(smooth[start:stop])), 2 * usual)
    # The log-likelihood ratio of two exponential distributions, capped so that no single outlier counts for much.
    gains = np.minimum(bends * (1 / usual - 1 / fault) - np.log(fault / usual), np.log(fault / usual))
    first, last = best_stretch(gains, peak)
    if last - first < NOISE_READINGS:
        return None
    most = max(smooth[_outside(residuals, first, last)].max(), residuals.resolution)
    return Placement(Cause.NOISE, np.arange(first, last), float(np.median(bends[first:last]) / most))


def _spikes(residuals: Residuals, start: int, stop: int) -> Placement | None:
    both = residuals.errors, residuals.readings
    away = np.minimum(*(np.abs(own - median_filter(own, 2 * SPIKE_ROWS + 1, mode="mirror")) for own in both))
    start = max(start - LEVEL_READINGS, 0)
    most = max(away[_outside(residuals, start, stop)].max(), residuals.resolution)
    found = start + np.flatnonzero(away[start:stop] > most)
    return Placement(Cause.JUMP, found, float(np.median(away[found]) / most), brief=True) if len(found) else None


def _offset(residuals: Residuals, start: int, stop: int) -> Placement | None:
    """Two opposite steps that the sensor took and its peers did not, between which it lay away from them."""
    steps, reach = residuals.steps, max(stop - start, residuals.good.sum() // 20)
    near = np.arange(max(start - reach, 1), min(stop + reach, len(steps)))
    largest = np.sort(near[np.argsort(-np.abs(steps[near]))[:LARGEST_STEPS]]).tolist()
    errors, best = residuals.errors, (0.0, 0, 0)
    for first in (first for first in largest if first < stop):
        for last in (
            last for last in largest if last > max(first + SPIKE_ROWS, start) and steps[first] * steps[last] < 0
        ):
            beside = np.concatenate([errors[max(first - LEVEL_READINGS, 0) : first], errors[last:][:LEVEL_READINGS]])
            away = np.quantile(np.sign(steps[first]) * (errors[first:last] - np.median(beside)), 0.1)
            best = max(best, (min(abs(steps[first]), abs(steps[last]), away / STEP_SHARE), first, last))
    height, first, last = best
    if not height:
        return None
    most = max(np.abs(steps[_outside(residuals, first, last)]).max(), residuals.resolution)
    return Placement(
        Cause.JUMP, np.arange(first, last), float(height / most), height / _rare_step(residuals), paired=True
    )


def _departure(residuals: Residuals, start: int, stop: int) -> Placement:
    """The stretch with the highest sum of the distance less a threshold, as in a two-sided CUSUM.

    An end is then moved to a step nearby, and the start of a drift to where it began to rise.
    """
    errors, count = residuals.errors, len(residuals.errors)
    level = median_filter(errors, LEVEL_READINGS, mode="mirror")
    one_sided = abs(level[start:stop].mean()) >= 0.9 * np.abs(level[start:stop]).mean()
    distance = level * np.sign(level[start:stop].mean()) if one_sided else np.abs(level)
    peak = start + int(uniform_filter1d(distance[start:stop], max((stop - start) // 4, 1), mode="constant").argmax())
    threshold = max(np.median(distance[start:stop]) / 3, np.quantile(np.abs(level[residuals.good]), 0.85), 1e-30)
    first, last = best_stretch(np.clip(distance - threshold, -threshold, threshold), peak)
    last, closing = _end(errors, residuals.steps, first, last)
    flipped, opening = _end(errors[::-1], -np.roll(residuals.steps[::-1], 1), count - last, count - first)
    rare = _rare_step(residuals)
    abrupt = opening >= max(rare, STEP_SHARE * float(np.median(np.abs(level[first:last]))))
    cause = Cause.JUMP if abrupt else Cause.BIAS if one_sided else Cause.LEVEL
    if abrupt:
        first = count - flipped
    elif first <= LEVEL_READINGS:  # it was there from the beginning
        first = 0
    elif one_sided:
        first = _onset(errors, first, last)
    span, measure = max((last - first) // 4, 1), level if one_sided else np.abs(level)
    most = max(np.abs(uniform_filter1d(measure[_outside(residuals, first, last)], span)).max(), residuals.resolution)
    size = np.abs(uniform_filter1d(measure[first:last], span)).max() / most
    return Placement(cause, np.arange(first, last), float(size), closing / rare)


def _end(errors: np.ndarray, steps: np.ndarray, start: int, stop: int) -> tuple[int, float]:
    """Where the sensor stepped back towards its peers, and by how much. If it did not, `stop` and 0."""
    reach = (stop - start) * 2 // 3
    places = np.arange(max(stop - reach, start + 1), min(stop + reach + LEVEL_READINGS, len(errors)))
    if not len(places):
        return stop, 0.0
    around = errors[np.clip(places[:, None] + np.arange(-5, 5), 0, len(errors) - 1)]
    before, after = np.median(around.reshape(-1, 2, 5), axis=2).T
    side = np.sign(before)
    heights = np.minimum(-side * steps[places], 1.5 * side * (before - after))
    heights *= (heights >= STEP_SHARE * np.abs(before)) & (np.abs(after) < np.abs(before))
    best = int((heights * (1 - np.abs(places - stop) / (2 * reach + 2 * LEVEL_READINGS))).argmax())
    return (int(places[best]), float(heights[best])) if heights[best] > 0 else (stop, 0.0)


def _onset(errors: np.ndarray, start: int, stop: int) -> int:
    """The start of a drift: the first bend of the line that is flat, rises, and is flat again, by least squares."""
    length = stop - start
    places = np.arange(max(start - length, 0), stop)[:: length // 100 + 1]
    onsets = np.linspace(places[0], start + length / 4, KNOTS).astype(int)
    ramps = np.clip((places - onsets[:, None, None]) / np.geomspace(2, 2 * length, KNOTS // 3)[:, None], 0, 1)
    ramps -= ramps.mean(2, keepdims=True)
    explained = (ramps @ errors[places]) ** 2 / ((ramps**2).sum(2) + 1e-30)
    return int(onsets[explained.max(1).argmax()])


def _rare_step(residuals: Residuals) -> float:
    return max(float(np.quantile(np.abs(residuals.steps[residuals.good]), RARE)), residuals.resolution)


def _outside(residuals: Residuals, start: int, stop: int) -> np.ndarray:
    """The good readings, less those from `start` to `stop` and just beside them."""
    good = residuals.good.copy()
    good[max(start - LEVEL_READINGS, 0) : stop + LEVEL_READINGS] = False
    return good if 4 * good.sum() >= residuals.good.sum() else residuals.good
