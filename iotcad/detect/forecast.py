"""Runs the clusters' networks on LiteRT, so that the daemon needs no TensorFlow."""

import numpy as np
from ai_edge_litert.interpreter import Interpreter

from iotcad.detect.features import ANSWERS, HORIZONS
from iotcad.detect.seating import Seating
from iotcad.quiet import hushed


class Forecaster:
    def __init__(self, graph: bytes, weights: np.ndarray, seating: Seating) -> None:
        """`weights` is (groups, parameters): all clusters share one graph, which takes them as an input."""
        self.interpreter = Interpreter(model_content=graph, num_threads=1)
        with hushed():
            self.interpreter.allocate_tensors()
        by_rank = {len(detail["shape"]): detail["index"] for detail in self.interpreter.get_input_details()}
        self._windows_input, self._weights_input = by_rank[3], by_rank[1]
        self._output = self.interpreter.get_output_details()[0]["index"]
        self._weights, self._seating = weights, seating

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """(sensors, lags, channels) to (sensors, horizons, answers)."""
        seated = windows[self._seating.sensor]
        answers = np.empty((*seated.shape[:2], len(HORIZONS), ANSWERS), np.float32)
        for group, weights in enumerate(self._weights):
            self.interpreter.set_tensor(self._windows_input, seated[group])
            self.interpreter.set_tensor(self._weights_input, weights)
            self.interpreter.invoke()
            answers[group] = self.interpreter.get_tensor(self._output)
        return answers.reshape(-1, len(HORIZONS), ANSWERS)[self._seating.seat]
