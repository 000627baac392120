"""The LSTM encoder-decoder of IoT-CAD, section 3.3."""

from iotcad.detect.models.windows import HORIZONS
from iotcad.train.backend import keras

UNITS = 24


def body(windows: keras.KerasTensor) -> keras.KerasTensor:
    summary, *state = keras.layers.LSTM(UNITS, return_state=True, unroll=True)(windows)
    repeated = keras.layers.RepeatVector(len(HORIZONS))(summary)
    return keras.layers.LSTM(UNITS, return_sequences=True, unroll=True)(repeated, initial_state=state)


def optimizer() -> keras.Optimizer:
    return keras.optimizers.Adam(0.01)
