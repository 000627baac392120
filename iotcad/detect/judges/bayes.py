"""Gaussian naive Bayes on errors (Wu et al., LSTM-Gauss-NBayes, equations 2 and 3, whose σ is a variance)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

# Each class's variance is drawn towards that of all samples, as if this many of those were its own. Labels are few,
# and three that happen to agree would otherwise let one attribute outvote all the others.
BORROWED = 2.0


@dataclass(frozen=True)
class NaiveBayes:
    """The first axis is the class: normal, abnormal."""

    prior: np.ndarray  # (2,)
    mean: np.ndarray  # (2, attributes)
    variance: np.ndarray

    @classmethod
    def fit(cls, errors: np.ndarray, abnormal: np.ndarray, borrowed: float = BORROWED) -> Self:
        """`errors` is (samples, attributes), and `abnormal` (samples,) with both classes in it."""
        classes = errors[~abnormal], errors[abnormal]
        if not all(map(len, classes)):
            raise ValueError("naive Bayes needs samples of both classes")
        overall = errors.var(0)
        variance = np.array([(len(one) * one.var(0) + borrowed * overall) / (len(one) + borrowed) for one in classes])
        prior = np.array([len(one) / len(errors) for one in classes])
        return cls(prior, np.array([one.mean(0) for one in classes]), variance + 1e-9 * (overall.max() or 1))

    def score(self, errors: np.ndarray) -> np.ndarray:
        """(..., attributes) to the log of the odds for abnormal: above 0, that is the likelier class."""
        deviance = (errors[..., None, :] - self.mean) ** 2 / self.variance + np.log(self.variance)
        joint = np.log(self.prior) - deviance.sum(-1) / 2
        return np.asarray(joint[..., 1] - joint[..., 0])
