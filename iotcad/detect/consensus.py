"""Consensus over an interval (IoT-CAD, section 3.4): is it the world, or is it the sensor?

A sensor that passes a limit opens a ballot and waits a few rows, since the world reaches sensors at different times.
Every sensor whose forecast has missed meanwhile votes for an event, whatever its cluster: clusters tend to form by
quantity, so a fire moves one sensor in each of several. Without a quorum, the sensor is at fault.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from iotcad.detect import checks as c
from iotcad.detect.iforest.witness import SPAN
from iotcad.detect.records import Kind, Sensor
from iotcad.detect.watch import Signs

SHORT_WAIT, LONG_WAIT = 4, 9  # rows: after a jump, which the world shares at once or not at all; after a smooth change
LONGEST_WAIT = 5400.0  # seconds: on a slow grid, the world reaches every sensor within a row or two
QUORUM = 3
CROWD, PAIR = 1.0, 1.5  # the vote at which three, or two, sensors raise an alarm that none of them would alone
SUPPORT = 0.7  # the vote that counts once an alarm is raised
ALONE = 1.5  # the score against its peers that a sensor needs to be at fault on its forecast alone
DWARFS = 8.0  # times the third strongest vote: a jump that much larger is no part of what the others saw
FRAMES = 3.0  # times a peer's vote: a jump that much larger is what puts the peer out of step
RECORD_ROWS = 32  # over which a sensor's record with its peers is averaged
DISCREDITED, AFTER_FAULT = 0.4, 5.0  # the record at which it has no vote, and where a fault leaves it
NEWS = 2.5  # the vote with which a discredited sensor is heard all the same: more than creeping on would give it
ABRUPT = 0.7  # a change is abrupt when one row makes up this much of it
SHAPE_ROWS = 12  # over which that is judged


class Cause(StrEnum):
    """The kind of evidence that opened an incident."""

    RANGE = "range"
    FLAT = "flat"
    NOISE = "noise"
    JUMP = "jump"
    SWING = "swing"
    DRIFT = "drift"
    LEVEL = "level"
    SILENCE = "silence"
    TEXTURE = "texture"


_CAUSES = list(Cause)[:-2]  # in the order of `_by_cause`, the plainest first
_RANGE, _FLAT, _NOISE, _JUMP, _SWING, _DRIFT, _LEVEL = range(len(_CAUSES))
_PLAIN = slice(0, _JUMP + 1)  # those that owe nothing to the peers


@dataclass(frozen=True)
class Finding:
    kind: Kind
    sensors: np.ndarray  # indices
    cause: Cause
    score: float
    waited: int  # rows since the alarm


@dataclass(frozen=True)
class Standing:
    """Where each sensor stands with the open incidents; all are (sensors,), bool."""

    faulty: np.ndarray
    silent: np.ndarray  # reported as a dropout
    in_event: np.ndarray
    lately_blamed: np.ndarray  # for a smooth change, so recently that it may yet prove the start of an event


class Consensus:
    def __init__(self, sensors: Sequence[Sensor], cluster: np.ndarray, period: float) -> None:
        self._short, self._long = (min(rows, max(2, round(LONGEST_WAIT / period))) for rows in (SHORT_WAIT, LONG_WAIT))
        self._cluster = cluster
        self._locations = [sensor.location for sensor in sensors]
        self._devices = [sensor.device or index for index, sensor in enumerate(sensors)]
        self._cluster_size = np.where(cluster > 0, np.bincount(cluster)[cluster], 1)
        self._waited = np.zeros(len(sensors), int)
        self._record = np.zeros(len(sensors))
        self._stirring = np.zeros(len(sensors), bool)
        self._peak = np.zeros((len(_CAUSES), len(sensors)))
        self._votes = np.zeros((SHORT_WAIT + 1, len(sensors)))

    @property
    def votes(self) -> np.ndarray:
        return np.asarray(self._votes.max(0))

    def poll(self, signs: Signs, standing: Standing) -> bool:
        """Count a row, and say whether any ballot is ready to be looked at."""
        scores = _by_cause(signs)
        scores[_RANGE, standing.in_event] = 0  # an event may well carry a sensor out of its range
        scores[:, standing.faulty] = 0
        scores[_DRIFT] *= self._cluster_size > 1  # with no peers to drift from, it is just a trend
        self._record += (np.minimum(signs.scores[c.MEAN_LEVEL], 1) - self._record) / RECORD_ROWS
        self._record[standing.faulty & ~standing.lately_blamed] = AFTER_FAULT
        # A sensor that has long been at odds with its peers is no witness, unless it has plainly seen something new.
        votes = _votes(signs)
        credible = (self._record < DISCREDITED) | ((votes >= NEWS) & (self._record <= 1))
        scores[_SWING] *= credible
        self._stirring = votes >= SUPPORT
        votes = np.maximum(votes * credible, 2 * scores[_RANGE])
        self._votes[1:], self._votes[0] = self._votes[:-1], votes
        alarmed = scores.max(0) >= 1
        if np.count_nonzero(votes >= CROWD) >= QUORUM or np.count_nonzero(votes >= PAIR) >= 2:
            alarmed |= votes >= CROWD
        waiting = alarmed | (self._waited > 0)
        self._waited = (self._waited + 1) * waiting
        self._peak = np.maximum(self._peak, scores) * waiting
        return bool(waiting.any())

    def decide(self, past: np.ndarray, standing: Standing) -> list[Finding]:
        """`past` is the latest SHAPE_ROWS readings, (rows, sensors)."""
        abrupt = _abrupt(past) | (self._peak[_FLAT:_JUMP].max(0) >= 1)
        self._peak[_JUMP, standing.in_event & ~abrupt] = 0  # a steep event has corners
        plain = (self._peak[_PLAIN].max(0) >= 1) & (abrupt | (self._peak[_RANGE] >= 1))
        self._excuse_event(standing.in_event)
        self._discount_framed(abrupt)
        findings = self._event(abrupt, standing)
        # A sensor that has come to be wrong slowly has no onset for others to share, so there is nothing to wait for,
        # unless a peer is stirring: that one may be what makes it look wrong.
        stirring = self._stirring | (self.votes >= SUPPORT) | (self._peak[:_DRIFT].max(0) >= 1)
        slow = ~stirring & ~np.isin(self._cluster, self._cluster[stirring])
        due = self._waited >= np.where(plain, self._short, np.where(slow, 1, self._long))
        while due.any():
            # The plainest and strongest first: once it has lost its vote, those that it framed score nothing.
            culprit = int(np.argmax(np.where(due, self._peak.max(0) + 1e6 * plain, -1)))
            if self._peak[:, culprit].max() < 1:
                self._close(np.flatnonzero(due))
                break
            findings.append(self._fault(culprit))
            due &= self._waited > 0
        return findings

    def second_witness(self, signs: Signs, standing: Standing) -> list[Finding]:
        """A change of texture has lasted long enough for others to share it, so its ballot needs no wait."""
        scores = signs.texture[0]
        if scores.max() < 1:
            return []
        scores = scores * ~(standing.faulty | standing.in_event | (self._waited > 0))
        strange, voters = np.flatnonzero(scores >= 1), scores >= SUPPORT
        if len(strange) and self._quorate(voters):
            return [Finding(Kind.EA, np.flatnonzero(voters), Cause.TEXTURE, float(scores.max()), SPAN)]
        kinds = [Kind.SDA if size > 1 else Kind.UNDETERMINED for size in self._cluster_size]
        return [Finding(kinds[one], np.array([one]), Cause.TEXTURE, float(scores[one]), SPAN) for one in strange]

    def _event(self, abrupt: np.ndarray, standing: Standing) -> list[Finding]:
        votes = self.votes
        third = np.sort(votes)[-min(QUORUM, len(votes))]
        voted = (votes >= SUPPORT) & ~(abrupt & (votes > DWARFS * third) & (third >= SUPPORT))
        smooth, sudden = (voted & ~abrupt) | standing.lately_blamed, voted & abrupt
        strong = smooth & ((votes >= CROWD) | standing.lately_blamed)
        # A fault is abrupt and the world seldom is, so it takes more of them to make an event.
        if self._quorate(sudden) or (self._witnesses(sudden) >= 2 and strong.any()):
            voters = smooth | sudden
        elif self._quorate(smooth) or self._witnesses(strong) >= 2:
            voters = smooth
        else:
            return []
        if not (self._waited[voters] >= self._short).any():
            return []
        sensors = np.flatnonzero(voters)
        score = max(1.0, votes[sensors].max(), self._peak[:, sensors].max())
        finding = Finding(Kind.EA, sensors, Cause.SWING, float(score), int(self._waited[sensors].max()))
        self._close(sensors)
        return [finding]

    def _fault(self, culprit: int) -> Finding:
        peak = self._peak[:, culprit]
        number = int(np.argmax(peak >= 1))
        cause = _CAUSES[number]
        involved = (self._waited > 0) & (self._peak.max(0) >= 1) | (self.votes >= CROWD)
        together = np.array([device == self._devices[culprit] for device in self._devices]) & involved
        if cause is Cause.FLAT:  # a source that freezes repeats all its sensors
            frozen = (self._peak[number] >= 1) & (self._waited > 0)
            together |= frozen & (np.count_nonzero(frozen) >= QUORUM)
        sensors = np.flatnonzero(together)
        vouched = self._cluster_size[culprit] > 1 or len(sensors) > 1
        kind = Kind.SDA if vouched or cause in (Cause.RANGE, Cause.FLAT, Cause.NOISE) else Kind.UNDETERMINED
        finding = Finding(kind, sensors, cause, float(peak.max()), int(self._waited[culprit]))
        self._close(sensors)
        return finding

    def _excuse_event(self, in_event: np.ndarray) -> None:
        """What half of an event's sensors do, or a quorum of them, is part of the event."""
        acting = in_event & (self._waited > 0)
        if np.count_nonzero(acting) >= min(QUORUM, max(2, np.count_nonzero(in_event) / 2)):
            self._waited[acting] = 0

    def _discount_framed(self, abrupt: np.ndarray) -> None:
        """Beside a sensor that has jumped, every miss looks out of step. It counts as one that is in step does."""
        votes, leaps = self._votes[0], np.zeros(self._cluster.max() + 1)
        np.maximum.at(leaps, self._cluster, votes * abrupt * (self._cluster > 0))
        votes[leaps[self._cluster] > FRAMES * votes] /= 2

    def _quorate(self, voters: np.ndarray) -> bool:
        """Three witnesses; or two, if they are in one place or most of their cluster."""
        if (witnesses := self._witnesses(voters)) != 2:
            return witnesses >= QUORUM
        sensors = np.flatnonzero(voters)
        places, clusters = {self._locations[i] for i in sensors}, set(self._cluster[sensors])
        most = len(clusters) == 1 and 0 not in clusters and 2 * len(sensors) > self._cluster_size[sensors[0]]
        return most or (len(places) == 1 and None not in places)

    def _witnesses(self, voters: np.ndarray) -> int:
        """The sensors of one device count as one: they can all be wrong for the same reason."""
        return len({self._devices[index] for index in np.flatnonzero(voters)})

    def _close(self, sensors: np.ndarray) -> None:
        """End these ballots, and those of any peers that only these sensors may have put in doubt."""
        peers = np.isin(self._cluster, self._cluster[sensors])
        swayed = peers & (self._peak[_PLAIN].max(0) < 1) & (self.votes < CROWD)
        self._waited[swayed] = self._waited[sensors] = 0
        self._votes[:, sensors] = 0


def _by_cause(signs: Signs) -> np.ndarray:
    scores = signs.scores
    return np.array(
        [
            signs.outside,
            np.maximum(scores[c.FLAT], scores[c.RESTING]),
            scores[c.NOISE],
            scores[c.JUMP],
            np.minimum(scores[c.SWING], scores[c.ASTRAY] / ALONE).max(0),
            scores[c.DRIFT],
            np.maximum(scores[c.LEVEL], scores[c.MEAN_LEVEL]),
        ]
    )


def _votes(signs: Signs) -> np.ndarray:
    """A miss that the Gaussian finds in step with the peers' is more of the usual, and counts for as little as half."""
    swing, astray = signs.scores[c.SWING], signs.scores[c.ASTRAY]
    weighed = np.minimum(np.maximum(np.sqrt(swing * astray), swing / 2), swing)
    return np.asarray(np.maximum(weighed.max(0), signs.scores[c.FAR]))


def _abrupt(past: np.ndarray) -> np.ndarray:
    span = np.fmax.reduce(past) - np.fmin.reduce(past)
    return np.asarray(np.fmax.reduce(np.abs(np.diff(past, axis=0))) > ABRUPT * span)
