"""The gate: aggregation, Box-Cox, and a Gaussian Bayes classifier for each sensor.

It sees what moves a sensor's mean over a moment. A fault that only changes the shape within a moment passes unseen.
"""

from dataclasses import astuple, dataclass

import numpy as np

from iotcad.detect.papers.classifiers import NaiveBayes

# Box-Cox needs positive values, so the range seen in training is mapped to [FLOOR, FLOOR + 1].
FLOOR = 0.1
MAX_POWER = 5.0  # the likelihood of a two-valued sensor grows without bound
MIN_SPREAD = 1e-3  # of the transformed range; keeps the density of a constant sensor finite


@dataclass(frozen=True)
class ClassGaussian:
    mean: float
    spread: float
    log_prior: float


@dataclass(frozen=True)
class SensorGate:
    """One sensor's part of the gate."""

    low: float
    span: float
    power: float
    normal: ClassGaussian
    abnormal: ClassGaussian

    def is_abnormal(self, means: np.ndarray) -> np.ndarray:
        """A tie is abnormal, as in the paper. So is a value far outside the training range, where the wider Gaussian
        would win whichever class it is. A sensor with no reading is not: the node reports that by itself."""
        with np.errstate(all="ignore"):
            place = (means - self.low) / self.span
            shaped = _box_cox(place, self.power)
            mean, spread, log_prior = np.transpose([astuple(self.normal), astuple(self.abnormal)])
            bayes = NaiveBayes(np.exp(log_prior), mean[:, None], spread[:, None] ** 2)
            likelier = (bayes.score(shaped[..., None]) >= 0) & ~np.isnan(shaped)
            return likelier | (place < -1) | (place > 2)


def aggregate(moments: np.ndarray) -> np.ndarray:
    """(..., window, sensors) to each sensor's mean (..., sensors), NaN where it has no reading."""
    with np.errstate(all="ignore"):
        return np.nansum(moments, axis=-2) / np.isfinite(moments).sum(axis=-2)


def count(gates: list[SensorGate], moments: np.ndarray) -> np.ndarray:
    """How many sensors are abnormal in each of (moments, window, sensors)."""
    found = np.zeros(len(moments), int)
    for sensor_gate, means in zip(gates, aggregate(moments).T, strict=True):
        found += sensor_gate.is_abnormal(means)
    return found


def fit(means: np.ndarray, abnormal: np.ndarray) -> SensorGate:
    """From one sensor's aggregates (moments,), of which some must be normal and some abnormal."""
    from scipy import optimize, stats  # a node only applies gates, and does not load these

    known = np.isfinite(means)
    means, abnormal = means[known], abnormal[known]
    low, span = float(means.min()), float(np.ptp(means))
    varies = span > 1e-9 * abs(low)
    span, power = span if varies else 1.0, 1.0
    place = (means - low) / span
    if varies:
        best = optimize.minimize_scalar(lambda it: -stats.boxcox_llf(it, place + FLOOR), bounds=(-MAX_POWER, MAX_POWER))
        power = float(best.x)
    shaped = _box_cox(place, power)
    least = MIN_SPREAD * (float(np.ptp(shaped)) if varies else 1.0)
    normal, other = (
        ClassGaussian(float(shaped[own].mean()), max(float(shaped[own].std()), least), float(np.log(own.mean())))
        for own in (~abnormal, abnormal)
    )
    return SensorGate(low, span, power, normal, other)


def _box_cox(place: np.ndarray, power: float) -> np.ndarray:
    logs = np.log(np.maximum(place + FLOOR, FLOOR / 100))
    return np.expm1(power * logs) / power if power else logs
