"""Turns each row's scores into findings.

A sensor's vote is its highest recent score for an unusual change. A sensor that passes a limit waits a few rows for
others to make an event with it, and then goes to the decision table alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from iotcad.detect.checks.bounds import ERROR_CODE_SCORE
from iotcad.detect.checks.check import ROW, Cause
from iotcad.detect.decision import Evidence, decide
from iotcad.detect.events import LEAST_VOTE, Votes, strongest_event
from iotcad.detect.movement import followed, is_ramp
from iotcad.detect.normal import WEAK_SCORE
from iotcad.detect.records import Kind, Sensor
from iotcad.detect.relations import NEAREST, Relations
from iotcad.detect.scorer import Involved, Scorer

WAIT_ROWS = 8  # for other sensors to follow
VOTE_ROWS = 12  # for which a score counts
CONFIRM_ROWS = 3  # for which an event's votes must stand: only then is a jump told from a steep rise
DISAGREES = 0.6  # the score from which a sensor disagrees with its peers
DISAGREEING_ROWS = 24  # a sensor that has disagreed for longer has no vote: its change began too early for a new event
STANDS_OUT = 1.7  # times the mean vote of its event: a sensor that is so far from its virtual sensor is at fault
EVENT_DECAY = 0.995  # per row, of the score that a sensor beside an event must exceed to be blamed
AFTERMATH_DECAY = 0.9  # the same, once the event has ended

_VOTING = (Cause.JUMP, Cause.FORECAST_ERROR, Cause.NEW_LEVEL, Cause.PEER_ERROR, Cause.ISOLATION_FOREST)
VOTING_ROWS = [ROW[it] for it in _VOTING]
_DISAGREEING_CAUSES = [ROW[Cause.PEER_ERROR], ROW[Cause.LEVEL]]
_SHARED_CAUSES = [ROW[Cause.FORECAST_ERROR], ROW[Cause.NEW_LEVEL]]
PLAIN = (Cause.RANGE, Cause.RATE, Cause.FLAT_LINE, Cause.NOISE, Cause.JUMP)  # faults that show without other sensors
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
        self._relations = Relations(scorer.model, sensors)
        self._recent = np.zeros((VOTE_ROWS, len(ROW), count))
        self._waited, self._disagreed = np.zeros((2, count), int)  # rows
        self._event_level = np.zeros(count)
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
        self._disagreed = (self._disagreed + 1) * (self.peaks[_DISAGREEING_CAUSES].max(0) >= DISAGREES)
        votes = self.peaks[VOTING_ROWS].max(0) * (self._disagreed <= DISAGREEING_ROWS)
        during = np.maximum(self._event_level * EVENT_DECAY, votes)
        self._event_level = np.where(involved.in_event, during, self._event_level * AFTERMATH_DECAY)
        if self.peaks.max() < 1:
            self._waited[:] = self._event_rows = 0
            return None
        if (failed := self.peaks[ROW[Cause.RANGE]] >= ERROR_CODE_SCORE).any():
            votes *= ~np.isin(self._relations.device, self._relations.device[failed])
        self._waited = (self._waited + 1) * ((scores.max(0) >= 1) | (self._waited > 0)) * ~involved.blamed
        jumps = self.peaks[ROW[Cause.JUMP]] * ~self._scorer.model.statistics.bursty
        shared = self.peaks[_SHARED_CAUSES].max(0)
        group, score = strongest_event(
            Votes(votes, jumps, shared, ~involved.in_event, self._event_level), self._relations
        )
        self._event_rows = (self._event_rows + 1) * (score >= 1)
        if self._event_rows >= CONFIRM_ROWS:
            self._waited[group] = self._event_rows = 0
            causes = {self._names[it]: _VOTING[self.peaks[VOTING_ROWS, it].argmax()] for it in group}
            return Finding(Kind.EA, causes, score, self._asked(group[0], votes))
        due = np.flatnonzero(self._waited > WAIT_ROWS + (CONFIRM_ROWS - 1) * bool(self._event_rows))
        for column in due[np.argsort(-self.peaks[:, due].max(0), kind="stable")]:
            self._waited[column] = 0
            if finding := self._alone(column, votes, involved):
                return finding  # the others are asked on the next row, without this predictor
        return None

    def _alone(self, column: int, votes: np.ndarray, involved: Involved) -> Finding | None:
        scorer, channels = self._scorer, self._relations.device == self._relations.device[column]
        others = self._relations.related(column, None if involved.in_event[column] else NEAREST)
        others[column] = False
        event = self._event_level[others].max(initial=1)
        scores = dict(zip(Cause, self.peaks[:, column].tolist(), strict=True))
        skills = scorer.model.virtual.change_skill[column], scorer.model.virtual.level_skill[column]
        known = scorer.model.statistics
        predicted = scorer.predict_without(channels | involved.untrusted, slice(column, column + 1))
        series = scorer.readings[:, column], predicted[:, 0]
        movement = followed(*series), is_ramp(*series)
        beside = self._event_level * (others & involved.in_event)
        mean_vote = beside.sum() / max(np.count_nonzero(others & involved.in_event), 1)
        level_limit = max(mean_vote * (STANDS_OUT if involved.in_event[column] else 1), 1)
        verdict = decide(
            Evidence(scores, event, level_limit, *movement, *skills, known.bursty[column], known.smooth[column])
        )
        if verdict is None:
            return None
        kind, cause, score = verdict
        if involved.any[column] and (kind is not Kind.SDA or cause is Cause.ISOLATION_FOREST):
            return None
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

    def _asked(self, column: int, votes: np.ndarray) -> dict[str, float]:
        return {self._names[it]: round(float(votes[it]), 2) for it in np.flatnonzero(self._relations.related(column))}
