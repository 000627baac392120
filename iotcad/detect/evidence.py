"""Measures every check on each new row. Calibration runs the very same code over the history."""

from dataclasses import dataclass

import numpy as np

from iotcad.detect import checks as c
from iotcad.detect.features import LAGS, Scaling
from iotcad.detect.forecast import Forecaster
from iotcad.detect.gaussian import Conditional

DEPTH = c.DRIFT_ROWS * c.DRIFT_PARTS + 32  # rows kept: the longest look back, and room to find what came before it
SLACK = 2.5  # deviations of what lost peers would have explained
_DRIFT_LAGS = np.arange(c.DRIFT_PARTS + 1) * c.DRIFT_ROWS
_ESTIMATING = [c.LEVEL_VIEW, c.STEP_VIEW]
_SWINGS = np.arange(len(c.SWING_ROWS))


@dataclass(frozen=True)
class Habits:
    """How each sensor behaves on its own; every array is (sensors,)."""

    patience: np.ndarray  # rows for which a reading stands in for the next: slow sensors skip most rows
    longest_gap: np.ndarray  # rows between two readings, at the most
    low_rest: np.ndarray  # at or below this, it may well stand still
    high_rest: np.ndarray
    memory: np.ndarray  # rows for which a departure from the peers tends to last


class Evidence:
    def __init__(self, scaling: Scaling, habits: Habits, forecaster: Forecaster, conditional: Conditional) -> None:
        self.scaling, self.habits, self.forecaster, self.conditional = scaling, habits, forecaster, conditional
        sensors = len(scaling.centre)
        self.held = np.full((DEPTH, sensors), np.nan)  # the latest row first
        self.trusted = self.held.copy()  # the same, without what open incidents have put in doubt
        self.expected = np.full((2, sensors), np.nan)  # each sensor's level and latest step, going by its trusted peers
        self.repeats = np.zeros(sensors)  # readings in a row that equalled the one before
        self._age = np.zeros(sensors)
        # (rows ago, swing, answer, sensor): the value forecast, and the widths of its band below and above
        self._forecasts = np.full((c.SWING_ROWS[-1] + 1, len(c.SWING_ROWS), 3, sensors), np.nan)

    def push(self, time: float, values: np.ndarray, doubted: np.ndarray, forecast: bool = True) -> None:
        """Take in a row: `values` and `doubted` are (sensors,)."""
        fresh = np.isfinite(values)
        self._age = np.where(fresh, 0, self._age + 1)
        now = np.where(fresh | (self._age > self.habits.patience), values, self.held[0])
        self.repeats = np.where(now == self.held[0], self.repeats + fresh, 0)
        for ring in (self.held, self.trusted, self._forecasts):
            ring[1:] = ring[:-1]
        self.held[0], self.trusted[0] = now, np.where(doubted, np.nan, now)
        self._forecasts[0] = self._forecast(time) if forecast else np.nan

    def distrust(self, sensors: np.ndarray, misled: int) -> None:
        """Forget these sensors' past: it must neither sway their peers nor make their recovery look like news.

        The forecasts that their peers made in the last `misled` rows go too.
        """
        peers = (np.isin(self.scaling.peers, sensors) & (self.scaling.blend != 0)).any(1)
        self._forecasts[:misled, ..., peers] = np.nan
        self.trusted[:, sensors] = np.nan
        self._forecasts[..., sensors] = np.nan

    def hindsight(self, rows: int) -> np.ndarray:
        """(rows, level and step, sensors): what the peers that are trusted now say of each of the latest rows."""
        views, now = self._views(), np.isfinite(self.trusted[0])
        past = np.where(now, np.pad(self.trusted, ((0, 1), (0, 0)), constant_values=np.nan), np.nan)
        said = np.empty((rows, 2, len(now)))
        for row in range(rows):
            views[_ESTIMATING] = past[row], past[row] - past[row + 1]
            said[row] = self.conditional.expect(views)[_ESTIMATING]
        return said

    def measure(self) -> c.Measures:
        views = self._views()
        expected = self.conditional.expect(views)
        residual, doubt = views - expected, self.conditional.doubt
        self.expected = expected[_ESTIMATING]
        if np.isnan(self.held[1]).all():  # there is no telling how the peers moved during a gap
            self.expected[1] = np.nan
        size = np.empty((c.CHECKS, len(self.repeats)))
        room, slack = np.ones_like(size), np.zeros_like(size)

        size[c.JUMP], size[c.NOISE] = _texture(self.held[: c.NOISE_ROWS + 2])
        resting = (self.held[0] <= self.habits.low_rest) | (self.held[0] >= self.habits.high_rest)
        size[c.FLAT], size[c.RESTING] = self.repeats * ~resting, self.repeats * resting

        _, below, above = self._due()
        size[c.SWING], size[c.ASTRAY] = views[c.ERROR_VIEWS], residual[c.ERROR_VIEWS]
        room[c.SWING] = np.where(size[c.SWING] > 0, above, below)
        room[c.ASTRAY] = np.where(size[c.ASTRAY] > 0, above, below) * doubt[c.ERROR_VIEWS]

        parts = residual[c.CHANGE_VIEWS]
        size[c.DRIFT] = np.maximum(parts.min(0), 0) + np.minimum(parts.max(0), 0)
        size[c.LEVEL], size[c.MEAN_LEVEL] = residual[c.LEVEL_VIEW], residual[c.MEAN_VIEW]
        room[c.DRIFT] = doubt[c.CHANGE_VIEWS].mean(0)
        room[c.LEVEL], room[c.MEAN_LEVEL] = doubt[c.LEVEL_VIEW], doubt[c.MEAN_VIEW]
        slack[c.DRIFT : c.FAR] = SLACK * self.conditional.unknown[[c.CHANGE_VIEWS.start, c.LEVEL_VIEW, c.MEAN_VIEW]]
        size[c.FAR] = views[c.MEAN_VIEW] - self.scaling.centre

        unknown = np.isnan(size)
        size[unknown], room[np.isnan(room)] = 0, 1
        return c.Measures(size, room, slack)

    def _views(self) -> np.ndarray:
        views = np.empty((c.VIEWS, len(self.repeats)))
        marks = self.trusted[_DRIFT_LAGS]
        views[c.ERROR_VIEWS] = self.trusted[0] - self._due()[0]
        views[c.CHANGE_VIEWS] = marks[:-1] - marks[1:]
        views[c.LEVEL_VIEW] = self.trusted[0]
        views[c.MEAN_VIEW] = self.trusted[: c.MEAN_ROWS].mean(0)
        views[c.STEP_VIEW] = self.trusted[0] - self.trusted[1]
        return views

    def _due(self) -> np.ndarray:
        """(answer, swing, sensor): the forecasts that were made for this row."""
        return self._forecasts[c.SWING_ROWS, _SWINGS].swapaxes(0, 1)

    def _forecast(self, time: float) -> np.ndarray:
        windows = self.scaling.windows(np.array([time]), self.trusted[:1], self.trusted[None, LAGS])
        answers = self.forecaster(windows[0])[:, 1:].transpose(1, 2, 0).astype(float)
        answers[:, 0] = self.trusted[0] + answers[:, 0] * self.scaling.ahead[1:]
        # The root of the band's width: calm stretches end without warning, so the network is believed by half.
        answers[:, 1:] = np.exp(np.clip(answers[:, 1:], -3, 4) / 2)
        return answers


def _texture(latest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of the jump one row ago, and of the noise, from (rows, sensors) with the latest row first."""
    steps = latest[:-1] - latest[1:]
    steps[np.isnan(steps)] = 0
    way = np.sign(steps[1])
    beside = np.maximum(way * steps[0], 0) + np.maximum(way * steps[2], 0)
    jump = way * np.maximum(np.abs(steps[1]) - beside, 0)
    bends = np.sort(np.abs(steps[:-1] - steps[1:]), axis=0)[c.NOISE_ROWS // 2 - 1]
    # A steep rise and fall bends too, but only noise travels further than there and back.
    detour = np.abs(steps).sum(0) - 2 * (np.fmax.reduce(latest) - np.fmin.reduce(latest))
    return jump, np.minimum(bends, np.maximum(detour, 0) / 2)
