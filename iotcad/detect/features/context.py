"""All that the groups of features are computed from, with the comparisons that several of them make."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from iotcad.detect.features.measures import Measures, Usual
from iotcad.detect.features.peaks import Peaks
from iotcad.detect.features.peers import Peers
from iotcad.detect.features.signals import Signals
from iotcad.detect.features.votes import Votes
from iotcad.detect.models.forecast import ForecastErrors
from iotcad.detect.models.statistics import SensorStatistics
from iotcad.detect.models.virtual import VirtualSensors

CLOSE = 0.08  # the closeness from which a predictor is a close peer
LEAST_PEAK = 0.3  # of what is usual: the recent peak of a sensor that has been calm, or whose past is unknown

Features = dict[str, np.ndarray]  # each broadcasts to (scored rows, sensors)


@dataclass(frozen=True)
class Context:
    signals: Signals
    at: np.ndarray  # the indices of the scored rows in the signals
    measures: Measures
    usual: Mapping[str, Usual]
    peaks: Peaks
    votes: Votes
    forecasts: ForecastErrors
    peers: Peers
    statistics: SensorStatistics
    virtual: VirtualSensors
    period: float
    rows_unlearned: np.ndarray  # (scored rows,): since the end of the model's history

    def scale(self, name: str) -> np.ndarray:
        """(sensors,): the size of a measure that is just unusual."""
        return np.asarray(self.usual[name].high + self.statistics.floor)

    def score(self, name: str) -> np.ndarray:
        return np.asarray(np.abs(self.measures[name]) / self.scale(name))

    def over(self, name: str, reference: np.ndarray) -> np.ndarray:
        """The size of a measure over one of its peaks or its extreme."""
        least = LEAST_PEAK * self.usual[name].high
        return np.asarray(np.abs(self.measures[name]) / (np.maximum(reference, least) + self.statistics.floor))

    def compared(self, name: str) -> Features:
        """A measure against what is usual, and against its recent peak."""
        return {name: self.score(name), f"{name} / recent peak": self.over(name, self.peaks.with_faults[name])}

    def around(self, name: str, sizes: np.ndarray) -> Features:
        """The same size in the sensor's trusted peers, in the other channels of its device, and on other devices."""
        peers, trusted = self.peers, self.signals.trusted[self.at]
        compressed = np.log1p(sizes)
        of_peers = (compressed * trusted)[:, peers.predictors]
        weight = (trusted[:, peers.predictors] * peers.closeness).sum(-1)
        return {
            f"{name}: site": peers.elsewhere(np.clip(sizes - 0.5, 0, 2)),
            f"{name}: peers": (of_peers * peers.closeness).sum(-1) / (weight + 1e-3),
            f"{name}: top peer": (of_peers * (peers.closeness > CLOSE)).max(-1),
            f"{name}: device": peers.on_device(compressed),
        }

    def blame(self, name: str, own: np.ndarray, trusted: np.ndarray, precision: np.ndarray) -> Features:
        """Whether the sensor or one of its predictors is the odd one out, by leaving each out in turn.

        `own` and `trusted` are a measure of each sensor as it read, and as its peers are shown it. `precision` is the
        inverse covariance of that measure in the sensor and its predictors.
        """
        peers, scale = self.peers, self.scale(name)
        given = trusted[:, peers.columns]
        given[..., 0] = own
        weighted = (given.swapaxes(0, 1) @ precision).swapaxes(0, 1)
        diagonal, cross = precision.diagonal(0, 1, 2), precision[:, 0, 1:]
        own_diagonal, other_diagonal = diagonal[:, :1], diagonal[:, 1:]
        determinant = own_diagonal * other_diagonal - cross**2
        own_left = (weighted[..., :1] * other_diagonal - weighted[..., 1:] * cross) / determinant
        others_left = (weighted[..., 1:] * own_diagonal - weighted[..., :1] * cross) / determinant
        misfit = weighted**2 / diagonal
        linked = cross**2 > 0.02 * own_diagonal * other_diagonal
        close = peers.closeness > CLOSE
        distance = (weighted * given).sum(-1)
        return {
            f"{name} leverage": (distance - misfit[..., 0]) / given.shape[-1],
            f"{name} without any one peer": np.abs(own_left).min(-1) / scale,
            f"{name} of peers without it": (np.abs(others_left) / scale[peers.predictors] * close).max(-1),
            f"{name} share of distance": misfit[..., 0] / (distance + 1e-6),
            f"{name} lead over peers": misfit[..., 0] / ((misfit[..., 1:] * linked).max(-1) + 1e-3),
        }
