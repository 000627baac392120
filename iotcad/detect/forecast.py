"""Runs the clusters' networks on LiteRT, so that the daemon needs no TensorFlow."""

from itertools import pairwise

import numpy as np
from ai_edge_litert.interpreter import Interpreter

from iotcad.detect.checks.check import at_most
from iotcad.detect.features import ANSWERS, CHECKED, HORIZONS, LAGS, Scaling
from iotcad.detect.groups import Groups
from iotcad.quiet import hushed


class Forecaster:
    def __init__(self, graph: bytes, weights: np.ndarray, groups: Groups) -> None:
        """`weights` is (groups, parameters): all clusters share one graph, which takes them as an input."""
        self._interpreter = Interpreter(model_content=graph, num_threads=1)
        with hushed():
            self._interpreter.allocate_tensors()
        weights_input, windows_input = sorted(self._interpreter.get_input_details(), key=lambda it: len(it["shape"]))
        self._weights, self._weights_input = weights, weights_input["index"]
        self._input = self._interpreter.tensor(windows_input["index"])  # a call gives a view, which must not be kept
        self._output = self._interpreter.tensor(self._interpreter.get_output_details()[0]["index"])
        self._batch = int(windows_input["shape"][0])
        self._order, self._edges = np.concatenate(groups.members), np.cumsum([0, *map(len, groups.members)])

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """(rows, sensors, lags, channels) to (rows, sensors, horizons, answers).

        A call of the graph answers a fixed number of one group's windows, so several rows fill it better than one.
        """
        rows, shape = len(windows), (len(HORIZONS), ANSWERS)
        by_group = windows.swapaxes(0, 1)[self._order].reshape(-1, *windows.shape[2:])
        found = np.empty((len(by_group), *shape), np.float32)
        for weights, (first, end) in zip(self._weights, pairwise((self._edges * rows).tolist()), strict=True):
            self._interpreter.set_tensor(self._weights_input, weights)
            for start in range(first, end, self._batch):
                count = min(self._batch, end - start)
                self._input()[:count] = by_group[start : start + count]
                self._interpreter.invoke()
                found[start : start + count] = self._output()[:count]
        answers = np.empty((*windows.shape[:2], *shape), np.float32)
        answers[:, self._order] = found.reshape(-1, rows, *shape).swapaxes(0, 1)
        return answers


class RecentForecasts:
    """A forecast is first needed CHECKED[0] rows later. So rows wait until then, and are forecast in one batch."""

    def __init__(self, forecaster: Forecaster, scaling: Scaling) -> None:
        self._forecaster, self._scaling = forecaster, scaling
        self._waiting: list[tuple[float, np.ndarray, np.ndarray]] = []
        self._made = np.full((CHECKED[-1] + 1, 3, len(CHECKED), len(scaling.centre)), np.nan)  # the latest first

    def step(self, time: float, now: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """Takes a row, and the past up to it, the latest first. Returns the forecasts that were made for this row."""
        self._waiting.append((time, now, readings[LAGS]))
        if len(self._waiting) > CHECKED[0]:
            self._make()
        return self._made[CHECKED - len(self._waiting), :, np.arange(len(CHECKED))].swapaxes(0, 1)

    def skip(self, rows: int) -> None:
        self._make()
        self._made[rows:], self._made[:rows] = self._made[:-rows], np.nan

    def forget(self, sensors: np.ndarray) -> None:
        self._make()
        self._made[..., sensors] = np.nan

    def _make(self) -> None:
        if rows := len(self._waiting):
            times, now, before = map(np.array, zip(*reversed(self._waiting), strict=True))
            answers = self._forecaster(self._scaling.windows(times, now, before))
            informed = np.isfinite(before[:, :3]).any(1)  # just after a gap, the network would only guess
            self._made[rows:] = self._made[:-rows]
            self._made[:rows] = forecasts(self._scaling, answers, np.where(informed, now, np.nan))
            self._waiting = []


def forecasts(scaling: Scaling, answers: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Turns a Forecaster's answers into (rows, value and widths below and above, CHECKED horizons, sensors).

    A width is the square root of the network's band: calm stretches end without warning, so a narrow band is not
    relied on in full.
    """
    found = answers[:, :, 1:].swapaxes(1, 3).astype(float, order="C")
    found[:, 0] = now[:, None] + found[:, 0] * scaling.ahead[1:]
    found[:, 1:] = np.exp(np.minimum(np.maximum(found[:, 1:], -3), 4) / 2)
    return found


def forecast_errors(readings: np.ndarray, before: np.ndarray, forecast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors, and the width of the band on the side of each. `before` are the readings when it was made.

    An error counts only as far as the sensor really moved that way: a change that fails to come is no anomaly.
    """
    value, below, above = forecast
    errors = readings - value
    return at_most(errors, readings - before), np.asarray(np.where(errors > 0, above, below))
