"""Follows a file that a logger appends to, through rotation, truncation and restarts."""

import os
import re
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from pydantic import Field

from iotcad.ingest.driver import Driver, Duration, FilePath, Sink

CHUNK = 131_072  # bytes read at once; twice the longest line
MARK = 256  # bytes before the cursor that must be unchanged for this to be the same file

_LINE_END = re.compile(rb"[\r\n]+")


class File(Driver):
    path: FilePath
    interval: Duration = Field(0.2, gt=0)

    def run(self, sink: Sink) -> None:
        file = _open(self._unfinished(sink) or self._candidates()[-1])
        try:
            with sink.catching_up():  # what was written while nobody followed is history
                file = self._advance(file, sink)
            sink.connected()
            while sink.wait(self.interval):
                file = self._advance(file, sink)
        finally:
            file.close()

    def _advance(self, file: BinaryIO, sink: Sink) -> BinaryIO:
        """Read to the end of this file and of those that came after it. Returns the one to go on with."""
        while True:
            successor = self._successor(file)  # asked first, so that the last rows of the old file are read
            with ExitStack() as backlog:
                rest = self._read(file, sink, backlog)
            if not successor or not sink.wait():
                return file
            if rest.strip() and not _continues(successor, sink):
                sink.reject("a row that was never finished", rest)
            file.close()
            file = _open(successor)

    def _candidates(self) -> list[Path]:
        """The file itself, or those that a * in its name matches, the last written last."""
        found = self.path.parent.glob(self.path.name) if "*" in self.path.name else ()
        return sorted(found, key=lambda path: (path.stat().st_mtime_ns, path.name)) or [self.path]

    def _successor(self, file: BinaryIO) -> Path | None:
        """Not while the new file is empty: its writer may still hold the old one."""
        own = os.fstat(file.fileno())
        try:
            found = [(path, path.stat()) for path in self._candidates()]
        except FileNotFoundError:
            return None
        if "*" in self.path.name:
            turn = own.st_mtime_ns, Path(file.name).name
            found = [(path, stat) for path, stat in found if (stat.st_mtime_ns, path.name) > turn]
        return next((path for path, stat in found if stat.st_size and not os.path.samestat(stat, own)), None)

    def _unfinished(self, sink: Sink) -> Path | None:
        """The file that the cursor is in, even if it was renamed within its folder while nobody followed."""
        if sink.cursor and sink.cursor["path"] == str(self.path):
            for entry in list(os.scandir(self.path.parent)):
                if entry.is_file() and entry.stat().st_ino == sink.cursor["inode"] and _continues(Path(entry), sink):
                    return Path(entry)
        return None

    def _read(self, file: BinaryIO, sink: Sink, backlog: ExitStack) -> bytes:
        """Hand over each whole line past the cursor, with the cursor that follows it. Returns what is left.

        After a wait for the log, the lines are history until `backlog` is closed.
        """
        place = {"path": str(self.path), "inode": os.fstat(file.fileno()).st_ino}
        while sink.wait():
            offset = _resume(file, sink)
            base = max(0, offset - MARK)
            chunk = os.pread(file.fileno(), CHUNK + offset - base, base)
            if offset == 0 and chunk.startswith((b"\xff\xfe", b"\xfe\xff")):
                raise OSError(f"{file.name} is UTF-16, which cannot be followed; `iotcad import` reads it")
            start = offset - base
            whole = max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
            if whole <= start and len(chunk) - start < CHUNK:
                return chunk[start:]
            for end in [found.end() for found in _LINE_END.finditer(chunk, start)] or [len(chunk)]:
                cursor = place | {"offset": base + end, "mark": zlib.crc32(chunk[max(0, end - MARK) : end])}
                begins_a_line = base + start == 0 or chunk[start - 1] in b"\r\n"
                line, start = chunk[start:end], end
                if sink.wait_for_log():
                    backlog.enter_context(sink.catching_up())
                if not sink.wait():
                    break
                if begins_a_line and line.strip() and end <= whole:
                    sink.message(line, own_time=True, cursor=cursor)
                    continue
                if begins_a_line and line.strip():
                    sink.reject("a line that is too long", line)
                sink.values({}, cursor=cursor)
        return b""


def _open(path: Path) -> BinaryIO:
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is not a regular file")
    return path.open("rb", buffering=0)


def _continues(path: Path, sink: Sink) -> bool:
    with _open(path) as file:
        return _resume(file, sink) > 0


def _resume(file: BinaryIO, sink: Sink) -> int:
    """The offset to read from. A checksum detects truncation, even if the file has grown past the cursor again."""
    offset = sink.cursor["offset"] if sink.cursor else 0
    before = os.pread(file.fileno(), min(MARK, offset), max(0, offset - MARK))
    return offset if offset and zlib.crc32(before) == sink.cursor["mark"] else 0
