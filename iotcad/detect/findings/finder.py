"""Turns an assessment into findings: the classifier's faults, the consensus's events, and what neither settles."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from iotcad.detect.classifier.faults import Thresholds
from iotcad.detect.features.signals import STRIDE, WINDOW_ROWS
from iotcad.detect.findings.consensus import LEAST_VOTE, NAMED_SHARE, STRONG_VOTE, Ballot, strongest_event
from iotcad.detect.findings.inputs import Inputs
from iotcad.detect.findings.references import References
from iotcad.detect.findings.relations import Relations
from iotcad.detect.incidents import shape
from iotcad.detect.incidents.departure import Cause
from iotcad.detect.models.model import Model
from iotcad.detect.models.virtual import SKILLED
from iotcad.detect.records import Kind, Sensor
from iotcad.detect.rules.bounds import ranges
from iotcad.detect.scorer import HISTORY_STRIDES, UNKNOWN, Assessment

VOTE_STRIDES = 3  # for which a vote counts, and for which a sensor waits for others to follow it
JUMP_STRIDES = 10  # for which a jump still bends the forecasts of the sensor's peers
LONE_VOTE = 2.5  # from which one witness's change is reported although no other saw it
ABRUPT_SHARE = 0.7  # of its vote: a sensor whose vote for a jump is this much has jumped rather than moved
STEP_SHARE = 0.5  # and its largest step must also be this share of all its movement, or it has climbed steeply
USUAL_MARGIN, FLAT_MARGIN = 2.0, 6.0  # times what is usual, and times the longest flat line, that score 1
_VOTE_CAUSES = (
    Cause.JUMP,
    Cause.FORECAST_ERROR,
    Cause.PEER_ERROR,
    Cause.NEW_LEVEL,
    Cause.NEW_LEVEL,
    Cause.ISOLATION_FOREST,
)


@dataclass(frozen=True)
class Finding:
    """A reason to open an incident, or to add sensors to one."""

    kind: Kind
    causes: dict[str, Cause]  # by sensor, the strongest first
    score: float  # 1 is the limit
    votes: dict[str, float] = field(default_factory=dict)  # of the sensors that were asked
    strength: float | None = None  # the classifier's log-odds, if it decided
    errors: dict[str, float] | None = None  # for the filter of findings, unless a rule decided


class Taken(NamedTuple):
    """The sensors of the incidents. Every array is (sensors,), bool."""

    faulty: np.ndarray
    voteless: np.ndarray  # in a fault that can no longer prove to be an event
    in_event: np.ndarray
    in_young_event: np.ndarray
    any: np.ndarray  # in an open incident
    recovered: np.ndarray  # from a fault, within the memory of the recent peaks


@dataclass(frozen=True)
class Scores:
    """An assessment at the configured sensitivity."""

    assessment: Assessment
    log_odds: np.ndarray  # (strides, sensors)
    votes: np.ndarray  # (_VOTE_CAUSES, strides, sensors)

    def recent_votes(self, strides: int = VOTE_STRIDES) -> np.ndarray:
        return np.asarray(self.votes[:, -strides:].max((0, 1)))


class Finder:
    def __init__(self, model: Model, sensors: Sequence[Sensor], sensitivity: float, thresholds: Thresholds) -> None:
        by_name = {sensor.name: sensor for sensor in sensors}
        hints = [by_name.get(name, Sensor(name)) for name in model.sensors]
        self._model, self.thresholds = model, thresholds
        self.sensitivity = np.array([sensor.sensitivity or sensitivity for sensor in hints])
        self._low, self._high = ranges([hint if model.role(hint.name).is_level else Sensor("") for hint in hints])
        self.relations, self._has_peers = Relations(model, sensors), model.virtual.level_skill >= SKILLED
        self._inputs, self._references = Inputs(model, self.relations), References(model)

    def scores(self, assessment: Assessment, patterns: np.ndarray | float) -> Scores:
        """`patterns` is (sensors,): the scores of the isolation forest check."""
        votes = np.array([*assessment.votes, np.broadcast_to(patterns, assessment.log_odds.shape)], float)
        votes[:-1] *= np.minimum(self.sensitivity, np.sqrt(self.sensitivity))
        if self._inputs.exist:
            votes[self._inputs.explained(assessment)] = 0
        log_odds = self._references.log_odds(assessment) + self.thresholds.per_doubling * np.log2(self.sensitivity)
        return Scores(assessment, log_odds, votes)

    def faults(self, scores: Scores, taken: Taken) -> list[Finding]:
        """One for each sensor, the strongest first.

        A reading outside its range waits for VOTE_STRIDES, since the world can leave a configured range too.
        """
        thresholds, outside = self.thresholds, self._outside(scores)
        strength = thresholds.strength(scores.log_odds)
        if strength[~taken.faulty].max(initial=UNKNOWN) < thresholds.lowest and not outside.any():
            return []
        strength -= self._doubt(scores, taken)
        blamed, by_rule = strength >= self.thresholds.fault, outside[:STRIDE].any(0) & ~taken.in_event
        failing = np.isin(self.relations.device, self.relations.device[blamed]) & (scores.recent_votes() >= 1)
        blamed |= failing & (strength >= self.thresholds.fault - self.thresholds.on_device)
        columns, found = np.flatnonzero((blamed | by_rule) & ~taken.faulty), []
        for column in columns[np.argsort(-strength[columns], kind="stable")].tolist():
            name, errors = self._model.sensors[column], self._errors(scores, [column])
            score, breaks_rule = max(errors["largest"], 1.0), outside[:, column].any()
            votes = self._asked(scores, column) | {name: round(score, 2)}
            if breaks_rule:
                found.append(Finding(Kind.SDA, {name: Cause.RANGE}, score, votes))
            else:
                found.append(Finding(Kind.SDA, {name: Cause.LEVEL}, score, votes, float(strength[column]), errors))
        return found

    def event(self, scores: Scores, taken: Taken) -> Finding | None:
        """A seed's vote must be a stride old, so that the classifier has had the time to suspect it."""
        if scores.recent_votes()[~taken.voteless & ~taken.in_event].max(initial=0) < 1:
            return None
        suspects = self._suspects(scores, taken)
        if (suspects & ~taken.faulty & self._jumped(scores, self.thresholds.fault_strides)).any():
            return None  # it bends its peers' votes until it has been blamed or cleared
        bent = self.relations.neighbours_of_any(suspects & ~taken.faulty & self._jumped(scores, JUMP_STRIDES))
        eligible = ~taken.voteless & ~suspects & ~(bent & (scores.recent_votes() < STRONG_VOTE))
        _, shared, _, new_level, swing, pattern = scores.votes[:, -VOTE_STRIDES:].max(1)
        votes = scores.recent_votes() * eligible
        jumped = self._jumped(scores, JUMP_STRIDES) | (taken.any & self._jumped(scores, HISTORY_STRIDES))
        seeds = (scores.votes[:, -VOTE_STRIDES:-1].max((0, 1)) >= 1) & eligible & ~taken.in_event
        event = strongest_event(
            Ballot(votes, np.max([shared, new_level, swing, pattern], axis=0), jumped, seeds), self.relations
        )
        return event and self._of_votes(Kind.EA, scores, event.columns, event.score)

    def unsettled(self, scores: Scores, taken: Taken) -> Finding | None:
        """A strong vote that no other witness has followed, with those around it. It joins a young event nearby."""
        waited, pattern = scores.votes[:, -VOTE_STRIDES].max(0), scores.votes[-1, -1]
        due = ((waited >= LONE_VOTE) | (pattern >= 1)) & ~taken.any
        if due.any():
            about_to_be_blamed = self._outside(scores).any(0) | (scores.log_odds[-1] >= self.thresholds.fault)
            due &= ~about_to_be_blamed
        if not due.any():
            return None
        column, votes = int((waited * due).argmax()), scores.recent_votes()
        along = (due & self.relations.related(column)) | (
            (self.relations.device == self.relations.device[column]) & (votes >= 1)
        )
        columns = sorted(np.flatnonzero(along & ~taken.any).tolist(), key=lambda other: (-votes[other], other))
        if (taken.in_young_event & self.relations.related(column)).any():  # such as the sensor nearest to a fire
            return self._of_votes(Kind.EA, scores, columns, 1.0)
        contradicted = waited[column] < LONE_VOTE and self._has_peers[column]
        return self._of_votes(Kind.SDA if contradicted else Kind.UNDETERMINED, scores, columns, float(votes[column]))

    def is_quiet(self, scores: Scores, column: int, rows: int) -> bool:
        """Whether the sensor has cast no vote for so many rows."""
        return bool(scores.votes[:, -rows // STRIDE :, column].max() < LEAST_VOTE)

    def is_healthy(self, scores: Scores, column: int, rows: int) -> bool:
        """Whether the classifier has found nothing wrong with the sensor for so many rows."""
        log_odds = scores.log_odds[-rows // STRIDE :, column]
        return bool(
            log_odds[log_odds > UNKNOWN / 2].mean() < self.thresholds.healthy and log_odds.max() < self.thresholds.fault
        )

    def _outside(self, scores: Scores) -> np.ndarray:
        """(rows, sensors), bool: the readings outside their ranges, in the rows of the last VOTE_STRIDES + 1."""
        values = scores.assessment.latest(scores.assessment.context.signals.rows.values, (VOTE_STRIDES + 1) * STRIDE)
        return np.asarray((values < self._low) | (values > self._high))

    def _suspects(self, scores: Scores, taken: Taken) -> np.ndarray:
        log_odds = scores.log_odds[-self.thresholds.fault_strides :].max(0) - self._doubt(scores, taken)
        return np.asarray(log_odds >= self.thresholds.suspect)

    def _jumped(self, scores: Scores, strides: int) -> np.ndarray:
        """(sensors,), bool: it has jumped rather than moved, and does not do so by nature."""
        jump = scores.votes[0, -strides:].max(0)
        abrupt = (jump >= LEAST_VOTE) & (jump >= ABRUPT_SHARE * np.minimum(scores.recent_votes(strides), 2))
        abrupt &= ~self._model.statistics.bursty
        if abrupt.any():
            values = scores.assessment.latest(scores.assessment.context.signals.rows.values, strides * STRIDE + 1)
            step = np.fmax.reduce(np.abs(np.diff(values, axis=0)))
            abrupt &= step >= STEP_SHARE * (np.fmax.reduce(values) - np.fmin.reduce(values))
        return np.asarray(abrupt)

    def _changed_alone(self, scores: Scores, taken: Taken) -> np.ndarray:
        """(sensors,), bool: it has a vote, and no related sensor on another device has one that comes near."""
        votes, device = scores.recent_votes() * ~taken.faulty, self.relations.device
        alone = (votes >= 1) & (scores.log_odds[-1] > self.thresholds.healthy) & ~self._model.statistics.bursty
        for column in np.flatnonzero(alone).tolist():
            others = self.relations.related(column) & (device != device[column])
            alone[column] = votes[others].max(initial=0) < NAMED_SHARE * votes[column]
        return np.asarray(alone)

    def _doubt(self, scores: Scores, taken: Taken) -> np.ndarray:
        """(sensors,): what speaks against a fault that the classifier cannot know of, in log-odds."""
        relations, thresholds = self.relations, self.thresholds
        jumped = self._jumped(scores, VOTE_STRIDES)
        doubt = thresholds.by_event * (relations.neighbours_of_any(taken.in_event) & ~jumped)
        doubt -= thresholds.alone * (self._changed_alone(scores, taken) & (jumped | self._has_peers))
        doubt += thresholds.recurring * taken.recovered
        changed = np.flatnonzero(((scores.recent_votes() >= 1) | taken.in_event) & ~taken.faulty)
        place, witness = relations.place[changed], relations.witness[changed]
        doubt[changed[((place[:, None] == place) & (witness[:, None] != witness)).any(1)]] = thresholds.in_location
        return np.asarray(doubt)

    def _of_votes(self, kind: Kind, scores: Scores, columns: list[int], score: float) -> Finding:
        strongest = scores.votes[:, -VOTE_STRIDES:].max(1).argmax(0)
        causes = {self._model.sensors[column]: _VOTE_CAUSES[strongest[column]] for column in columns}
        errors = None if strongest[columns[0]] == len(_VOTE_CAUSES) - 1 else self._errors(scores, columns)
        return Finding(kind, causes, score, self._asked(scores, *columns), errors=errors)

    def _asked(self, scores: Scores, column: int, *others: int) -> dict[str, float]:
        votes, asked = scores.recent_votes(), {*np.flatnonzero(self.relations.related(column)).tolist(), *others}
        return {self._model.sensors[other]: round(float(votes[other]), 2) for other in sorted(asked)}

    def _errors(self, scores: Scores, columns: list[int]) -> dict[str, float]:
        """These sensors' largest scores. They mean the same for any model, so the labels of verdicts outlast it."""
        assessment, context = scores.assessment, scores.assessment.context
        jump, shared, peer, new_level, swing, _ = scores.votes[:, -VOTE_STRIDES:].max(1)[:, columns].max(1)
        found = {"jump": jump, "swing": max(shared, swing), "astray": peer, "far": new_level}
        for name, measure in (("noise", "roughness 16"), ("drift", "level 256"), ("level", "level 16")):
            found[name] = float(context.score(measure)[assessment.index, columns].max()) / USUAL_MARGIN
        values, longest = assessment.latest(context.signals.rows.values, WINDOW_ROWS), context.statistics.longest_rest
        found["flat"] = max(shape.flat_rows(values[:, at]) / (FLAT_MARGIN * (longest[at] + 1)) for at in columns)
        found = {name: round(min(float(score), 1e9), 3) for name, score in found.items()}
        return {"largest": max(found.values()), **found, "sensors": len(columns)}
