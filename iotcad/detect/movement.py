"""How a sensor has lately moved, against what its virtual sensor predicts. Series are (rows,), the latest first."""

import numpy as np

COMPARED_ROWS = 24  # over which a sensor's movement is compared with its predictors'
SEARCHED_ROWS = 64  # in which a ramp is looked for
RAMP_ROWS, RAMP_SHARE = 4, 0.6  # a ramp covers this share of those rows' range within this many rows


def followed(readings: np.ndarray, predicted: np.ndarray) -> float:
    """The share of the recent variation that the predictors explain."""
    known = np.flatnonzero(np.isfinite(readings[:COMPARED_ROWS]))
    if not len(known) or not readings[known].var():
        return 0.0
    return float(1 - (readings - predicted)[known].var() / readings[known].var())


def is_ramp(readings: np.ndarray, predicted: np.ndarray) -> bool:
    """Whether it left its predictors within a few rows, but not within one. So does a radiator that is turned on.

    A failing sensor jumps, or creeps.
    """
    own = (readings - predicted)[:SEARCHED_ROWS]
    own = own[np.isfinite(own)]
    step, ramp = (np.abs(own[:-rows] - own[rows:]).max(initial=0) for rows in (1, RAMP_ROWS))
    return bool(len(own) and step < RAMP_SHARE * np.ptp(own) <= ramp)
