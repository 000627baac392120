"""TensorFlow and Keras, loaded quietly and set up to give the same result every time."""

import contextlib
import gc
import logging
import os
from collections.abc import Iterator

from iotcad.quiet import hushed, without_optional

# Keras imports these if they are installed, for features that iotcad does not use. They cost 100 MB and over a second.
UNUSED_BY_KERAS = ("matplotlib", "pandas", "scipy", "sklearn")

os.environ.update(TF_CPP_MIN_LOG_LEVEL="3", TF_ENABLE_ONEDNN_OPTS="0", KERAS_BACKEND="tensorflow")


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """For an import that makes a million objects which stay: later collections skip them too."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


with hushed(), without_optional(*UNUSED_BY_KERAS), _without_garbage_collection():
    import keras
    import tensorflow as tf

for _name in ("tensorflow", "absl"):
    logging.getLogger(_name).setLevel(logging.ERROR)

# The networks are too small to gain from threads, and one thread leaves a core to the daemon.
with contextlib.suppress(RuntimeError):  # a program that has already used TensorFlow keeps its own setting
    tf.config.threading.set_intra_op_parallelism_threads(1)
    tf.config.threading.set_inter_op_parallelism_threads(1)

__all__ = ["keras", "tf"]
