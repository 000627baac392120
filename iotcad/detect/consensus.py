"""The consensus of IoT-CAD, section 3.4: what several related sensors see at once is an event.

A sensor's vote is its highest recent score for an unusual change. Three votes at the limit make an event, and so do
two stronger ones. A sensor that passes a limit waits a few rows for others, and then goes to the decision table alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from iotcad.detect.checks.bounds import ERROR_CODE_SCORE
from iotcad.detect.checks.check import ROW, Cause
from iotcad.detect.decision import Evidence, decide
from iotcad.detect.devices import devices
from iotcad.detect.normal import WEAK_SCORE
from iotcad.detect.records import Kind, Sensor
from iotcad.detect.scorer import Involved, Scorer

WAIT_ROWS = 8  # for other sensors to follow
VOTE_ROWS = 12  # for which a score counts
CONFIRM_ROWS = 3  # for which an event's votes must stand: only then is a jump told from a steep rise
COMPARED_ROWS = 24  # over which a sensor's movement is compared with its witnesses'
LEAST_VOTE = 0.55  # a lower score is ordinary life
PAIR_VOTE = 1.3  # that each of only two sensors needs
JOIN_SHARE, JOIN_VOTE = 0.4, 4.0  # a sensor is named in an event from this share of its votes, or from this vote
ABRUPT_SHARE = 0.7  # of its vote: a sensor whose jump score is this much has jumped rather than moved
MOST_SEEDS = 8  # the sensors around which an event is sought on one row; it bounds the cost
EVENT_DECAY = 0.995  # per row, of the score that a sensor beside an event must exceed to be blamed
AFTERMATH_DECAY = 0.9  # the same, once the event has ended
RECURRING_MARGIN = 1.2  # times its vote in a weak event, which a sensor then needs: such changes often recur daily
RECURRING_ROWS = 1000  # the time constant with which that need falls back to 1

_VOTING = (Cause.JUMP, Cause.FORECAST_ERROR, Cause.NEW_LEVEL, Cause.PEER_ERROR, Cause.TEXTURE)
_VOTING_ROWS = [ROW[it] for it in _VOTING]
PLAIN = (Cause.RANGE, Cause.RATE, Cause.FLAT_LINE, Cause.NOISE, Cause.JUMP)  # faults that show without witnesses
_PLAIN_ROWS = [ROW[it] for it in PLAIN]


@dataclass(frozen=True)
class Finding:
    """A reason to open an incident, or to add sensors to one."""

    kind: Kind
    causes: dict[str, Cause]  # by sensor, the strongest first
    score: float
    votes: dict[str, float] = field(default_factory=dict)  # of the sensors that were asked

    @property
    def cause(self) -> Cause:
        return next(iter(self.causes.values()))


class Consensus:
    def __init__(self, scorer: Scorer, sensors: Sequence[Sensor]) -> None:
        self._scorer, self._names, count = scorer, scorer.model.sensors, len(scorer.column)
        device, location = devices(sensors), {sensor.name: sensor.location for sensor in sensors}
        self._device = np.unique([device.get(name, name) for name in self._names], return_inverse=True)[1]
        self._place = np.unique([location.get(name) or f"\0{name}" for name in self._names], return_inverse=True)[1]
        self._recent = np.zeros((VOTE_ROWS, len(ROW), count))
        self._waited, self._event_level = np.zeros(count, int), np.zeros(count)
        self._recurring = np.ones(count)  # by which each sensor's vote is divided after a weak event
        self._rows = self._event_rows = 0
        self.peaks = self._recent[0].copy()  # (causes, sensors): the highest scores of the last VOTE_ROWS

    def forget(self, sensors: np.ndarray) -> None:
        self._recent[..., sensors] = self._waited[sensors] = 0

    def poll(self, scores: np.ndarray, involved: Involved) -> Finding | None:
        """Takes one row's (causes, sensors) scores."""
        self._rows += 1
        self._recent[self._rows % VOTE_ROWS] = scores
        self._recent[..., involved.voteless] = 0
        self.peaks = self._recent.max(0)
        votes = self.peaks[_VOTING_ROWS].max(0)
        during = np.maximum(self._event_level * EVENT_DECAY, votes)
        self._event_level = np.where(involved.in_event, during, self._event_level * AFTERMATH_DECAY)
        self._recurring += (1 - self._recurring) / RECURRING_ROWS
        weak = during * (involved.in_event & (during < WEAK_SCORE))
        self._recurring = np.maximum(self._recurring, RECURRING_MARGIN * weak)
        if self.peaks.max() < 1:
            self._waited[:] = self._event_rows = 0
            return None
        if (failed := self.peaks[ROW[Cause.RANGE]] >= ERROR_CODE_SCORE).any():
            votes *= ~np.isin(self._device, self._device[failed])
        self._waited = (self._waited + 1) * ((scores.max(0) >= 1) | (self._waited > 0)) * ~involved.blamed
        group, score = self._event(votes / np.where(involved.in_event, 1, self._recurring), ~involved.in_event)
        self._event_rows = (self._event_rows + 1) * (score >= 1)
        if self._event_rows >= CONFIRM_ROWS:
            self._waited[group] = self._event_rows = 0
            causes = {self._names[it]: _VOTING[self.peaks[_VOTING_ROWS, it].argmax()] for it in group}
            return Finding(Kind.EA, causes, score, self._asked(group[0], votes))
        due = np.flatnonzero((self._waited > WAIT_ROWS) & (not self._event_rows))
        for column in due[np.argsort(-self.peaks[:, due].max(0), kind="stable")]:
            self._waited[column] = 0
            if finding := self._alone(column, votes, involved):
                return finding  # the others are asked on the next row, without this witness
        return None

    def _related(self, column: int) -> np.ndarray:
        """(sensors,), bool: those with which it shares a virtual sensor, a cluster, a device or a location."""
        witnesses = self._scorer.model.virtual.witnesses
        related = (witnesses == column).any(1)
        related[witnesses[column]] = True
        for label in (self._device, self._place, self._scorer.groups.cluster):
            related |= label == label[column]
        return np.asarray(related)

    def _event(self, votes: np.ndarray, new: np.ndarray) -> tuple[list[int], float]:
        """The sensors of the strongest event that has a `new` one among them, and its score."""
        voters = np.flatnonzero(votes >= LEAST_VOTE)
        best: tuple[list[int], float] = [], 0.0
        if len(voters) < 2 or votes[new].max(initial=0) < 1:
            return best
        voters = voters[np.argsort(-votes[voters], kind="stable")]
        abrupt = self.peaks[ROW[Cause.JUMP]] >= ABRUPT_SHARE * np.minimum(votes, 2)
        abrupt &= ~self._scorer.model.statistics.bursty
        for seed in voters[new[voters]][:MOST_SEEDS]:
            related = self._related(seed)
            group = voters[related[voters]]
            if len(set(self._device[group[abrupt[group]]])) < 2:  # one jump among smooth changes is a fault
                group = group[~abrupt[group] | (self.peaks[ROW[Cause.JUMP], group] < 1)]
            # Channels of a device that has jumped are one witness, as they may have failed together.
            jumped = np.isin(self._device[group], self._device[group[abrupt[group]]])
            witnesses = group[np.sort(np.unique(np.where(jumped, -1 - self._device[group], group), True)[1])]
            if len(witnesses) < 2:
                continue
            a, b = witnesses[:2]
            pair = self._place[a] == self._place[b] or (self._device[a] != self._device[b] and not abrupt[[a, b]].any())
            least = min(JOIN_SHARE * max(votes[b], self._event_level[group].max()), JOIN_VOTE)
            # Two jumps may be two faults, so the third vote must then be a strong one.
            three = len(witnesses) > 2 and (votes[witnesses[2]] >= least or not abrupt[[a, b]].all())
            score = max(votes[witnesses[1:3]].mean() * three, votes[b] / PAIR_VOTE * pair)
            score /= self._event_level[related & new].max(initial=1)  # a weaker change after an event is its aftermath
            group = group[votes[group] >= least]
            if score > best[1] and votes[group[new[group]]].max(initial=0) >= 1:
                best = group.tolist(), float(score)
        return best

    def _alone(self, column: int, votes: np.ndarray, involved: Involved) -> Finding | None:
        scorer, channels = self._scorer, self._device == self._device[column]
        others = self._related(column) & (np.arange(len(votes)) != column)
        event = self._event_level[others].max(initial=1)
        scores = dict(zip(Cause, self.peaks[:, column].tolist(), strict=True))
        skills = scorer.model.virtual.change_skill[column], scorer.model.virtual.level_skill[column]
        known = scorer.model.statistics
        followed = self._followed(column, channels | involved.untrusted)
        verdict = decide(Evidence(scores, event, followed, *skills, known.bursty[column], known.smooth[column]))
        if verdict is None:
            return None
        kind, cause, score = verdict
        explained = involved.in_event[column] and cause in (Cause.LEVEL, Cause.TEXTURE)
        if explained or (involved.any[column] and kind is not Kind.SDA):
            return None
        beside = self._event_level * (others & involved.in_event)
        if kind is Kind.UNDETERMINED and beside.max() >= WEAK_SCORE:  # such as the sensor that is nearest to a fire
            return Finding(Kind.EA, {self._names[it]: cause for it in (column, beside.argmax())}, score)
        if cause is Cause.FLAT_LINE:  # a source that freezes takes all its sensors along
            channels |= np.abs(scorer.unchanged - scorer.unchanged[column]) <= 1
        plain, causes = self.peaks[_PLAIN_ROWS], {self._names[column]: cause}
        along = channels & ~involved.blamed & (plain.max(0) >= LEAST_VOTE) & (cause in PLAIN)
        for other in np.flatnonzero(along):
            causes.setdefault(self._names[other], PLAIN[plain[:, other].argmax()])
        own = {name: round(float(self.peaks[ROW[it], scorer.column[name]]), 2) for name, it in causes.items()}
        return Finding(kind, causes, score, self._asked(column, votes) | own)

    def _followed(self, column: int, untrusted: np.ndarray) -> float:
        """The share of the sensor's recent variation that the trusted sensors explain."""
        own = self._scorer.readings[:COMPARED_ROWS, column]
        predicted, known = self._scorer.predict_without(untrusted)[:COMPARED_ROWS, column], np.isfinite(own)
        if not known.any() or not own[known].var():
            return 0.0
        return float(1 - (own - predicted)[known].var() / own[known].var())

    def _asked(self, column: int, votes: np.ndarray) -> dict[str, float]:
        return {self._names[it]: round(float(votes[it]), 2) for it in np.flatnonzero(self._related(column))}
