"""Two LSTM layers with dropout, trained by Adagrad (Wu et al., LSTM-Gauss-NBayes, section III).

The paper's incremental training is the node's partial retrain, which goes on from the weights that serve.
"""

from iotcad.detect.models.windows import HORIZONS
from iotcad.train.backend import keras

UNITS = 24
DROPOUT = 0.1


def body(windows: keras.KerasTensor) -> keras.KerasTensor:
    lower = keras.layers.LSTM(UNITS, return_sequences=True, unroll=True)(windows)
    upper = keras.layers.LSTM(UNITS, unroll=True)(keras.layers.Dropout(DROPOUT)(lower))
    return keras.layers.RepeatVector(len(HORIZONS))(keras.layers.Dropout(DROPOUT)(upper))


def optimizer() -> keras.Optimizer:
    # Keras starts the accumulator at 0.1, which dwarfs these gradients and stalls a training of some hundred steps.
    return keras.optimizers.Adagrad(0.1, initial_accumulator_value=1e-4)
