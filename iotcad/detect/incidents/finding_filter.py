"""Holds back a finding whose errors a classifier, trained on labelled verdicts, takes for a false alarm."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from iotcad.detect.models.windows import CHECKED
from iotcad.detect.papers import classifiers

# They are stored with each verdict, and so part of the log's format.
ATTRIBUTES = ("largest", "jump", "noise", "flat", "swing", "astray", "drift", "level", "far", "sensors")
AFTERMATH_ROWS = int(CHECKED[-1]) + 16  # for which one odd reading still causes forecast errors

Errors = Mapping[str, float]


def attributes(errors: Errors) -> np.ndarray:
    """Errors have heavy tails, and their logarithms are nearer to the Gaussians that both classifiers assume."""
    return np.log1p([errors.get(name, 0.0) for name in ATTRIBUTES])


@dataclass(frozen=True)
class FindingClassifier:
    classifier: classifiers.Classifier
    threshold: float  # the score from which a finding is real
    ceiling: float  # an error larger than this is unlike any false alarm, and always real

    def is_real(self, errors: Errors) -> bool:
        return errors["largest"] > self.ceiling or bool(self.classifier.score(attributes(errors)) >= self.threshold)

    def arrays(self) -> dict[str, np.ndarray]:
        return vars(self.classifier) | {"bounds": np.array([self.threshold, self.ceiling])}

    @classmethod
    def from_arrays(cls, bounds: np.ndarray, **arrays: np.ndarray) -> Self:
        classifier = classifiers.from_arrays(**arrays)
        classifier.score(attributes({}))  # arrays of the wrong shape must fail at loading, not at the first finding
        return cls(classifier, *map(float, bounds))


class FindingFilter:
    """A finding that is held back is classified again when its errors grow, but not for its smaller aftermath."""

    def __init__(self, classifier: FindingClassifier, sensors: int, period: float) -> None:
        self._classifier, self._seconds = classifier, AFTERMATH_ROWS * period
        self._held_at, self._largest = np.full(sensors, -np.inf), np.zeros(sensors)

    def passes(self, errors: Errors, sensors: np.ndarray, time: float) -> bool:
        lately = np.abs(time - self._held_at[sensors]) <= self._seconds
        if errors["largest"] <= (self._largest[sensors] * lately).max():
            return False
        if self._classifier.is_real(errors):
            return True
        self._held_at[sensors], self._largest[sensors] = time, errors["largest"]
        return False
