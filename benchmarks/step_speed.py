"""One detection step, against Keras `predict` and against the bare LiteRT calls, on the same networks."""

import argparse
import time

import numpy as np
from ai_edge_litert.interpreter import Interpreter

from benchmarks.rig import Figures, simulated
from iotcad.context.clustering import LARGEST_CLUSTER
from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.records import History, Sensor, Settings
from iotcad.train import network
from iotcad.train.pipeline import train
from iotcad.train.settings import TrainingSettings

TRAINED_ROWS, ROUNDS, STEPS_PER_ROUND = 2880, 40, 50


def part(history, start, stop):
    return History(history.times[start:stop], history.sensors, history.values[start:stop])


def keras_calls(model, windows):
    trained, copies = network.network(model.forecaster, 0), []
    for weights in model.weights:
        trained.load(weights)
        copies.append(network.build(model.forecaster))
        copies[-1].set_weights(trained.model.get_weights())
    return lambda: [copy.predict(windows, verbose=0) for copy in copies]


def litert_calls(model, windows):
    """One call for each cluster, with room for the largest: what a row costs if it is forecast on its own."""
    interpreter = Interpreter(model_content=network.network(model.forecaster, 0).export(len(windows)), num_threads=1)
    interpreter.allocate_tensors()
    inputs = {len(detail["shape"]): detail["index"] for detail in interpreter.get_input_details()}
    output = interpreter.get_output_details()[0]["index"]

    def call(weights):
        interpreter.set_tensor(inputs[3], windows)
        interpreter.set_tensor(inputs[1], weights)
        interpreter.invoke()
        return interpreter.get_tensor(output)

    return lambda: [call(weights) for weights in model.weights]


def timed(call, times):
    """The mean, since the steps differ: every fourth scores all four."""
    began = time.perf_counter()
    for _ in range(times):
        call()
    return (time.perf_counter() - began) / times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=62)
    history = simulated(TRAINED_ROWS + ROUNDS * STEPS_PER_ROUND, parser.parse_args().sensors)
    sensors = [Sensor(name) for name in history.sensors]
    model = train(part(history, 0, TRAINED_ROWS), sensors, TrainingSettings(60.0))
    engine = Engine(Settings(60.0), sensors)
    engine.adopt(model, 1, part(history, TRAINED_ROWS - WARMUP_ROWS, TRAINED_ROWS))
    rows = zip(history.times[TRAINED_ROWS:].tolist(), history.values[TRAINED_ROWS:], strict=True)

    windows = np.random.default_rng(0).normal(0, 0.3, (LARGEST_CLUSTER, *network.WINDOWS)).astype(np.float32)
    keras, litert = keras_calls(model, windows), litert_calls(model, windows)
    np.testing.assert_allclose(keras(), litert(), atol=1e-3)  # the same networks; this also traces Keras's
    calls = [(lambda: engine.step(*next(rows)), STEPS_PER_ROUND), (litert, STEPS_PER_ROUND), (keras, 1)]
    rounds = np.array([[timed(*call) for call in calls] for _ in range(ROUNDS)])  # in turns, so load hits all alike
    (step, floor, predict), per_step = np.median(rounds, 0), np.median(rounds / rounds[:, :1], 0)

    with Figures() as figures:
        figures.show(f"one step, {len(sensors)} sensors in {len(model.weights)} networks", step * 1e3, "ms")
        figures.show("the bare LiteRT calls", floor * 1e3, "ms")
        figures.show("Keras predict", predict * 1e3, "ms")
        figures.show("Keras predict ÷ step", per_step[2], "×", least=300)
        figures.show("step ÷ bare LiteRT", 1 / per_step[1], "×", most=1.6)


if __name__ == "__main__":
    main()
