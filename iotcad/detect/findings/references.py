"""The blame that a role rules out.

A reference is never blamed for drift: where it slowly parts from its peers, its closest peer is. A counter without
peers is not blamed for its rate, since a change of use looks the same; its votes can still make an UNDETERMINED.
"""

import numpy as np

from iotcad.detect.models.model import Model
from iotcad.detect.models.virtual import SKILLED
from iotcad.detect.records import Role
from iotcad.detect.scorer import UNKNOWN, Assessment

# A fault shows in the reference's own readings if one of these measures is so many times what is usual.
OWN_EVIDENCE, OWN_MARGIN = ("roughness 16", "flat 256"), 2.0


class References:
    def __init__(self, model: Model) -> None:
        references = [column for column, name in enumerate(model.sensors) if model.role(name) is Role.REFERENCE]
        measured = [model.role(name) is Role.MEASUREMENT for name in model.sensors]
        self._peers = {at: [peer for peer in model.virtual.useful(at) if measured[peer]][:1] for at in references}
        counters = np.array([model.role(name) is Role.COUNTER for name in model.sensors])
        self._lone_counters = counters & (model.virtual.level_skill < SKILLED)

    def log_odds(self, assessment: Assessment) -> np.ndarray:
        """The assessment's, with those of each reference moved to its peer, unless it has failed in plain sight."""
        log_odds, context = assessment.log_odds.copy(), assessment.context
        log_odds[:, self._lone_counters] = np.minimum(log_odds[:, self._lone_counters], 0)
        for column, peer in self._peers.items():
            own = max(context.score(name)[assessment.index, column] for name in OWN_EVIDENCE) >= OWN_MARGIN
            jumped, blamed = (
                assessment.votes.jump[:, column].max() >= 1,
                not context.signals.trusted[assessment.at, column],
            )
            if not (own or jumped or blamed):
                known = log_odds[:, peer] > UNKNOWN
                log_odds[:, peer] = np.where(known, np.maximum(log_odds[:, peer], log_odds[:, [column]]), UNKNOWN)
                log_odds[:, column] = np.minimum(log_odds[:, column], 0)
        return log_odds
