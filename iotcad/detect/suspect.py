"""Follows one sensor through an incident: what it should be reading, what is wrong with it, and when that is over."""

import math
from dataclasses import dataclass

from iotcad.detect import checks as c
from iotcad.detect.consensus import Cause
from iotcad.detect.records import Fault
from iotcad.detect.watch import Signs

CALM_ROWS = 6  # of ordinary readings end a sensor's part in an incident
RETURNED = 0.3  # of its largest departure: so much less than it took to open that a hovering score is one incident
QUIET = 0.6  # the score under which noise or stillness has stopped
SNAP = 0.6  # a jump back over this much of the departure is the sensor's own word that it has recovered
SETTLED_ROWS = 64  # after which a smooth change that has come to rest at an ordinary level is over
DRIFT_RESTS_ROWS = 200  # after which a drift that has stayed well within the peers' band is over
SPIKE_ROWS = 5  # at the most
SLOW_RATE = 1 / 6  # per row: the smoothing of a departure that may show only on average
WELL_WITHIN, WITHIN = 0.5, 0.9  # of its band: where the mean must be, if it raised the alarm and if it did not
STRAIGHT = 0.8  # the share of a drift's variance that a straight line explains
DRIFT_LEAST_ROWS = 32

PLAIN_FAULTS = {Cause.SILENCE: Fault.DROPOUT, Cause.RANGE: Fault.OUT_OF_RANGE, Cause.FLAT: Fault.STUCK}


@dataclass
class Suspect:
    """Plain numbers only: they are stored with the incident, so that it can go on after a restart."""

    cause: str
    estimate: float | None = None  # what it should be reading
    offset: float = 0.0  # the estimate less the level that the peers alone would give
    reading: float | None = None
    departure: float = 0.0  # the reading less the estimate
    peak: float = 0.0  # the largest departure, signed
    worst: tuple[float, float | None] | None = None  # the reading and the estimate at that time
    strain: float = 0.0  # the recent mean distance from the peers' level, signed, where 1 is the limit
    rows: int = 0
    away: int = 0  # of those, the rows spent near the peak
    calm: int = 0  # the latest readings in a row that were ordinary
    noisy: bool = False
    straight: bool = False  # whether the departure had grown in a straight line when it peaked
    sums: tuple[float, ...] = (0.0, 0.0, 0.0)  # of the departure, its square, and its product with the row

    def learn(self, reading: float, level: float, step: float, memory: float) -> None:
        """Take in a row, with the level and the step that the peers suggest.

        The estimate sets out from the last good reading and moves as the peers do. Over `memory` rows it gives way to
        the level that they suggest, so that its errors do not add up. With no word from the peers, it stands.
        """
        if math.isfinite(level):
            if self.estimate is not None and math.isfinite(step):
                self.offset = self.estimate + step - level
            self.offset *= math.exp(-1 / memory)
            self.estimate = level + self.offset
        if not math.isfinite(reading):
            return
        self.reading = reading
        self.worst = self.worst or (reading, self.estimate)
        if self.estimate is None:
            return
        self.departure = reading - self.estimate
        self.rows += 1
        terms = self.departure, self.departure**2, self.departure * self.rows
        self.sums = tuple(total + term for total, term in zip(self.sums, terms, strict=True))
        if abs(self.departure) > abs(self.peak):
            self.peak, self.worst, self.straight = self.departure, (reading, self.estimate), self._straight()
        self.away += self.departure * self.peak > 0.5 * self.peak**2

    def follow(self, signs: Signs, sensor: int, memory: float, settles: bool) -> None:
        """`settles`: whether it may come to rest at any ordinary level, as the world may and a fault may not."""
        reading, before = float(signs.values[sensor]), self.departure
        self.learn(reading, float(signs.expected[sensor]), float(signs.step[sensor]), memory)
        if not math.isfinite(reading):
            return
        scores, (below, above) = signs.scores[:, sensor].tolist(), signs.band[:, sensor].tolist()
        self.noisy |= scores[c.NOISE] >= 1 and self.rows < 4 * c.NOISE_ROWS
        astray = self.departure + self.offset
        if math.isfinite(reach := float(signs.mean_band[int(astray > 0), sensor])):
            self.strain += SLOW_RATE * (min(max(astray / reach, -3), 3) - self.strain)  # clipped, to let go promptly
        within = not (astray > above or astray < -below)
        jump = float(signs.sizes[c.JUMP, sensor])  # measured a row late, so `before` is where it landed
        snapped = scores[c.JUMP] >= QUIET and jump * self.peak < 0 and abs(jump) > SNAP * abs(before - jump)
        if snapped and within and self.away > c.NOISE_ROWS and not self.noisy and self.estimate is not None:
            self.estimate, self.offset, self.departure = self.estimate + self.departure, astray, 0.0
        if self.cause == Cause.FLAT:
            over = max(scores[c.FLAT], scores[c.RESTING]) < QUIET
        elif self.cause == Cause.TEXTURE:
            over = bool(signs.texture[1, sensor] < QUIET)
        elif self.cause == Cause.SILENCE or self.estimate is None:
            over = True
        elif not within or abs(self.strain) >= WITHIN:
            over = False
        elif self.noisy:
            over = scores[c.NOISE] < QUIET / 2
        else:
            back = self.departure * self.peak <= RETURNED * self.peak**2
            blended_in = abs(self.strain) < WELL_WITHIN
            if self.cause == Cause.LEVEL:  # one reading's return means little when it was the mean that was off
                back = blended_in or (back and abs(self.peak) > 2 * reach)
            faded = self.fault is Fault.DRIFT and self.cause != Cause.LEVEL and blended_in
            rested = self.rows > (SETTLED_ROWS if settles else DRIFT_RESTS_ROWS if faded else math.inf)
            over = scores[c.NOISE] < QUIET and (back or rested)
        self.calm = self.calm + 1 if over and (self.cause == Cause.SILENCE or not signs.outside[sensor]) else 0

    @property
    def recovered(self) -> bool:
        return self.calm >= (1 if self.cause == Cause.SILENCE else CALM_ROWS)

    @property
    def fault(self) -> Fault:
        if self.cause in PLAIN_FAULTS:
            return PLAIN_FAULTS[Cause(self.cause)]
        if self.noisy:
            return Fault.NOISE
        if self.cause == Cause.JUMP:
            return Fault.SPIKE if self.away <= SPIKE_ROWS and self.away < self.rows - 1 else Fault.OFFSET
        return Fault.DRIFT if self.cause == Cause.DRIFT or self.straight else Fault.INCONSISTENT

    def _straight(self) -> bool:
        rows, (total, squares, products) = self.rows, self.sums
        covariance = products - total * (rows + 1) / 2
        spreads = (squares - total**2 / rows) * rows * (rows**2 - 1) / 12
        return rows >= DRIFT_LEAST_ROWS and covariance**2 > STRAIGHT * spreads
