"""Runs the clusters' networks on LiteRT, so that the daemon needs no TensorFlow."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from ai_edge_litert.interpreter import Interpreter

from iotcad.detect.models.groups import Groups
from iotcad.detect.models.windows import CHECKED, LAGS, Scaling
from iotcad.quiet import hushed

FORECAST_ROWS = int(LAGS[0] + CHECKED[-1])  # before a row, that the forecasts for it depend on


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
        rows, shape = len(windows), self._output().shape[1:]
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


class ForecastErrors(NamedTuple):
    """Of the forecasts that were made for some rows. Each is (CHECKED horizons, rows, sensors), NaN where unknown."""

    errors: np.ndarray  # as far as the sensor really moved that way: a change that fails to come is no anomaly
    widths: np.ndarray  # the square root of the network's band on the error's side; 1 is an ordinary band
    missed: np.ndarray  # the part of the forecast change that did not come


def forecast_errors(
    forecaster: Forecaster, scaling: Scaling, times: np.ndarray, values: np.ndarray, trusted: np.ndarray, at: np.ndarray
) -> ForecastErrors:
    """For the rows `at` of (rows, sensors) `values`, each of which has at least FORECAST_ROWS before it.

    `at` is (rows,), or (CHECKED horizons, rows). Only `trusted` readings are shown to the network as those of a peer.
    """
    origins, inverse = np.unique(at - CHECKED[:, None], return_inverse=True)
    before = values[origins[:, None] - LAGS]
    answers = forecaster(scaling.windows(times[origins], values[origins], before, trusted[origins]))
    informed = np.isfinite(before[:, :3]).any(1)  # just after a gap, the network would only guess
    origin, horizon = inverse.reshape(len(CHECKED), -1), 1 + np.arange(len(CHECKED))[:, None]
    change, below, above = np.moveaxis(answers[origin, :, horizon].astype(float), -1, 0)
    moved = values[at] - np.where(informed, values[origins], np.nan)[origin]
    errors = moved - change * scaling.ahead[1:, None]
    counted = at_most(errors, moved)
    return ForecastErrors(counted, np.exp(np.clip(np.where(errors > 0, above, below), -3, 4) / 2), errors - counted)


def at_most(size: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """`size`, held between 0 and `bound`, which may have either sign."""
    return np.asarray(np.minimum(np.maximum(size, np.minimum(bound, 0)), np.maximum(bound, 0)))
