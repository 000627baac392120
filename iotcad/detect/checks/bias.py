"""Sequential test for a lasting disagreement with the virtual sensor: bias, creep, a changed gain, a slow response.

It is Page's CUSUM on whether each residual lies outside its band: S = max(0, S ± 1). A row counts the same however
large its residual, since daily life comes and goes while a fault stays.
"""

import numpy as np

ROWS = 150  # the CUSUM's limit: rows outside the band, less those inside
MEDIAN_ROWS = 96  # the band is MARGIN times the largest median of this many held-out residuals
MARGIN = 1.7
LEAST_SPREADS, LEAST_STEPS = 0.05, 2  # the least band, in standard deviations and in steps of the resolution
ONSET_ROWS = 2 * ROWS  # before the verdict, from when the readings count as faulty


def cusum(count: np.ndarray, residual: np.ndarray, band: np.ndarray) -> np.ndarray:
    """The count after one more row. An unknown residual leaves it as it is."""
    size = np.abs(residual)
    return np.asarray(np.maximum(count + (size > band) - (size <= band), 0))
