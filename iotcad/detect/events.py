"""The vote of IoT-CAD, section 3.4: what several related sensors see at once is an event.

Three votes at the limit make an event, and so do two stronger ones.
"""

from typing import NamedTuple

import numpy as np

from iotcad.detect.relations import Relations

LEAST_VOTE = 0.65  # a lower score is ordinary life
PAIR_VOTE = 1.3  # that each of only two sensors needs
STRONG_VOTE = 4.0  # from which a vote counts beyond the neighbours, and its sensor is always named
NAMED_SHARE = 0.4  # of the second highest vote: a sensor with less is not named, unless its vote is strong
ABRUPT_SHARE = 0.7  # of its vote: a sensor whose jump score is this much has jumped rather than moved
MOST_SEEDS = 8  # the sensors around which an event is sought on one row; it bounds the cost


class Votes(NamedTuple):
    """Every array is (sensors,)."""

    votes: np.ndarray
    jumps: np.ndarray  # the jump scores; 0 for a sensor that jumps by nature
    shared: np.ndarray  # the scores for changes that its peers showed too
    new: np.ndarray  # bool: not yet in an event
    event_level: np.ndarray  # its highest vote in an open or recent event, fading


def strongest_event(given: Votes, relations: Relations) -> tuple[list[int], float]:
    """The sensors of the strongest event that has a new one among them, and its score."""
    (votes, jumps, shared, new, event_level), device, place = given, relations.device, relations.place
    voters = np.flatnonzero(votes >= LEAST_VOTE)
    best: tuple[list[int], float] = [], 0.0
    if len(voters) < 2 or votes[new].max(initial=0) < 1:
        return best
    voters = voters[np.argsort(-votes[voters], kind="stable")]
    abrupt = jumps >= ABRUPT_SHARE * np.minimum(votes, 2)
    for seed in voters[new[voters]][:MOST_SEEDS]:
        # Modest changes that no peer shares are one event only among neighbours.
        related = relations.neighbours(seed) | (
            relations.related(seed) & ((shared >= LEAST_VOTE) | (votes >= STRONG_VOTE))
        )
        group = voters[related[voters]]
        if len(set(device[group[abrupt[group]]])) < 2:  # one jump among smooth changes is a fault
            group = group[~abrupt[group] | (jumps[group] < 1)]
        # Channels of a device that has jumped count as one voter, as they may have failed together.
        jumped = np.isin(device[group], device[group[abrupt[group]]])
        independent = group[np.sort(np.unique(np.where(jumped, -1 - device[group], group), True)[1])]
        if len(independent) < 2:
            continue
        a, b = independent[:2]
        pair = place[a] == place[b] or (device[a] != device[b] and not abrupt[[a, b]].any())
        least = min(NAMED_SHARE * max(votes[b], event_level[related].max()), STRONG_VOTE)
        # Two jumps may be two faults, so the third vote must then be a strong one.
        three = len(independent) > 2 and (votes[independent[2]] >= least or not abrupt[[a, b]].all())
        score = max(votes[independent[1:3]].mean() * three, votes[b] / PAIR_VOTE * pair)
        score /= event_level[related & new].max(initial=1)  # a weaker change after an event is its aftermath
        group = group[votes[group] >= least]
        if score > best[1] and votes[group[new[group]]].max(initial=0) >= 1:
            best = group.tolist(), float(score)
    return best
