"""One writer for each state folder. The kernel drops the lock when its process dies, however it dies."""

import errno
import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from iotcad.errors import IotcadError

NAME = "iotcad.lock"
GRACE = 0.3  # seconds to keep trying, since `holder` takes the lock for an instant to test it


class StateBusy(IotcadError):
    """Another process writes to this state folder."""


class Holder(NamedTuple):
    role: str
    pid: int | None


def holder(folder: Path) -> Holder | None:
    """Who writes to the folder now. Needs only read access."""
    with suppress(FileNotFoundError, NotADirectoryError), (folder / NAME).open(errors="replace") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            role, _, pid = file.readline().strip().partition(" ")
            # The file is empty if the disk was full, and only a daemon carries on then.
            return Holder(role or "daemon", int(pid) if pid.isdecimal() else None)
    return None


def daemon_runs(folder: Path) -> bool:
    found = holder(folder)
    return found is not None and found.role == "daemon"


def acquire(folder: Path, role: str) -> IO[bytes]:
    """Take the lock; closing the returned file gives it up."""
    try:
        file = (folder / NAME).open("a+b", buffering=0)
    except OSError as error:
        if error.errno != errno.EROFS or role != "daemon" or not (folder / NAME).exists():
            raise
        file = (folder / NAME).open("rb", buffering=0)  # a read-only disk must not stop detection
    deadline = time.monotonic() + GRACE
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            if time.monotonic() > deadline:
                file.close()
                other = holder(folder) or Holder("process", None)
                raise StateBusy(
                    f"{folder.resolve()} is in use: another iotcad is already running there"
                    f" ({other.role}, process {other.pid or 'unknown'})"
                ) from None
            time.sleep(0.01)
    with suppress(OSError):  # a full disk must not stop detection
        file.truncate(0)
        file.write(f"{role} {os.getpid()}\n".encode())
    return file
