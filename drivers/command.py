"""The output of a program, such as `rtl_433 -F json`. No shell is involved."""

import os
import selectors
import shlex
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

from pydantic import BeforeValidator, Field

from iotcad.ingest.driver import Driver, Duration, FilePath, Sink

MAX_OUTPUT = 1_048_576  # bytes from one run at an interval
GRACE_SECONDS = 1.0  # between SIGTERM and SIGKILL

_SYSTEMD = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")  # only the daemon may notify systemd


def _words(given: object) -> object:
    words = shlex.split(given) if isinstance(given, str) else given
    if isinstance(given, str) and {"|", ">", "<", "&&", "||", ";", "2>&1"} & set(shlex.split(given, posix=False)):
        raise ValueError("there is no shell here: put pipes and redirections into a script")
    return words


class Command(Driver):
    command: Annotated[tuple[str, ...], BeforeValidator(_words)] = Field(min_length=1)
    folder: FilePath = Field(".", validate_default=True)
    interval: Duration | None = Field(None, gt=0)
    timeout: Duration = Field(30.0, gt=0)

    def run(self, sink: Sink) -> None:
        if self.interval is None:
            self._execute(sink, sink.stream, float("inf"))
            sink.stream(b"\n" if sink.wait() else b"")
            raise ChildProcessError(f"{self.command[0]} ended; if it prints once and exits, set interval")
        output = bytearray()
        for _ in sink.every(self.interval):
            output.clear()
            self._execute(sink, lambda chunk: output.extend(chunk[: MAX_OUTPUT + 1 - len(output)]), self.timeout)
            if sink.wait():
                sink.connected()
                sink.message(bytes(output))

    def _execute(self, sink: Sink, take: Callable[[bytes], None], seconds: float) -> None:
        """Pass on the program's output until it exits with status 0, or the driver has to stop."""
        started, errors = time.monotonic(), b""
        with self._process() as process, selectors.DefaultSelector() as pipes:
            for pipe in filter(None, (process.stdout, process.stderr)):
                pipes.register(pipe, selectors.EVENT_READ)
            while sink.wait(0 if pipes.get_map() else 0.01):
                ended = process.poll() is not None
                ready = pipes.select(0.2) if pipes.get_map() else []
                if ended and not ready:
                    break
                if time.monotonic() - started > seconds:
                    raise TimeoutError(f"{self.command[0]} took over {seconds:g} s")
                if self.interval is None and not ended and time.monotonic() - started > 5:
                    sink.connected()  # a radio can be quiet for minutes
                for key, _ in ready:
                    if not (chunk := os.read(key.fd, 65536)):
                        pipes.unregister(key.fileobj)
                    elif key.fileobj is process.stdout:
                        take(chunk)
                    else:
                        errors = (errors + chunk)[-200:]
                        sink.wait(0.005)  # or a program that floods standard error would take a whole core
            if process.returncode:
                last = errors.decode(errors="replace").strip().rpartition("\n")[2]
                raise ChildProcessError(
                    f"{self.command[0]} ended with status {process.returncode}: {last}".rstrip(": ")
                )

    @contextmanager
    def _process(self) -> Iterator["subprocess.Popen[bytes]"]:
        environment = {name: value for name, value in os.environ.items() if name not in _SYSTEMD}
        with subprocess.Popen(
            self.command,
            cwd=self.folder,
            env={"PYTHONUNBUFFERED": "1"} | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            process_group=0,  # so that its own children end with it
        ) as process:
            try:
                yield process
            finally:
                for sign in (signal.SIGTERM, signal.SIGKILL):
                    with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                        os.killpg(process.pid, sign)
                        process.wait(GRACE_SECONDS)
