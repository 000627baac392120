"""Stretches of consecutive rows."""

import numpy as np


def runs(mask: np.ndarray, bridged: int = 0) -> list[tuple[int, int]]:
    """The start and the stop of each run of True in (rows,). Runs at most `bridged` rows apart are one."""
    return stretches(np.flatnonzero(mask), bridged)


def best_stretch(gains: np.ndarray, through: int) -> tuple[int, int]:
    """The start and the stop of the stretch with the highest sum of `gains`, among those that hold that place."""
    sums = np.concatenate([[0], np.cumsum(gains)])
    return int(sums[: through + 1].argmin()), through + 1 + int(sums[through + 1 :].argmax())


def stretches(rows: np.ndarray, bridged: int = 0) -> list[tuple[int, int]]:
    """The start and the stop of each run of consecutive rows, which are in order."""
    if not len(rows):
        return []
    breaks = np.flatnonzero(np.diff(rows) > bridged + 1)
    return list(zip(rows[np.r_[0, breaks + 1]].tolist(), (rows[np.r_[breaks, -1]] + 1).tolist(), strict=True))
