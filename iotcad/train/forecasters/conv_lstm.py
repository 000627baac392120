"""IoT-CAD's second encoder-decoder: convolutions encode the window, and an LSTM decodes it."""

from iotcad.detect.models.windows import HORIZONS
from iotcad.train.backend import keras

FILTERS, KERNEL = 16, 3
UNITS = 24


def body(windows: keras.KerasTensor) -> keras.KerasTensor:
    encoded = windows
    for _ in range(2):
        encoded = keras.layers.Conv1D(FILTERS, KERNEL, activation="relu")(encoded)
    # No pooling: the window is short, and how long ago a change came matters as much as its shape.
    summary = keras.layers.Dense(UNITS, activation="tanh")(keras.layers.Flatten()(encoded))
    repeated = keras.layers.RepeatVector(len(HORIZONS))(summary)
    return keras.layers.LSTM(UNITS, return_sequences=True, unroll=True)(repeated)


def optimizer() -> keras.Optimizer:
    return keras.optimizers.Adam(0.01)
