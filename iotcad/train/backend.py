"""TensorFlow and Keras, loaded quietly and set up to give the same result every time."""

import contextlib
import logging
import os

from iotcad.quiet import hushed

os.environ.update(TF_CPP_MIN_LOG_LEVEL="3", TF_ENABLE_ONEDNN_OPTS="0", KERAS_BACKEND="tensorflow")


with hushed():
    import keras
    import tensorflow as tf

for _name in ("tensorflow", "absl"):
    logging.getLogger(_name).setLevel(logging.ERROR)

# The networks are too small to gain from threads, and one thread leaves a core to the daemon.
with contextlib.suppress(RuntimeError):  # a program that has already used TensorFlow keeps its own setting
    tf.config.threading.set_intra_op_parallelism_threads(1)
    tf.config.threading.set_inter_op_parallelism_threads(1)

__all__ = ["keras", "tf"]
