"""Binary variation fingerprints (IoT-CAD, section 3.1): one bit per snapshot, set where the sensor changed.

The paper has one relative threshold for all sensors. That gives quiet sensors no set bits and breaks near zero, so by
default each sensor's threshold is a quantile of its own changes.
"""

from dataclasses import dataclass

import numpy as np

SNAPSHOT_ROWS = (3, 10, 30)  # things that sensors witness together happen at several speeds
SET_SHARE = 0.35  # of a lively sensor's bits; near a half carries most information, and lower skips more noise


@dataclass(frozen=True)
class Fingerprints:
    bits: np.ndarray  # (sensors, bits), bool
    known: np.ndarray  # (sensors, bits), bool: False where a snapshot had no reading

    def __getitem__(self, span: slice) -> "Fingerprints":
        return Fingerprints(self.bits[:, span], self.known[:, span])

    def __len__(self) -> int:
        return int(self.bits.shape[1])


def snapshots(values: np.ndarray, rows: int) -> np.ndarray:
    """The means of consecutive runs of `rows` rows of (rows, sensors), ending at the last row."""
    runs = values[len(values) % rows :].reshape(-1, rows, values.shape[1])
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(runs, axis=1, dtype=float) / np.isfinite(runs).sum(axis=1))


def fingerprint(values: np.ndarray, rows: int, epsilon: float | None = None) -> Fingerprints:
    """Fingerprints of (rows, sensors) at one snapshot length. `epsilon` is the paper's fixed relative threshold."""
    means = snapshots(values, rows).T
    change = np.abs(np.diff(means, axis=1))
    known = np.isfinite(change)
    if epsilon is not None:
        return Fingerprints(change > epsilon * np.abs(means[:, :-1]), known)
    own = [np.quantile(row[ok], 1 - SET_SHARE) if ok.any() else np.inf for row, ok in zip(change, known, strict=True)]
    rounding = 1e-9 * np.abs(means[:, :-1])  # the mean of equal values depends on how many there were
    return Fingerprints(change > np.array(own)[:, None] + rounding, known)


def hamming(prints: Fingerprints) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of sensors: the bits that differ, and how many would differ by chance."""
    on = (prints.bits & prints.known).astype(np.float32)
    off = (~prints.bits & prints.known).astype(np.float32)
    known = on + off
    both = np.maximum(known @ known.T, 1)
    differ = on @ off.T
    chance = (on @ known.T) * (known @ off.T) / both
    return differ + differ.T, chance + chance.T


def relative(differ: np.ndarray, chance: np.ndarray, prior: float) -> np.ndarray:
    """Hamming distance over that expected by chance: 0 is identical, 1 unrelated.

    `prior` mismatches are added to both, so that two sensors that hardly ever change do not look alike.
    """
    distance = (differ + prior) / (chance + prior)
    np.fill_diagonal(distance, 0)
    return np.asarray(distance, dtype=float)
