"""The vote of IoT-CAD, section 3.4: an unusual change that independent witnesses saw together is an event.

Three witnesses at the limit make an event, and so do two in one location, or on different devices if neither has
jumped. Far weaker votes beside a jump do not count, since the jump has bent their forecasts.
"""

from typing import NamedTuple

import numpy as np

from iotcad.detect.findings.relations import Relations

LEAST_VOTE = 0.65  # a lower vote is ordinary life
STRONG_VOTE = 4.0  # from which a vote counts beyond the neighbours, and its sensor is always named
NAMED_SHARE = 0.4  # of the second witness's vote: a sensor with less is not named, unless its vote is strong
MOST_SEEDS = 8  # the sensors around which an event is sought on one row; it bounds the cost


class Ballot(NamedTuple):
    """Every array is (sensors,)."""

    votes: np.ndarray  # 0 for a suspect
    shared: np.ndarray  # the votes for changes that the sensor's peers showed too
    jumped: np.ndarray  # bool
    seeds: np.ndarray  # bool: it may start an event, or add to one


class Event(NamedTuple):
    columns: list[int]  # the strongest first
    score: float  # 1 or more


def strongest_event(ballot: Ballot, relations: Relations) -> Event | None:
    """Among the events that have a seed in them."""
    votes = ballot.votes
    voters = np.flatnonzero(votes >= LEAST_VOTE)
    voters = voters[np.argsort(-votes[voters], kind="stable")]
    far_reaching = (ballot.shared >= LEAST_VOTE) | (votes >= STRONG_VOTE)
    best: Event | None = None
    for seed in voters[ballot.seeds[voters]][:MOST_SEEDS]:
        related = relations.neighbours(seed) | (relations.related(seed) & far_reaching)
        group = voters[related[voters]]
        witnesses = _witnesses(group, ballot.jumped, relations)
        if len(witnesses) and ballot.jumped[witnesses[0]]:
            witnesses = witnesses[votes[witnesses] >= min(NAMED_SHARE * votes[witnesses[0]], STRONG_VOTE)]
        if len(witnesses) < 2:
            continue
        first, second = witnesses[:2]
        apart = relations.device[first] != relations.device[second] and not ballot.jumped[[first, second]].any()
        pair = apart or relations.place[first] == relations.place[second]
        score = max(votes[witnesses[1:3]].mean() * (len(witnesses) > 2), votes[second] * pair)
        named = group[votes[group] >= min(NAMED_SHARE * votes[second], STRONG_VOTE)]
        if score >= (best.score + 1e-9 if best else 1) and ballot.seeds[named].any():
            best = Event(named.tolist(), float(score))
    return best


def _witnesses(group: np.ndarray, jumped: np.ndarray, relations: Relations) -> np.ndarray:
    """The first sensor of each witness. The channels of a device that has jumped are one, as they may have failed."""
    device = relations.device[group]
    with_jump = np.isin(device, device[jumped[group]])
    witness = np.where(with_jump, -1 - device, relations.witness[group])
    return np.asarray(group[np.sort(np.unique(witness, return_index=True)[1])])
