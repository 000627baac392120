"""The LSTM that ships with the package, trained on other sites, and its adaptation to each cluster of this one.

Only the network's last layer is fitted anew (linear probing). That is a ridge regression, so it takes milliseconds and
needs no TensorFlow.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from iotcad.detect.models.forecast import Forecaster
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.windows import ANSWERS, BAND, HORIZONS, Scaling
from iotcad.detect.records import History
from iotcad.train.describe import quantiles, spaced
from iotcad.train.examples import TEST_ROWS, Networks, examples, is_held_out, squared_errors

FORECASTER = "lstm"
WEIGHTS = Path(__file__).with_name("pretrained.npz")
FITTED_ROWS = 700  # spread over the history
PRIOR_EXAMPLES = 30.0  # the ridge: the shipped layer counts as so many examples
HUBER = 0.3  # ordinary changes; a larger error weighs less, as it does in the network's own loss
LARGEST_WIDENING = 1.0  # of a band's logarithm, either way


@dataclass(frozen=True)
class Pretrained:
    graph: bytes
    body: bytes  # the graph without its last layer
    weights: np.ndarray  # (parameters,), ending with that layer's (horizons, units, answers) and (horizons, answers)

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path, allow_pickle=False) as archive:
            return cls(archive["graph"].tobytes(), archive["body"].tobytes(), archive["weights"])

    def save(self, path: Path) -> None:
        graph, body = (np.frombuffer(content, np.uint8) for content in (self.graph, self.body))
        np.savez_compressed(path, allow_pickle=False, graph=graph, body=body, weights=self.weights)

    def adapted(self, history: History, scaling: Scaling, groups: Groups) -> Networks:
        """A network for each group. Its skill is measured on rows that it was not fitted on."""
        held_out = is_held_out(len(history.times))
        fitted, tested = spaced(np.flatnonzero(~held_out), FITTED_ROWS), spaced(np.flatnonzero(held_out), TEST_ROWS)
        found = examples(history, scaling, list(range(len(history.sensors))), np.concatenate([fitted, tested]))
        weights, squares = np.tile(self.weights, (len(groups.members), 1)), np.zeros(2)
        states = Forecaster(self.body, weights, groups)(found.windows)
        units, train, test = states.shape[-1], slice(len(fitted)), slice(len(fitted), None)
        for own, members in zip(weights, groups.members, strict=True):
            biases = own[-len(HORIZONS) * ANSWERS :].reshape(-1, ANSWERS)  # views, through which `own` is changed
            kernels = own[-biases.size * (units + 1) : -biases.size].reshape(-1, units, ANSWERS)
            for horizon, (kernel, bias) in enumerate(zip(kernels, biases, strict=True)):
                given, targets = states[:, members, horizon], found.targets[:, members, horizon]
                kernel[:], bias[:] = _last_layer(given[train].reshape(-1, units), targets[train].ravel(), kernel, bias)
                squares += squared_errors(targets[test], given[test] @ kernel + bias)
        return Networks(self.graph, weights, float(np.sqrt((squares[0] + 1e-9) / (squares[1] + 1e-9))), 0)


def _last_layer(
    states: np.ndarray, targets: np.ndarray, kernel: np.ndarray, bias: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From (examples, units) and (examples,) to the layer of one horizon, drawn towards the shipped one."""
    known = np.isfinite(targets)
    given, targets = np.pad(states[known], ((0, 0), (0, 1)), constant_values=1).astype(float), targets[known]
    layer = np.vstack([kernel, bias]).astype(float)
    errors = targets - given @ layer[:, 0]
    weighted = given.T * HUBER / np.hypot(errors, HUBER)
    layer[:, 0] += np.linalg.solve(weighted @ given + PRIOR_EXAMPLES * np.eye(len(layer)), weighted @ errors)
    if len(targets):
        errors = (targets - given @ layer[:, 0])[:, None] * [-1, 1] / np.exp(given @ layer[:, 1:])
        layer[-1, 1:] += np.log(quantiles(errors, [BAND])[0].clip(np.exp(-LARGEST_WIDENING), np.exp(LARGEST_WIDENING)))
    return layer[:-1], layer[-1]


@cache
def shipped() -> Pretrained:
    return Pretrained.load(WEIGHTS)
