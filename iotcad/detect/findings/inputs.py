"""A change that a setpoint, command or state explains is no event.

For a while after an input has moved, the sensors that it acts on cast no vote. The votes that look further back stay
explained for longer: a forecast's error or a swing while its window holds the response, and both a swing and a new
level for as long as the input itself is at a level that training never saw.
"""

import numpy as np

from iotcad.detect.features.votes import Votes
from iotcad.detect.findings.relations import Relations
from iotcad.detect.models.model import Model
from iotcad.detect.models.windows import CHECKED
from iotcad.detect.scorer import Assessment

RESPONSE_ROWS = 64  # after an input has moved, in which the sensors that depend on it follow
SWING_ROWS = 64  # over which the vote for a swing measures a change
JITTER = 0.005  # of an input's level: a smaller move is only the noise of its read-back


class Inputs:
    def __init__(self, model: Model, relations: Relations) -> None:
        statistics = model.statistics
        self._columns = [column for column, name in enumerate(model.sensors) if model.role(name).is_input]
        self.exist = bool(self._columns)
        self._lowest, self._highest = statistics.lowest[self._columns], statistics.highest[self._columns]
        self._least_move = np.maximum(statistics.spread[self._columns], JITTER * np.abs(self._highest))
        # (inputs, sensors). An input that never moved in the history may act on any sensor.
        self._reach = np.array(
            [relations.neighbours(at) | (statistics.lowest[at] == statistics.highest[at]) for at in self._columns], bool
        ).reshape(-1, len(model.sensors))

    def explained(self, assessment: Assessment) -> np.ndarray:
        """(votes, strides, sensors), bool: the votes that do not count. The last is the isolation forest check's."""
        rows = assessment.latest(assessment.context.signals.rows.values, RESPONSE_ROWS + SWING_ROWS)
        values = rows[:, self._columns]
        is_new = np.maximum(values[-1] - self._highest, self._lowest - values[-1]) >= self._least_move
        explained = np.empty((len(Votes._fields) + 1, *assessment.log_odds.shape), bool)
        explained[:] = self._reached(self._moved(values[-RESPONSE_ROWS - CHECKED[-1] :]))
        explained[Votes._fields.index("jump")] = self._reached(self._moved(values[-RESPONSE_ROWS:]))
        explained[Votes._fields.index("swing")] = self._reached(self._moved(values) | is_new)
        explained[Votes._fields.index("new_level")] |= self._reached(is_new)
        return explained

    def _moved(self, values: np.ndarray) -> np.ndarray:
        """(inputs,), bool: it has moved by its standard deviation, and by more than jitter, in these (rows, inputs)."""
        return np.asarray(np.fmax.reduce(values) - np.fmin.reduce(values) >= self._least_move)

    def _reached(self, inputs: np.ndarray) -> np.ndarray:
        return np.asarray(self._reach[inputs].any(0))
