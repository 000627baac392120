"""The ten features of a window (iForestFS, Table 1), for any number of windows at once.

The paper names most of them without a formula. These are the usual estimators, in forms that need no loop. Its STL is
one pass of Loess for the trend, and the strongest frequency with its harmonics for the season.
"""

import functools

import numpy as np

NAMES = (
    "periodicity",
    "trend",
    "seasonality",
    "mean",
    "variance",
    "autocorrelation",
    "skewness",
    "kurtosis",
    "hurst",
    "lyapunov",
)
LEAST_ROWS = 4
LOESS_SPAN = 0.5  # of the window, to either side: what is slower than that is trend, and what is quicker is season
CLOSE = 0.01  # deviations; readings that are closer count as that close, or equal ones would diverge without bound


def features(windows: np.ndarray) -> np.ndarray:
    """(..., rows), finite and oldest first, to (..., features). A constant window has only its mean."""
    rows = windows.shape[-1]
    if rows < LEAST_ROWS:
        raise ValueError(f"a window needs {LEAST_ROWS} rows, not {rows}")
    moved = windows - windows[..., :1]  # exactly 0 for a constant window, which its mean's rounding would not leave
    centred = moved - moved.mean(-1, keepdims=True)
    variance = _mean_product(centred, centred)
    deviation = np.sqrt(variance)
    scaled = centred / np.where(deviation > 0, deviation, 1)[..., None]
    squares = scaled * scaled
    detrended = scaled - scaled @ _loess(rows).T
    frequency, seasonal_power = _season(detrended)
    found = (
        frequency,
        deviation * np.sqrt(_mean_product(detrended, detrended)),  # the two curves' distances from the window
        deviation * np.sqrt(np.maximum(1 - seasonal_power, 0)),
        windows.mean(-1),
        variance,
        _mean_product(scaled[..., 1:], scaled[..., :-1]) * (rows - 1) / rows,
        _mean_product(squares, scaled),
        _mean_product(squares, squares),
        _hurst(scaled),
        _lyapunov(scaled),
    )
    return np.stack(found, -1)


def _mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("...r,...r->...", first, second) / first.shape[-1])


@functools.cache
def _loess(rows: int) -> np.ndarray:
    """Local linear regression with tricube weights is linear in the readings: this (rows, rows) matrix."""
    offsets = np.arange(rows) - np.arange(rows)[:, None]
    weights = np.clip(1 - np.abs(offsets / (LOESS_SPAN * rows + 1)) ** 3, 0, None) ** 3
    first, second = ((weights * offsets**power).sum(1, keepdims=True) for power in (1, 2))
    smoother = weights * (second - first * offsets)
    return np.asarray(smoother / smoother.sum(1, keepdims=True))


def _season(detrended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The strongest frequency in cycles a row, and the variance in it and its harmonics."""
    rows = detrended.shape[-1]
    spectrum = np.fft.rfft(detrended)[..., 1:]
    cycles = np.arange(1, spectrum.shape[-1] + 1)
    power = (spectrum.real**2 + spectrum.imag**2) * np.where(2 * cycles == rows, 1, 2) / rows**2
    strongest = power.argmax(-1) + 1
    # One cycle in a window repeats nothing, and every frequency would be its harmonic.
    harmonic = (cycles % strongest[..., None] == 0) & (strongest[..., None] > 1)
    return np.where(power.max(-1) > 0, strongest / rows, 0), (power * harmonic).sum(-1)


def _hurst(scaled: np.ndarray) -> np.ndarray:
    """From the rescaled range: about 0.5 for noise, and nearer 1 for a series that keeps its course."""
    return np.asarray(np.log(np.maximum(np.ptp(scaled.cumsum(-1), axis=-1), 1)) / np.log(scaled.shape[-1]))


def _lyapunov(scaled: np.ndarray) -> np.ndarray:
    """The mean log of how much further apart two neighbouring values are one row later."""
    order = np.argsort(scaled[..., :-1], axis=-1, kind="stable")
    now, later = (np.abs(np.diff(np.take_along_axis(scaled, order + ahead, -1))) for ahead in (0, 1))
    return np.asarray(np.log((later + CLOSE) / (now + CLOSE)).mean(-1))
