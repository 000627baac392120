"""Runs the clusters' networks on LiteRT, so that the daemon needs no TensorFlow."""

import numpy as np
from ai_edge_litert.interpreter import Interpreter

from iotcad.detect.checks.check import at_most
from iotcad.detect.features import ANSWERS, HORIZONS, Scaling
from iotcad.detect.groups import Groups
from iotcad.quiet import hushed


class Forecaster:
    def __init__(self, graph: bytes, weights: np.ndarray, groups: Groups) -> None:
        """`weights` is (groups, parameters): all clusters share one graph, which takes them as an input."""
        self.interpreter = Interpreter(model_content=graph, num_threads=1)
        with hushed():
            self.interpreter.allocate_tensors()
        by_rank = {len(detail["shape"]): detail["index"] for detail in self.interpreter.get_input_details()}
        self._windows_input, self._weights_input = by_rank[3], by_rank[1]
        self._output = self.interpreter.get_output_details()[0]["index"]
        self._weights, self._groups = weights, groups

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """(sensors, lags, channels) to (sensors, horizons, answers)."""
        grouped = windows[self._groups.sensor]
        answers = np.empty((*grouped.shape[:2], len(HORIZONS), ANSWERS), np.float32)
        for group, weights in enumerate(self._weights):
            self.interpreter.set_tensor(self._windows_input, grouped[group])
            self.interpreter.set_tensor(self._weights_input, weights)
            self.interpreter.invoke()
            answers[group] = self.interpreter.get_tensor(self._output)
        return answers.reshape(-1, len(HORIZONS), ANSWERS)[self._groups.slot]


def forecasts(scaling: Scaling, answers: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Answers (sensors, horizons, answers) to (value and widths below and above, CHECKED horizons, sensors).

    A width is the square root of the network's band: calm stretches end without warning, so a narrow band is not
    relied on in full.
    """
    found = answers[:, 1:].T.astype(float)
    found[0] = now + found[0] * scaling.ahead[1:]
    found[1:] = np.exp(np.minimum(np.maximum(found[1:], -3), 4) / 2)
    return found


def forecast_errors(readings: np.ndarray, before: np.ndarray, forecast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors, and the width of the band on the side of each. `before` are the readings when it was made.

    An error counts only as far as the sensor really moved that way: a change that fails to come is no anomaly.
    """
    value, below, above = forecast
    errors = readings - value
    return at_most(errors, readings - before), np.asarray(np.where(errors > 0, above, below))
