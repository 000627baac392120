"""Two scores of errors, higher for the more abnormal. iotcad.train.classifiers fits them.

Their arrays may have leading axes, to hold one classifier for each cluster. An attribute that is NaN is left out.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class NaiveBayes:
    """Gaussian naive Bayes (Wu et al., LSTM-Gauss-NBayes, equations 2 and 3). The classes are normal and abnormal."""

    prior: np.ndarray  # (..., 2)
    mean: np.ndarray  # (..., 2, attributes)
    variance: np.ndarray

    def score(self, errors: np.ndarray) -> np.ndarray:
        """(..., attributes) to the log of the odds for abnormal: above 0, that is the likelier class."""
        deviance = (errors[..., None, :] - self.mean) ** 2 / self.variance + np.log(self.variance)
        joint = np.log(self.prior) - np.nansum(deviance, -1) / 2
        return np.asarray(joint[..., 1] - joint[..., 0])


@dataclass(frozen=True)
class Mahalanobis:
    """The distance from a Gaussian of normal errors (IoT-CAD, section 3.3; Liu et al., AMCNN-LSTM, equation 10)."""

    mean: np.ndarray  # (..., attributes)
    precision: np.ndarray  # (..., attributes, attributes)

    def score(self, errors: np.ndarray) -> np.ndarray:
        """(..., attributes) to the squared distance."""
        unknown, centred = np.isnan(errors), np.nan_to_num(errors - self.mean)
        weighted = (centred[..., None, :] @ self.precision)[..., 0, :]
        distance = np.array((weighted * centred).sum(-1))
        precision = np.broadcast_to(self.precision, (*centred.shape, centred.shape[-1]))
        for at in map(tuple, np.argwhere(unknown.any(-1))):  # the marginal Gaussian, by the Schur complement
            own = weighted[at][unknown[at]]
            distance[at] -= own @ np.linalg.solve(precision[at][np.ix_(unknown[at], unknown[at])], own)
        return distance


Classifier = NaiveBayes | Mahalanobis


def from_arrays(**arrays: np.ndarray) -> Classifier:
    return NaiveBayes(**arrays) if "prior" in arrays else Mahalanobis(**arrays)
