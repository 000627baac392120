"""The decision table for a sensor that has passed a limit, when too few others did for an event."""

from collections.abc import Mapping
from dataclasses import dataclass

from iotcad.detect.checks.check import Cause
from iotcad.detect.records import Kind
from iotcad.detect.virtual import SKILLED, can_contradict

FAR, FAR_FROM_PEERS = 2.0, 3.0  # the scores from which one sensor's change is reported although no other saw it
FOLLOWED = 0.5  # the share of a sensor's recent movement that its predictors must explain to confirm it
SMALL_JUMP, MISSED = 0.65, 1.7  # scores: a smaller jump counts if its cluster's Gaussian does not explain it either
RECORD = 1.25  # the score from which a jump or noise is a fault: healthy sensors do break their records by a little
FLAT_IN_EVENT = 3.0  # the score from which a flat line counts beside any event


@dataclass(frozen=True)
class Evidence:
    scores: Mapping[Cause, float]  # the highest of the last few rows; 1 is the limit
    event: float  # the score of an open event among related sensors, and at least 1: it raises the limits
    level_limit: float  # the same for the level test, from the event's mean vote
    followed: float  # the share of its recent movement that predictors on other devices explain
    ramp: bool  # whether it left its predictors within a few rows, but not within one
    change_skill: float  # of its virtual sensor: R² on held-out rows
    level_skill: float
    bursty: bool
    smooth: bool


def decide(it: Evidence) -> tuple[Kind, Cause, float] | None:
    """The first line of the table that applies, and its score. None is ordinary life."""
    alone, event = it.followed < FOLLOWED, it.event
    steady = alone and not it.bursty and (it.smooth or it.change_skill >= SKILLED)
    missed = it.change_skill >= SKILLED and it.scores[Cause.PEER_ERROR] >= MISSED * event
    contradicted = can_contradict(it.level_skill, it.change_skill, it.bursty) and not it.ramp
    table = (
        # No healthy sensor gives such readings.
        (Kind.SDA, Cause.RANGE, 1, True),
        (Kind.SDA, Cause.FLAT_LINE, min(event, FLAT_IN_EVENT), True),
        (Kind.SDA, Cause.NOISE, event * RECORD, steady or (alone and it.smooth)),
        (Kind.SDA, Cause.JUMP, event * (SMALL_JUMP if missed else RECORD), steady),
        (Kind.SDA, Cause.ISOLATION_FOREST, event, alone),
        # It disagrees with predictors that would know.
        (Kind.SDA, Cause.BIAS, event, it.level_skill >= SKILLED),
        (Kind.SDA, Cause.LEVEL, it.level_limit, contradicted),
        # It is far outside its experience, and its predictors moved with it, or could not know.
        (Kind.EA, Cause.FORECAST_ERROR, FAR * event, not alone),
        (Kind.UNDETERMINED, Cause.PEER_ERROR, FAR_FROM_PEERS * event, True),
        (Kind.UNDETERMINED if alone else Kind.EA, Cause.NEW_LEVEL, FAR * event, True),
    )
    for kind, cause, limit, applies in table:
        if applies and it.scores[cause] >= limit:
            return kind, cause, max(it.scores[cause] / min(event, limit), 1)
    return None
