"""The node's side of the trainer process. Jobs and reports travel over pipes, one JSON object a line.

The process is spawned, never forked (TensorFlow hangs in a forked child), and its memory goes back when it ends.
"""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from dataclasses import asdict, dataclass
from typing import IO, Any

NICENESS = 10  # the loop gets about ten times the trainer's share of a busy core
QUIET = {"TF_CPP_MIN_LOG_LEVEL": "3", "GLOG_minloglevel": "3", "PYTHONHASHSEED": "0"}


@dataclass(frozen=True)
class TrainingOutcome:
    seconds: float
    folder: str | None = None  # where the generation lies, written aside
    error: str | None = None
    refused: bool = False  # the history gave no sound model; the trainer itself is well


class Trainer:
    """Runs one job at a time. With `keep`, the process stays for the next job, which then imports nothing.

    A job is a dataclass. The process passes it as JSON to the function `run_job` of `module`.
    """

    def __init__(self, *, keep: bool = False, nice: bool = True, module: str = "iotcad.service.training.job") -> None:
        self.progress = (0.0, "starting")
        self._keep, self._nice, self._module = keep, nice, module
        self._process: subprocess.Popen[bytes] | None = None
        self._last_stderr: deque[bytes] = deque(maxlen=1)
        self._listener = threading.Thread()
        self._unread, self._spawn_error = b"", ""
        self._began = self._deadline = 0.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def start(self, job: Any, deadline: float) -> None:
        """Call it on the main thread: the kernel ends the trainer when the thread that spawned it ends."""
        self._began, self._deadline, self.progress = time.monotonic(), deadline, (0.0, "starting")
        if self._process is None or self._process.poll() is not None:
            try:
                self._spawn()
            except OSError as error:
                self._spawn_error = f"the trainer cannot be started: {error.strerror}"
                return
        assert self._process and self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # poll() reports why it died
            self._process.stdin.write(json.dumps(asdict(job)).encode() + b"\n")
            self._process.stdin.flush()

    def poll(self, wait: float = 0.0) -> TrainingOutcome | None:
        """The job's outcome, or None while it runs. Waits up to `wait` seconds for news."""
        if self._process is None:
            return self._failed(self._spawn_error)
        assert self._process.stdout
        while select.select([self._process.stdout], [], [], wait)[0]:
            chunk = os.read(self._process.stdout.fileno(), 1 << 16)
            if not chunk:
                return self._failed(self._cause_of_death())
            *lines, self._unread = (self._unread + chunk).split(b"\n")
            for report in map(json.loads, lines):
                if "progress" not in report:
                    if not self._keep:
                        self.stop()
                    return TrainingOutcome(self.seconds, **report)
                self.progress = (report["progress"], report["stage"])
            wait = 0.0
        if self.seconds > self._deadline:
            return self._failed(f"it was still running after {self._deadline:g} s (training.deadline)")
        return None

    def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            # Handing back a gigabyte takes the kernel a while, which the loop need not wait for.
            threading.Thread(target=_reap, args=(process,), name="trainer-reaper").start()

    def _spawn(self) -> None:
        self.stop()
        self._unread, self._last_stderr = b"", deque(maxlen=1)
        arguments = str(os.getpid()), str(NICENESS * self._nice), self._module
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "iotcad.service.training.worker", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | QUIET,
            process_group=0,  # Ctrl-C and SIGHUP are for the node
        )
        self._listener = threading.Thread(
            target=_listen, args=(self._process.stderr, self._last_stderr), name="trainer-stderr", daemon=True
        )
        self._listener.start()

    def _failed(self, error: str) -> TrainingOutcome:
        self.stop()
        return TrainingOutcome(self.seconds, error=error)

    def _cause_of_death(self) -> str:
        assert self._process
        status = self._process.wait()
        if status == -signal.SIGKILL:
            return "the trainer was killed, perhaps for lack of memory"
        if status < 0:
            return f"the trainer crashed ({signal.strsignal(-status)})"
        self._listener.join(1)
        last_line = b"".join(self._last_stderr).decode(errors="replace").strip()[:300]
        return f"the trainer exited with status {status}" + (f": {last_line}" if last_line else "")


def _listen(stream: IO[bytes], last: deque[bytes]) -> None:
    with stream:
        last.extend(line for line in stream if line.strip())


def _reap(process: subprocess.Popen[bytes]) -> None:
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            assert pipe
            pipe.close()
