"""A copy of a replay that goes on by itself, with all that the original remembers and no log holds."""

import io
import itertools
import pickle
from types import FunctionType, GeneratorType
from typing import Any

from iotcad.detect.classifier.faults import FaultClassifier
from iotcad.detect.models.forecast import Forecaster
from iotcad.detect.models.model import Model
from iotcad.ingest.files.recording import Recording
from iotcad.service.replay import Replay
from iotcad.service.training.trainer import Trainer
from iotcad.store.records import verdicts
from iotcad.store.writing.writer import Writer

_SHARED = (Model, Forecaster, FaultClassifier, FunctionType, Recording, GeneratorType, Trainer)


def fork(run: Replay, store: Writer) -> Replay:
    """`store` is a copy of the replay's own, with everything committed.

    It is a deep copy by way of pickle, which unlike `copy.deepcopy` can share or replace objects by their type.
    """
    outside: list[object] = []
    ids = itertools.count(verdicts.next_id(store.db))

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            if not isinstance(value, (*_SHARED, Writer, itertools.count)):
                return None
            outside.append(store if isinstance(value, Writer) else ids if isinstance(value, itertools.count) else value)
            return len(outside) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: Any) -> object:
            return outside[place]

    Pickler(buffer := io.BytesIO()).dump(run)
    copied: Replay = Unpickler(io.BytesIO(buffer.getvalue())).load()
    return copied
