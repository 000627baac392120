"""A CNN gated by a parallel attention branch, then an LSTM (Liu et al., AMCNN-LSTM, section V-A).

Layer normalisation stands in for the paper's batch normalisation, whose running averages are not trained weights and
so would not travel with a cluster's weights, nor average soundly over a fleet.
"""

from iotcad.detect.models.windows import HORIZONS
from iotcad.train.backend import keras

FILTERS, KERNEL = 16, 3
POOL = 2  # the window's length must be a multiple of it
UNITS = 24


def body(windows: keras.KerasTensor) -> keras.KerasTensor:
    attended = keras.layers.Multiply()([_features(windows), _attention(windows)])  # equation 7
    summary = keras.layers.LSTM(UNITS, unroll=True)(attended)
    return keras.layers.RepeatVector(len(HORIZONS))(summary)


def optimizer() -> keras.Optimizer:
    return keras.optimizers.Adam(0.01)


def _features(windows: keras.KerasTensor) -> keras.KerasTensor:
    for _ in range(2):
        convolved = keras.layers.Conv1D(FILTERS, KERNEL, padding="same")(windows)
        windows = keras.layers.ReLU()(keras.layers.LayerNormalization()(convolved))
    return windows


def _attention(windows: keras.KerasTensor) -> keras.KerasTensor:
    """Feature aggregation over a wider field than the CNN's, then scale restoration to a weight for each feature."""
    key = keras.layers.Conv1D(FILTERS, KERNEL, padding="same", activation="relu")(windows)
    key = keras.layers.MaxPooling1D(POOL)(key)
    key = keras.layers.Conv1D(FILTERS, KERNEL, padding="same", activation="relu")(key)
    return keras.layers.UpSampling1D(POOL)(keras.layers.Conv1D(FILTERS, 1, activation="sigmoid")(key))
