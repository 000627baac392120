"""GCRL in Keras, for training. gcrl.py runs its weights."""

import numpy as np

from iotcad.fleet.hub import gcrl
from iotcad.train.backend import keras, tf

UNITS = 8  # for each sensor and row
BATCH = 32  # moments
EPOCHS, MIN_STEPS, MAX_STEPS = 30, 200, 600
RATE = 0.02
DECAY = 0.05
LOST = 0.15  # the share of training moments that lose one node's readings, as they do when it is late


class GcrlNetwork(keras.Model):
    def __init__(self, graph: np.ndarray, window: int, classes: int, gcn: bool = True, lstm: bool = True) -> None:
        super().__init__()
        sensors = len(graph)
        self.graph = graph
        self.embedding = self.add_weight((sensors, 2, UNITS), keras.initializers.RandomNormal(stddev=0.5))
        self.mixes = [self.add_weight((UNITS, UNITS), "glorot_uniform") for _ in range(gcrl.LAYERS * gcn)]
        self.lstms = [keras.layers.LSTM(UNITS, return_sequences=True) for _ in range(gcrl.LAYERS * lstm)]
        for each in self.lstms:
            each.build((None, window, UNITS))
        self.head = self.add_weight((window * sensors * UNITS, classes), "zeros")
        self.offset = self.add_weight((classes,), "zeros")
        self.gain = float(window * sensors) ** -0.5  # so that one learning rate suits any size

    def call(self, features: tf.Tensor) -> tf.Tensor:
        """(moments, window, sensors, 2) to logits (moments, classes)."""
        _, window, sensors, _ = features.shape
        # With the sensors first, each product is one plain matrix product, which trains several times faster.
        shape = (sensors, -1, UNITS)
        state = tf.reshape(tf.transpose(features, (2, 0, 1, 3)), (sensors, -1, 2)) @ self.embedding
        for layer in range(gcrl.LAYERS):
            change = state
            if self.mixes:
                spread = tf.matmul(self.graph, tf.reshape(change, (sensors, -1)))
                change = tf.nn.relu(tf.reshape(spread, (-1, UNITS)) @ self.mixes[layer])
            if self.lstms:
                change = self.lstms[layer](tf.reshape(change, (-1, window, UNITS)))
            state += tf.reshape(change, shape)
        by_moment = tf.transpose(tf.reshape(state, (sensors, -1, window, UNITS)), (1, 2, 0, 3))
        return tf.reshape(by_moment, (-1, window * sensors * UNITS)) @ self.head * self.gain + self.offset

    def export(self) -> dict[str, np.ndarray]:
        named = {"embedding": self.embedding, "head": self.head * self.gain, "offset": self.offset}
        named |= {f"mix{layer}": mix for layer, mix in enumerate(self.mixes)}
        for layer, lstm in enumerate(self.lstms):
            named |= zip((f"kernel{layer}", f"recurrent{layer}", f"bias{layer}"), lstm.cell.weights, strict=True)
        return {"graph": self.graph} | {name: value.numpy() for name, value in named.items()}


def fit(
    features: np.ndarray, classes: np.ndarray, graph: np.ndarray, owners: np.ndarray, seed: int, **parts: bool
) -> dict[str, np.ndarray]:
    """`classes` (moments,) and `owners` (sensors,) are numbers from 0. Each class is drawn equally often."""
    keras.utils.set_random_seed(seed)
    random, sizes = np.random.default_rng(seed), np.bincount(classes)
    steps = int(np.clip(EPOCHS * len(classes) / BATCH, MIN_STEPS, MAX_STEPS))
    network = GcrlNetwork(graph, features.shape[1], len(sizes), **parts)
    optimizer = keras.optimizers.AdamW(keras.optimizers.schedules.CosineDecay(RATE, steps), DECAY, global_clipnorm=1.0)
    optimizer.build(network.trainable_variables)

    @tf.function(autograph=False)
    def descend(batch: tf.Tensor, truth: tf.Tensor) -> None:
        with tf.GradientTape() as tape:
            cost = tf.reduce_mean(tf.nn.sparse_softmax_cross_entropy_with_logits(truth, network.call(batch)))
        optimizer.apply(tape.gradient(cost, network.trainable_variables), network.trainable_variables)

    for drawn in random.choice(len(classes), (steps, BATCH), p=1 / sizes[classes] / len(sizes)):
        batch = features[drawn]
        for moment in np.flatnonzero(random.random(BATCH) < LOST * owners.any()):
            batch[moment][:, owners == random.integers(owners.max() + 1)] = (0, 1)
        descend(batch, classes[drawn])
    return network.export()
