"""What a network is shown and what it answers.

A network serves one cluster and reads its sensors one at a time, each beside its peers. So what one room has taught it
holds for the next, its size does not depend on the cluster's, and a week of history is enough. It sees and predicts
changes, not levels: on levels, networks do worse than repeating the last value.
"""

from dataclasses import dataclass

import numpy as np

LAGS = np.array([96, 64, 32, 16, 12, 8, 4, 3, 2, 1])  # rows back; one step of the encoder each
HORIZONS = np.array([1, 4, 8, 16, 32])  # rows ahead; one step of the decoder each
CHECKED = HORIZONS[1:]  # those whose errors are checked; a jump is measured without a forecast
CHANNELS = 6  # own change, peers' change, level, level against the peers, and the time of day as sine and cosine
ANSWERS = 3  # the likeliest change, and how far below and above it the sensor may well land
BAND = 0.98  # the quantile that the upper answer aims at; the lower mirrors it
FURTHEST = 2.5  # spreads; a network makes nothing good of levels that it has never seen
DAY = 86_400.0


@dataclass(frozen=True)
class Scaling:
    """Puts sensors of any unit on one footing."""

    centre: np.ndarray  # (sensors,)
    spread: np.ndarray  # (sensors,)
    behind: np.ndarray  # (lags, sensors): an ordinary change over each lag
    ahead: np.ndarray  # (horizons, sensors): an ordinary change over each horizon
    peers: np.ndarray  # (sensors, few): the indices of each sensor's closest peers
    blend: np.ndarray  # (sensors, few): their signed weights
    daily: np.ndarray  # (): 1 if the history was long enough to show a daily cycle, else 0

    def windows(
        self, times: np.ndarray, now: np.ndarray, before: np.ndarray, trusted: np.ndarray | None = None
    ) -> np.ndarray:
        """(rows,), (rows, sensors) and (rows, lags, sensors) to (rows, sensors, lags, CHANNELS). NaN becomes 0.

        `trusted` is (rows, sensors): the sensors that may serve as peers. By default, all that are known do.
        """
        trusted = np.isfinite(now) if trusted is None else trusted
        windows = np.empty((*now.shape, len(LAGS), CHANNELS), np.float32)
        change = np.arcsinh((now[:, None] - before) / self.behind)
        level = np.arcsinh(np.minimum(np.maximum((now - self.centre) / self.spread, -FURTHEST), FURTHEST))
        weights = self.blend * trusted[:, self.peers]  # the peers that are left speak for the others
        weights /= np.abs(weights).sum(-1, keepdims=True) + 1e-3
        if np.isnan(change).any():
            for lag in reversed(range(len(LAGS) - 1)):  # after a gap, the change over fewer rows is the best guess
                np.copyto(change[:, lag], change[:, lag + 1], where=np.isnan(change[:, lag]))
            change[np.isnan(change)], level[np.isnan(level)] = 0, 0
        angle = (times % DAY * (2 * np.pi / DAY))[:, None, None]
        windows[..., 0] = change.swapaxes(1, 2)
        windows[..., 1] = np.einsum("rlsp,rsp->rsl", change[..., self.peers], weights)
        windows[..., 2] = level[..., None]
        windows[..., 3] = (level - (level[:, self.peers] * weights).sum(-1))[..., None]
        windows[..., 4] = np.sin(angle) * self.daily
        windows[..., 5] = np.cos(angle) * self.daily
        return windows
