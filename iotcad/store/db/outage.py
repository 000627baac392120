"""Why the log takes no writes, and how other processes learn of it although nothing can be written."""

import errno
import fcntl
import struct
import sys
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import IO

from iotcad.store.db import disk, lock

PROBE = "iotcad.probe"
_RANGE = struct.Struct("hhqqi4x")  # Linux's struct flock: type, whence, start, length, pid


class OutageCause(StrEnum):
    FULL = "the disk is full"
    READ_ONLY = "the disk has turned read-only, as a failing one does"
    FAILING = "the disk fails with I/O errors"
    LOCKED = "another program holds a lock on it"
    OTHER = "its journal has the reason"


DISK_FAULTS = (OutageCause.READ_ONLY, OutageCause.FAILING)  # SQLite may report these as damage to the file
_BY_ERRNO = {
    errno.ENOSPC: OutageCause.FULL,
    errno.EDQUOT: OutageCause.FULL,
    errno.EFBIG: OutageCause.FULL,
    errno.EROFS: OutageCause.READ_ONLY,
    errno.EIO: OutageCause.FAILING,
}


def cause_of(error: OSError) -> OutageCause | None:
    return _BY_ERRNO.get(error.errno or 0)


def probe(folder: Path) -> OutageCause | None:
    """Try a write of our own, since SQLite has one error for a read-only disk and a failing one."""
    path = folder / PROBE
    try:
        path.write_bytes(b"\n")
        disk.sync(path)
    except OSError as error:
        return cause_of(error)
    finally:
        with suppress(OSError):
            path.unlink()
    return None


def announce(lock_file: IO[bytes], cause: OutageCause | None) -> None:
    """Lock the byte of the lock file that has the cause's number. That takes no write, and ends with the process."""
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.fcntl(lock_file, fcntl.F_OFD_SETLK, _RANGE.pack(fcntl.F_UNLCK, 0, 0, 0, 0))
            if cause:
                byte = list(OutageCause).index(cause)
                fcntl.fcntl(lock_file, fcntl.F_OFD_SETLK, _RANGE.pack(fcntl.F_RDLCK, 0, byte, 1, 0))


def announced(folder: Path) -> OutageCause | None:
    """Needs only read access."""
    if sys.platform == "linux":
        with suppress(OSError), (folder / lock.NAME).open("rb") as file:
            found = fcntl.fcntl(file, fcntl.F_OFD_GETLK, _RANGE.pack(fcntl.F_WRLCK, 0, 0, len(OutageCause), 0))
            kind, _, start, length, _ = _RANGE.unpack(found)
            if kind == fcntl.F_RDLCK and length == 1:
                return list(OutageCause)[start]
    return None
