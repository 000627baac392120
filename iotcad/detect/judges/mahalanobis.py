"""The Mahalanobis score of absolute errors (Liu et al., AMCNN-LSTM, equation 10)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

RIDGE = 1e-3  # of the mean variance, on the diagonal: an error that never varied must not give an infinite score


@dataclass(frozen=True)
class Mahalanobis:
    mean: np.ndarray  # (attributes,)
    precision: np.ndarray  # (attributes, attributes)

    @classmethod
    def fit(cls, errors: np.ndarray, ridge: float = RIDGE) -> Self:
        """By maximum likelihood, from the (samples, attributes) errors of normal data."""
        covariance = np.atleast_2d(np.cov(np.abs(errors), rowvar=False, bias=True))
        floor = ridge * (covariance.diagonal().mean() or 1)
        return cls(np.abs(errors).mean(0), np.linalg.inv(covariance + floor * np.eye(len(covariance))))

    def score(self, errors: np.ndarray) -> np.ndarray:
        """(..., attributes) to the squared distance."""
        centred = np.abs(errors) - self.mean
        return np.asarray(((centred @ self.precision) * centred).sum(-1))
