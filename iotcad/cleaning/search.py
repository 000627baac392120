"""Turns suspicions into faults that hindsight confirms.

The classifier suspects some stretches, and each sensor's furthest excursion from its virtual sensor is suspected too.
All are examined. The surest faults are left out, which clears the peers that they had made look wrong, and the virtual
sensors are fitted again for the next round.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from iotcad.cleaning.placement import Placement, placements
from iotcad.cleaning.residuals import AROUND_ROWS, Residuals, Site
from iotcad.cleaning.stretches import best_stretch, runs
from iotcad.detect.incidents.departure import Cause

SUSPICION = 2.0  # the log-odds that a stretch must reach to be examined
BRIDGED_ROWS = 64  # between two suspected stretches that are examined as one
EXCURSION_READINGS = 192  # over which an excursion is a mean
ROUNDS = 3
REFITS = 3  # at the most, each without the stretch that the last one found
SETTLED = 0.8  # the overlap of two stretches from which no further fit is needed
PROMISING = -3.0  # the evidence from which a stretch is worth another fit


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
        return round(float(1 / (1 + np.exp(-0.6 * self.evidence))), 2)

    def overlap(self, rows: np.ndarray) -> float:
        """The share of the time that the two stretches span together, in which both last."""
        starts, ends = sorted((self.rows[0], rows[0])), sorted((self.rows[-1] + 1, rows[-1] + 1))
        return float((ends[0] - starts[1]) / (ends[1] - starts[0]))


def evidence(placement: Placement, log_odds: np.ndarray) -> float:
    """From how far a fault stands out, and from the classifier's log-odds on its rows. It is sure from 0 on."""
    size = np.log2(np.clip(placement.size, 0.1, 4))
    odds = np.clip(np.quantile(log_odds, 0.75), -5, 5)
    if placement.cause in (Cause.FLAT_LINE, Cause.NOISE) or placement.brief:
        return float(2 * size + 0.6 * odds - 3)
    opening, closing = np.log2(np.clip(placement.steps, 0.5, 4)) + 1
    return float(1.5 * size + 0.3 * opening + 1.3 * closing + 0.4 * odds - 3)


def search(site: Site, log_odds: np.ndarray, columns: Sequence[int]) -> list[Found]:
    """The sure faults of these sensors, which are marked in `site`, and the doubtful ones."""
    sure: list[Found] = []
    suspects = [(column, rows) for column in columns for rows in _suspected(log_odds[:, column])]
    for turn in range(ROUNDS):
        suspects += [(column, rows) for column in columns if turn < 2 for rows in _excursions(site, column)]
        candidates: list[Found] = []
        for column, rows in suspects:
            if not any(found.column == column and found.overlap(rows) > 0.5 for found in candidates):
                candidates += filter(None, [examine(site, column, rows, log_odds[:, column])])
        confirmed, doubtful = _confirm(site, candidates, log_odds)
        sure += confirmed
        suspects = [(found.column, found.rows) for found in doubtful]
        if not confirmed:
            break
    return sure + doubtful


def examine(site: Site, column: int, rows: np.ndarray, log_odds: np.ndarray) -> Found | None:
    """The likeliest fault on or near these rows of a sensor. `log_odds` is that sensor's, for every row."""
    found = None
    for _ in range(REFITS):
        rows = np.arange(rows[0], rows[-1] + 1)
        rows = rows[~site.faulty[rows, column]]
        residuals = site.residuals(column, rows) if len(rows) else None
        if residuals is None:
            break
        options = [_found(column, placement, residuals, log_odds) for placement in placements(residuals)]
        found = max(options, key=lambda option: option.evidence + 0.7 * np.log2(np.ptp(option.rows) + 16))
        if found.overlap(rows) >= SETTLED or found.evidence < PROMISING or found.placement.is_lost:
            break
        rows = found.rows
    return found


def _found(column: int, placement: Placement, residuals: Residuals, log_odds: np.ndarray) -> Found:
    rows, band = residuals.rows[placement.places], 2 * float(np.std(residuals.errors[residuals.good]))
    skill = 1 - (band / 2) ** 2 / (float(np.var(residuals.readings[residuals.good])) or 1e-60)
    weight = evidence(placement, log_odds[rows])
    return Found(column, placement, rows, residuals.virtual[placement.places], band, weight, residuals.peers, skill)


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
        elif found:
            doubtful.append(found)
    return confirmed, doubtful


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
