"""Python runs this first in a daemon under test, and in its trainer. Files in the folder $MISHAPS steer it.

clock    "SHIFT SLEPT": seconds to add to the wall clock, and to the time since boot
trainer  ok, nan, hang, raise or refuse: what stands in for TensorFlow does. Without the file, training is real.
loop     stuck: the loop stands still inside the engine, while every other thread goes on
"""

import datetime
import os
import sys
import time
import types
from pathlib import Path

FOLDER = Path(os.environ["MISHAPS"])


def shift_clocks():
    real_time, real_clock = time.time, time.clock_gettime

    def shifts():
        return [float(word) for word in (FOLDER / "clock").read_text().split()]

    class Shifted(datetime.datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.datetime.fromtimestamp(time.time(), tz)

    time.time = lambda: real_time() + shifts()[0]
    time.clock_gettime = lambda clock: real_clock(clock) + (shifts()[1] if clock == time.CLOCK_BOOTTIME else 0)
    from apscheduler.schedulers import base

    base.datetime = Shifted


def train(history, sensors, settings, previous, partial, progress, *_, **__):
    """Hands back the serving model, at once."""
    from iotcad.errors import TrainingError
    from iotcad.service import sections
    from iotcad.store import generations

    progress(0.5, "pretending")
    while (mode := (FOLDER / "trainer").read_text()) == "hang":
        time.sleep(0.05)
    if mode == "raise":
        print("a library's chatter")
        raise RuntimeError("out of tensors")
    if mode == "refuse":
        raise TrainingError("no better than repeating the last value")
    (serving,) = generations.load(FOLDER / "state", lambda files: list(sections.models_of(files))).model
    if mode == "nan":
        to_files = type(serving).to_files
        type(serving).to_files = lambda model: with_nan(to_files(model))
    return serving


def with_nan(files):
    import io

    import numpy as np

    for name in [name for name in files if name.endswith(".npz")]:
        arrays, buffer = np.load(io.BytesIO(files[name])), io.BytesIO()
        np.savez(buffer, **{key: it * np.nan if it.dtype.kind == "f" else it for key, it in arrays.items()})
        files[name] = buffer.getvalue()
    return files


def make_stoppable():
    from iotcad.detect.engine import Engine

    run = Engine.run

    def stuck(*arguments):
        while (FOLDER / "loop").read_text() == "stuck":
            (FOLDER / "loop-is-stuck").touch()
            time.sleep(0.05)
        return run(*arguments)

    Engine.run = stuck


if "iotcad.service.training.worker" in sys.orig_argv:
    if (FOLDER / "trainer").exists():
        sys.modules["iotcad.train.pipeline"] = types.SimpleNamespace(train=train)
else:
    if (FOLDER / "clock").exists():
        shift_clocks()
    if (FOLDER / "loop").exists():
        make_stoppable()
