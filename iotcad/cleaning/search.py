"""Turns suspicions into faults that hindsight confirms.

The classifier suspects some stretches, and each sensor's furthest excursion from its virtual sensor is suspected too.
All are examined. The surest faults are left out, which clears the peers that they had made look wrong, and the virtual
sensors are fitted again for the next round.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from iotcad.cleaning.placement import Placement, placements
from iotcad.cleaning.residuals import AROUND_ROWS, LAGS, Residuals, Site
from iotcad.cleaning.stretches import best_stretch, runs
from iotcad.detect.incidents.departure import Cause
from iotcad.detect.incidents.tracker import TOGETHER_ROWS
from iotcad.detect.models.virtual import SKILLED

SUSPICION = 2.0  # the log-odds that a stretch must reach to be examined
BRIDGED_ROWS = 64  # between two suspected stretches that are examined as one
EXCURSION_READINGS = 192  # over which an excursion is a mean
ROUNDS = 3
REFITS = 3  # at the most, each without the stretch that the last one found
SETTLED = 0.8  # the overlap of two stretches from which no further fit is needed
PROMISING, DOUBTFUL = -3.5, -1.5  # the evidence from which a stretch is worth another fit, and worth a verdict
ON_DEVICE = 1.5  # the size that is enough where another channel has failed on the same rows
TRUSTED_READINGS = 2 * LAGS[-1]  # a virtual sensor has learned nothing about longer times


@dataclass(frozen=True, eq=False)
class Found:
    """A possible fault. Every array is (faulty readings,)."""

    column: int
    placement: Placement
    rows: np.ndarray
    virtual: np.ndarray
    band: float  # within which the healthy sensor lies from its virtual sensor
    evidence: float  # it is sure from 0 on
    peers: np.ndarray  # (predictors,): their columns, the most related first
    skill: float  # R² of the virtual sensor

    @property
    def is_sure(self) -> bool:
        return self.evidence >= 0

    @property
    def confidence(self) -> float:
        return round(float(1 / (1 + np.exp(-0.5 - self.evidence))), 2)

    def overlap(self, rows: np.ndarray) -> float:
        """The share of the time that the two stretches span together, in which both last."""
        starts, ends = sorted((self.rows[0], rows[0])), sorted((self.rows[-1] + 1, rows[-1] + 1))
        return float((ends[0] - starts[1]) / (ends[1] - starts[0]))


def classifier_log_odds(log_odds: np.ndarray) -> float:
    """Of a whole stretch, from those of its rows. A fault need not show on all of them."""
    return float(np.clip(np.quantile(log_odds, 0.75), -5, 5))


def evidence(placement: Placement, rows: np.ndarray, log_odds: np.ndarray, company: int, skill: float) -> float:
    """About the log-odds that a placed fault is one. Its main weights are rounded from a logistic regression.

    `log_odds` is the classifier's, for every row. `company` counts the other sensors that jumped at one of its ends, as
    they do when a plant changes its mode.
    """
    size, length = np.log2(np.clip(placement.size, 0.1, 8)), len(placement.places)
    odds = classifier_log_odds(log_odds[rows])
    doubt = 0.75 * np.log2(1 + company)
    doubt += 0 if placement.paired and size >= 1 else 3 * max(np.log2(length / TRUSTED_READINGS), 0)
    if placement.cause is Cause.FLAT_LINE:
        return float(2 * min(size, 2) + 0.8 * odds - 5 - doubt)
    if placement.cause is Cause.NOISE or placement.brief:
        return float(2 * min(size, 2) + 0.6 * odds - 3 - doubt)
    doubt += 1.5 * (skill < SKILLED and size < 2)  # peers that cannot predict it have little right to blame it
    doubt += 1.3 * max(np.log2(BRIDGED_ROWS / length), 0)
    doubt += 2.5 * (min(rows[0], len(log_odds) - rows[-1]) < length / 5)  # it is seen from one side only
    return float(size + 1.25 * np.log2(2 * np.clip(placement.closing, 0.5, 4)) + 0.5 * odds - 2.3 - doubt)


def search(site: Site, log_odds: np.ndarray, columns: Sequence[int], device: np.ndarray) -> list[Found]:
    """The sure faults of these sensors, which are marked in `site`, and the doubtful ones.

    `device` is (sensors,): equal for the channels of one device.
    """
    sure: list[Found] = []
    suspects = [(column, rows) for column in columns for rows in _suspected(log_odds[:, column])]
    for turn in range(ROUNDS):
        suspects += [(column, rows) for column in columns if turn < 2 for rows in _excursions(site, column)]
        candidates: list[Found] = []
        for column, rows in suspects:
            if not any(found.column == column and found.overlap(rows) > 0.5 for found in candidates):
                candidates += filter(None, [examine(site, column, rows, log_odds[:, column])])
        confirmed, doubtful = _confirm(site, candidates, log_odds)
        for found in [found for found in confirmed if found.placement.paired]:
            channels = [column for column in columns if device[column] == device[found.column]]
            confirmed += _failed_with(found, site, channels, log_odds)
        doubtful = [found for found in doubtful if site.faulty[found.rows, found.column].mean() <= 0.5]
        sure += confirmed
        suspects = [(found.column, found.rows) for found in doubtful]
        if not confirmed:
            break
    return sure + [found for found in doubtful if found.evidence >= DOUBTFUL]


def examine(site: Site, column: int, rows: np.ndarray, log_odds: np.ndarray) -> Found | None:
    """The likeliest fault on or near these rows of a sensor. `log_odds` is that sensor's, for every row."""
    found = None
    for _ in range(REFITS):
        rows = np.arange(rows[0], rows[-1] + 1)
        rows = rows[~site.faulty[rows, column]]
        residuals = site.residuals(column, rows) if len(rows) else None
        if residuals is None:
            break
        options = [_found(site, column, placement, residuals, log_odds) for placement in placements(residuals)]
        found = max(options, key=lambda option: option.evidence + 0.7 * np.log2(np.ptp(option.rows) + 16))
        if found.overlap(rows) >= SETTLED or found.evidence < PROMISING or found.placement.is_lost:
            break
        rows = found.rows
    return found


def _found(site: Site, column: int, placement: Placement, residuals: Residuals, log_odds: np.ndarray) -> Found:
    rows, scatter = residuals.rows[placement.places], float(np.std(residuals.errors[residuals.good]))
    company = max(site.company(column, row) for row in (rows[0], rows[-1] + 1))
    skill = 1 - scatter**2 / (float(np.var(residuals.readings[residuals.good])) or 1e-60)
    weight, virtual = evidence(placement, rows, log_odds, company, skill), residuals.virtual[placement.places]
    return Found(column, placement, rows, virtual, 2 * scatter, weight, residuals.peers, skill)


def _confirm(site: Site, candidates: list[Found], log_odds: np.ndarray) -> tuple[list[Found], list[Found]]:
    """Leaves out the sure faults, the surest first. One at the same time as a surer one is examined again before."""
    confirmed: list[Found] = []
    doubtful: list[Found] = []
    for candidate in sorted(candidates, key=lambda found: -found.evidence):
        column, rows = candidate.column, candidate.rows
        if candidate.evidence < PROMISING or site.faulty[rows, column].mean() > 0.5:
            continue
        disturbed = candidate.is_sure and any(other.overlap(rows) > 0 for other in confirmed)
        found = examine(site, column, rows, log_odds[:, column]) if disturbed else candidate
        if found and found.is_sure:
            confirmed.append(found)
            site.leave_out(column, found.rows, found.virtual)
        elif found and not any(other.column == column and other.overlap(found.rows) > 0.5 for other in doubtful):
            doubtful.append(found)
    return confirmed, doubtful


def _failed_with(fault: Found, site: Site, channels: Sequence[int], log_odds: np.ndarray) -> Iterator[Found]:
    """Less is asked of the other channels of a device, if they stepped on the very rows on which it failed."""
    for column in channels:
        found = examine(site, column, fault.rows, log_odds[:, column])
        stands_out = found and found.placement.size >= ON_DEVICE and found.placement.closing >= 1
        if found and stands_out and np.abs(found.rows[[0, -1]] - fault.rows[[0, -1]]).max() <= TOGETHER_ROWS:
            site.leave_out(column, found.rows, found.virtual)
            yield replace(found, evidence=max(found.evidence, fault.evidence))


def _suspected(log_odds: np.ndarray) -> list[np.ndarray]:
    found = runs(log_odds >= 0, BRIDGED_ROWS)
    return [np.arange(start, stop) for start, stop in found if log_odds[start:stop].max() >= SUSPICION]


def _excursions(site: Site, column: int) -> Iterator[np.ndarray]:
    """In each block of rows, the stretch over which the sensor lastingly lies furthest from its virtual sensor."""
    sound = np.flatnonzero(np.isfinite(site.record.values[:, column]) & ~site.faulty[:, column])
    blocks = -(-len(site.faulty) // (2 * AROUND_ROWS))
    middles = np.searchsorted(sound, (np.arange(blocks) + 0.5) * len(site.faulty) / blocks)
    for middle in np.unique(middles.clip(max=len(sound) - 1)) if len(sound) else ():
        if residuals := site.residuals(column, sound[[middle]]):
            level = uniform_filter1d(residuals.errors * residuals.good, EXCURSION_READINGS, mode="constant")
            peak = int(np.abs(level).argmax())
            start, stop = best_stretch(level * np.sign(level[peak]) - abs(level[peak]) / 3, peak)
            yield residuals.rows[start:stop]
