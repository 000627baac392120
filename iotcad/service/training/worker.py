"""The trainer process, whose arguments are PARENT_PID NICENESS MODULE. trainer.py is the other side."""

import contextlib
import ctypes
import importlib
import json
import os
import signal
import sys
from pathlib import Path
from typing import TextIO

from iotcad.errors import IotcadError, TrainingError

PR_SET_PDEATHSIG = 1


def main(parent: int, niceness: int, module: str) -> None:
    _die_with(parent)
    os.nice(niceness)
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # when memory runs out, this process goes first
    # The reports keep the real standard output; whatever a library prints joins standard error.
    # The pipe closes only as the process ends, so the node never waits while TensorFlow unloads.
    with os.fdopen(os.dup(1), "w", buffering=1, closefd=False) as reports:
        os.dup2(2, 1)
        for line in sys.stdin:
            print(json.dumps(_work(module, line, reports)), file=reports)


def _die_with(parent: int) -> None:
    """Elsewhere than on Linux, the next report finds its pipe broken, and that ends the process."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent:
        sys.exit("the node has gone")


def _work(module: str, line: str, reports: TextIO) -> dict[str, object]:
    run_job = importlib.import_module(module).run_job  # NumPy's threads must start after the process is niced

    def progress(fraction: float, stage: str) -> None:
        print(json.dumps({"progress": float(fraction), "stage": stage}), file=reports)

    try:
        return {"folder": str(run_job(line, progress))}
    except (IotcadError, OSError) as error:
        return {"error": str(error), "refused": isinstance(error, TrainingError)}


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
