"""The classifier that ships with the package, and when its log-odds make a sensor a suspect or a fault.

docs/classifier.md gives its data, its figures and its limits.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from iotcad.detect.classifier.trees import Trees

WEIGHTS = Path(__file__).with_name("weights.npz")
LABEL_PRIOR = 1.0  # the standard deviation of a site's own shift of the confidence's log-odds


@dataclass(frozen=True)
class Thresholds:
    """Log-odds of a fault. The gap between `fault` and `healthy` is the hysteresis."""

    fault: float = 4.2  # on each of the last `fault_strides` scored rows
    fault_strides: int = 2
    lasting: float = 2.0  # or as the mean of the last `lasting_strides`
    lasting_strides: int = 32
    suspect: float = 3.2  # from which a sensor has no vote
    by_event: float = 2.0  # more is asked of a sensor that moves smoothly in an event, or beside one
    in_location: float = 4.0  # and so much more if another device in its configured location changed with it
    recurring: float = 0.7  # more is asked of a sensor whose last fault went away by itself
    alone: float = 0.7  # less is asked of a sensor that has just jumped or left its peers, while they stayed
    on_device: float = 1.5  # less is asked of a channel that changed when another of its device failed
    healthy: float = 0.0  # under which a faulty sensor may recover
    per_doubling: float = 1.5  # by which twice the sensitivity lowers them all

    @property
    def lowest(self) -> float:
        """The strength under which no sensor is blamed, whatever speaks against it."""
        return self.fault - self.on_device - self.alone

    def strength(self, log_odds: np.ndarray) -> np.ndarray:
        """From (strides, sensors), the latest last, to (sensors,). It reaches `fault` when either threshold is met."""
        margin = self.fault - self.lasting
        lasting = np.minimum(log_odds[-self.lasting_strides :].mean(0) + margin, log_odds[-1] + margin / 2)
        return np.asarray(np.maximum(log_odds[-self.fault_strides :].min(0), lasting))


@dataclass(frozen=True)
class FaultClassifier:
    features: tuple[str, ...]
    trees: Trees
    calibration: tuple[float, float]  # slope and intercept, from a verdict's strength to the log-odds that it is right

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        features, (slope, intercept) = tuple(arrays.pop("features").tolist()), arrays.pop("calibration").tolist()
        return cls(features, Trees(**arrays), (slope, intercept))

    def save(self, path: Path) -> None:
        arrays = vars(self.trees) | {"features": np.array(self.features), "calibration": np.array(self.calibration)}
        np.savez_compressed(path, allow_pickle=False, **arrays)

    def reasons(self, features: np.ndarray) -> list[str]:
        """The groups of one sensor's (features,) that spoke for a fault, the strongest first."""
        totals: dict[str, float] = {}
        for name, contribution in zip(self.features, self.trees.contributions(features).tolist(), strict=True):
            group = name.partition(":")[0]
            totals[group] = totals.get(group, 0.0) + contribution
        return sorted((group for group in totals if totals[group] > 0), key=lambda group: -totals[group])

    def confidence(self, strength: float, shift: float = 0.0) -> float:
        """The share of such verdicts that are right, by Platt scaling. `shift` is from `site_shift`."""
        slope, intercept = self.calibration
        return float(1 / (1 + np.exp(-np.clip(slope * strength + intercept + shift, -30, 30))))

    def site_shift(self, labelled: Iterable[tuple[float, bool]]) -> float:
        """The most probable shift, given the strength of each labelled verdict and whether it was right."""
        labelled, low, high = list(labelled), -10.0, 10.0
        for _ in range(40 * bool(labelled)):  # bisection on the slope of the log posterior
            shift = (low + high) / 2
            surplus = sum(right - self.confidence(strength, shift) for strength, right in labelled)
            low, high = (shift, high) if surplus > shift / LABEL_PRIOR**2 else (low, shift)
        return (low + high) / 2


@cache
def shipped() -> FaultClassifier:
    return FaultClassifier.load(WEIGHTS)
