"""One architecture, traced once, that trains and runs any cluster's weights."""

import functools
from collections.abc import Callable

import numpy as np

from iotcad.detect.models.windows import ANSWERS, BAND, CHANNELS, HORIZONS, LAGS
from iotcad.quiet import hushed
from iotcad.train.backend import keras, tf
from iotcad.train.forecasters import architecture
from iotcad.train.shared import WIDE

BATCH = 192  # windows in a step of training
GRAPH_BATCH = 25  # windows in a call of LiteRT: five rows of a usual cluster
BAND_WEIGHT = 3.0  # the pinball loss of a far quantile is small, and would otherwise be neglected
WINDOWS = (len(LAGS), CHANNELS)
WIDE_UNITS = 96  # in each LSTM of a network that a fleet shares; docs/federated.md has the reasons


@functools.cache
def network(forecaster: str, seed: int) -> "Network":
    """Tracing takes seconds, so a process that trains again reuses its networks."""
    return Network(forecaster, seed)


def build(forecaster: str) -> keras.Model:
    windows = keras.Input(WINDOWS)
    # A head that starts at zero starts by repeating the last value, which is hard to beat.
    head = keras.layers.EinsumDense(
        "bhu,hua->bha", (len(HORIZONS), ANSWERS), bias_axes="ha", kernel_initializer="zeros"
    )
    model = keras.Model(windows, head(architecture(forecaster.removesuffix(WIDE)).body(windows)))
    return keras.models.clone_model(model, clone_function=_widened) if forecaster.endswith(WIDE) else model


def _widened(layer: keras.Layer) -> keras.Layer:
    units = {"units": WIDE_UNITS} if isinstance(layer, keras.layers.LSTM) else {}
    return type(layer).from_config(layer.get_config() | units)


def loss(targets: tf.Tensor, answers: tf.Tensor) -> tf.Tensor:
    """Huber loss on the change and pinball loss on its band. `targets` is (batch, horizons), NaN where unknown."""
    known = tf.math.is_finite(targets)
    error = tf.where(known, targets, 0.0) - answers[..., 0]
    centre = tf.sqrt(error**2 + 0.1)
    beyond = tf.stop_gradient(tf.stack([-error, error], -1)) - tf.exp(answers[..., 1:])
    band = tf.reduce_sum(tf.maximum(BAND * beyond, (BAND - 1) * beyond), -1)
    return tf.reduce_mean(tf.where(known, centre + BAND_WEIGHT * band, 0.0))


class Network:
    """Weights come and go as one flat vector, so one graph serves every cluster."""

    def __init__(self, forecaster: str, seed: int) -> None:
        keras.utils.set_random_seed(seed)
        self.forecaster = forecaster
        with hushed():
            self.model = build(forecaster)
        self.initial = self._weights()
        self._optimizer = architecture(forecaster.removesuffix(WIDE)).optimizer()
        self._optimizer.build(self.model.trainable_variables)
        self._rate = float(self._optimizer.learning_rate)
        # Dropout's random state is among the model's variables: resetting it keeps clusters independent of their order.
        self._fresh = [(v, v.numpy()) for v in (*self._optimizer.variables, *self.model.non_trainable_variables)]
        windows, targets = tf.TensorSpec((None, *WINDOWS)), tf.TensorSpec((None, BATCH, len(HORIZONS)))
        self._answer = tf.function(lambda batch: self.model(batch), [windows], autograph=False)
        batches = [tf.TensorSpec((None, BATCH, *WINDOWS)), targets, tf.TensorSpec(())]
        self._descend = tf.function(self._steps, batches, autograph=False)

    def fit(self, weights: np.ndarray, windows: np.ndarray, targets: np.ndarray, rate_share: float = 1.0) -> np.ndarray:
        """One pass over whole batches of (samples, lags, channels), with a rate that falls from `rate_share` to 0."""
        self.load(weights)
        for variable, value in self._fresh:
            variable.assign(value)
        batches = windows.reshape(-1, BATCH, *WINDOWS), targets.reshape(-1, BATCH, len(HORIZONS)).astype(np.float32)
        self._descend(*batches, tf.constant(rate_share * self._rate))
        return self._weights()

    def predict(self, weights: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """(samples, lags, channels) to (samples, horizons, answers)."""
        self.load(weights)
        return np.concatenate([self._answer(windows[at : at + 2048]) for at in range(0, len(windows), 2048)])

    def gradient(self, weights: np.ndarray, windows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Of the loss on one batch of any size, as (parameters,), for a caller that takes its own steps."""
        return np.array(self._gradient(weights, windows, targets.astype(np.float32)))

    def load(self, weights: np.ndarray) -> None:
        for variable, part in zip(self.model.trainable_variables, self._split(weights), strict=True):
            variable.assign(part)

    @functools.cached_property
    def graph(self) -> bytes:
        return self.export(GRAPH_BATCH)

    def export(self, batch: int, with_head: bool = True) -> bytes:
        """The network for LiteRT, with `batch` windows and a cluster's weights as the two inputs."""
        with hushed():
            model = self.model if with_head else keras.Model(self.model.inputs[0], self.model.layers[-1].input)
            fixed = [variable.numpy() for variable in self.model.non_trainable_variables]

            def run(windows: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
                return model.stateless_call(self._split(weights)[: len(model.trainable_variables)], fixed, windows)[0]

            signature = [tf.TensorSpec((batch, *WINDOWS)), tf.TensorSpec(self.initial.shape)]
            traced = tf.function(run, signature, autograph=False).get_concrete_function()
            return bytes(tf.lite.TFLiteConverter.from_concrete_functions([traced]).convert())

    @functools.cached_property
    def _gradient(self) -> Callable[..., tf.Tensor]:
        fixed = [variable.numpy() for variable in self.model.non_trainable_variables]

        def slope(weights: tf.Tensor, windows: tf.Tensor, targets: tf.Tensor) -> tf.Tensor:
            with tf.GradientTape() as tape:
                tape.watch(weights)
                cost = loss(targets, self.model.stateless_call(self._split(weights), fixed, windows)[0])
            return tape.gradient(cost, weights)

        shapes = self.initial.shape, (None, *WINDOWS), (None, len(HORIZONS))
        return tf.function(slope, [tf.TensorSpec(shape) for shape in shapes], autograph=False)

    def _steps(self, windows: tf.Tensor, targets: tf.Tensor, rate: tf.Tensor) -> None:
        steps = tf.shape(windows)[0]

        def descend(step: tf.Tensor) -> tuple[tf.Tensor]:
            self._optimizer.learning_rate.assign(rate * tf.cast(1 - step / steps, tf.float32))
            with tf.GradientTape() as tape:
                cost = loss(targets[step], self.model(windows[step], training=True))
            variables = self.model.trainable_variables
            self._optimizer.apply(tf.clip_by_global_norm(tape.gradient(cost, variables), 1.0)[0], variables)
            return (step + 1,)

        tf.while_loop(lambda step: step < steps, descend, (0,))

    def _weights(self) -> np.ndarray:
        return np.concatenate([variable.numpy().ravel() for variable in self.model.trainable_variables])

    def _split(self, weights: np.ndarray | tf.Tensor) -> list[tf.Tensor]:
        shapes = [variable.shape for variable in self.model.trainable_variables]
        parts = tf.split(weights, [int(np.prod(shape)) for shape in shapes])
        return [tf.reshape(part, shape) for part, shape in zip(parts, shapes, strict=True)]
