"""Follows one sensor through an incident: what it should be reading, what is wrong with it, and when that is over."""

import math
from dataclasses import dataclass

import numpy as np

from iotcad.detect import checks as c
from iotcad.detect.consensus import Cause
from iotcad.detect.records import Fault
from iotcad.detect.watch import Signs

CALM_ROWS = 6  # of ordinary readings end a sensor's part in an incident
RETURNED = 0.3  # of its largest departure: so much less than it took to open that a hovering score is one incident
QUIET = 0.6  # the score under which noise has stopped
SNAP = 0.6  # a jump back over this much of the departure is the sensor's own word that it has recovered
SETTLED_ROWS = 64  # after which a smooth change that has come to rest at an ordinary level is over
SPIKE_ROWS = 5  # at the most
SLOW_RATE = 1 / 8  # per row: the smoothing of a departure that only shows on average
STRAIGHT = 0.85  # the share of a drift's variance that a straight line explains
DRIFT_LEAST_ROWS = 32
_LOOK_BACK = {Cause.DRIFT: c.DRIFT_ROWS * c.DRIFT_PARTS, Cause.LEVEL: c.DRIFT_ROWS * c.DRIFT_PARTS}


@dataclass
class Suspect:
    """Plain numbers only: they are stored with the incident, so that it can go on after a restart."""

    cause: str
    offset: float = 0.0  # how far the sensor stood from its peers' estimate before the trouble; it fades
    estimate: float | None = None
    reading: float | None = None
    departure: float = 0.0  # the reading less the estimate
    peak: float = 0.0  # the largest departure, signed
    rows: int = 0
    away: int = 0  # of those, the rows spent near the peak
    calm: int = 0  # the latest readings in a row that were ordinary
    noisy: bool = False
    sums: tuple[float, ...] = (0.0, 0.0, 0.0)  # of the departure, its square, and its product with the row

    def learn(self, reading: float, expected: float, memory: float) -> None:
        """Take in a row. With no estimate from the peers, the last one stands."""
        if math.isfinite(expected):
            self.offset *= math.exp(-1 / memory)
            self.estimate = expected + self.offset
        if not math.isfinite(reading):
            return
        self.reading = reading
        if self.estimate is None:
            return
        rate = SLOW_RATE if self.cause == Cause.LEVEL else 1.0
        self.departure += rate * (reading - self.estimate - self.departure)
        self.peak = max(self.peak, self.departure, key=abs)
        self.rows += 1
        self.away += self.departure * self.peak > 0.5 * self.peak**2
        terms = self.departure, self.departure**2, self.departure * self.rows
        self.sums = tuple(total + term for total, term in zip(self.sums, terms, strict=True))

    def follow(self, signs: Signs, sensor: int, memory: float, settles: bool) -> None:
        """`settles`: whether it may come to rest at any ordinary level, as the world may and a faulty sensor may not."""
        reading, expected, before = float(signs.values[sensor]), float(signs.expected[sensor]), self.departure
        self.learn(reading, expected, memory)
        if not math.isfinite(reading):
            return
        scores, (below, above) = signs.scores[:, sensor], signs.band[:, sensor]
        self.noisy |= bool(scores[c.NOISE] >= 1) and self.rows < 4 * c.NOISE_ROWS
        level = self.departure + self.offset
        ordinary = not (level > above or level < -below)
        jump = float(signs.sizes[c.JUMP, sensor])
        # The jump is measured a row late, so `before` is where it landed.
        if ordinary and scores[c.JUMP] >= QUIET and -jump * self.peak > 0 and abs(jump) > SNAP * abs(before - jump):
            self.offset, self.departure = level, 0.0
        back = abs(self.departure) <= RETURNED * abs(self.peak) or self.departure * self.peak < 0
        match self.cause:
            case Cause.SILENCE:
                over = True
            case Cause.FLAT:
                over = max(scores[c.FLAT], scores[c.RESTING]) < QUIET
            case Cause.RANGE if self.estimate is None:
                over = True
            case _:
                rested = settles and self.rows > SETTLED_ROWS
                over = ordinary and scores[c.NOISE] < QUIET and (back or rested or self.noisy)
        self.calm = self.calm + 1 if over and not (signs.outside[sensor] and self.cause != Cause.SILENCE) else 0

    @property
    def recovered(self) -> bool:
        return self.calm >= (1 if self.cause == Cause.SILENCE else CALM_ROWS)

    @property
    def fault(self) -> Fault:
        named = {Cause.SILENCE: Fault.DROPOUT, Cause.RANGE: Fault.OUT_OF_RANGE, Cause.FLAT: Fault.STUCK}
        if self.cause in named:
            return named[Cause(self.cause)]
        if self.noisy or self.cause == Cause.NOISE:
            return Fault.NOISE
        if self.cause == Cause.JUMP:
            return Fault.SPIKE if self.away <= SPIKE_ROWS and self.away < self.rows - 1 else Fault.OFFSET
        return Fault.DRIFT if self.cause == Cause.DRIFT or self._straight() else Fault.INCONSISTENT

    def _straight(self) -> bool:
        rows, (total, squares, products) = self.rows, self.sums
        if rows < DRIFT_LEAST_ROWS:
            return False
        covariance = products - total * (rows + 1) / 2
        return covariance**2 > STRAIGHT * (squares - total**2 / rows) * rows * (rows**2 - 1) / 12


def onset(cause: Cause, waited: int, readings: np.ndarray, expected: np.ndarray) -> int:
    """How many rows ago one sensor was last itself, from its readings and its peers' estimates, the latest first."""
    if cause is Cause.FLAT:
        moved = np.flatnonzero(readings != readings[min(waited, len(readings)) - 1])
        return int(min(moved[moved >= waited], default=len(readings) - 1))
    if cause in (Cause.RANGE, Cause.SILENCE, Cause.JUMP, Cause.NOISE):
        return min(waited + {Cause.JUMP: 1, Cause.NOISE: c.NOISE_ROWS}.get(cause, 0), len(readings) - 1)
    # A smooth departure began where its course bends most: furthest behind the straight line from then to now.
    residual = (readings - expected)[: waited + _LOOK_BACK.get(cause, int(c.SWING_ROWS[-1])) + 16]
    known = np.flatnonzero(np.isfinite(residual))
    if len(known) < 2 or known[-1] <= waited:
        return min(waited, len(readings) - 1)
    now, then = residual[known[0]], residual[known[-1]]
    behind = (np.interp(known, known[[0, -1]], [now, then]) - residual[known]) * np.sign(now - then)
    bend = known[np.argmax(np.where(known >= waited, behind + 0.5 * abs(now - then) * known / known[-1], -np.inf))]
    return int(bend)
