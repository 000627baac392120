"""Follows a file that a logger appends to, through rotation, truncation and restarts."""

import os
import re
import zlib
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import BinaryIO

from pydantic import Field

from iotcad.ingest.driver import Driver, Duration, FilePath, Sink

CHUNK = 131_072  # bytes read at once; twice the longest line
MARK = 256  # bytes before the cursor that must be unchanged for this to be the same file

_LINE = re.compile(rb"[^\r\n]*+[\r\n]++")


class File(Driver):
    path: FilePath
    interval: Duration = Field(0.2, gt=0)

    def run(self, sink: Sink) -> None:
        # What was written while nobody followed is history. A file that has only just appeared is news.
        backlog: AbstractContextManager[None] = nullcontext() if sink.retrying else sink.catching_up()
        while sink.wait():
            path = self._unfinished(sink) or self._newest()
            with path.open("rb", buffering=0) as file:
                sink.connected()
                with backlog:
                    _read(file, _resume(file, sink), sink)
                backlog = nullcontext()
                while sink.wait(self.interval):
                    replaced = self._replaced(file)  # asked first, so that the last rows of the old file are read
                    offset = _read(file, _resume(file, sink), sink)
                    if replaced:
                        if rest := os.pread(file.fileno(), MARK, offset).strip():
                            sink.reject("a row that was never finished", rest)
                        sink.values({}, cursor={})
                        break

    def _newest(self) -> Path:
        """The file itself, or the one last written of those that a * in its name matches."""
        found = list(self.path.parent.glob(self.path.name)) if "*" in self.path.name else []
        path = max(found, key=lambda each: (each.stat().st_mtime_ns, each.name), default=self.path)
        if path.exists() and not path.is_file():
            raise OSError(f"{path} is not a regular file")
        return path

    def _replaced(self, file: BinaryIO) -> bool:
        """Not while the new file is empty: its writer may still hold the old one."""
        try:
            new = self._newest().stat()
        except FileNotFoundError:
            return False
        return new.st_size > 0 and not os.path.samestat(new, os.fstat(file.fileno()))

    def _unfinished(self, sink: Sink) -> Path | None:
        """The file that the cursor is in, if it was rotated within its folder while nobody followed."""
        if cursor := sink.cursor:
            for path in self.path.parent.iterdir():
                if path.is_file() and path.stat().st_ino == cursor["inode"]:
                    with path.open("rb") as file:
                        return path if _mark(file, cursor["offset"]) == cursor["mark"] else None
        return None


def _mark(file: BinaryIO, offset: int) -> int:
    return zlib.crc32(os.pread(file.fileno(), min(MARK, offset), max(0, offset - MARK)))


def _resume(file: BinaryIO, sink: Sink) -> int:
    """Going by content, a truncated file is noticed even after it has grown back past the cursor."""
    cursor = sink.cursor
    return cursor["offset"] if cursor and _mark(file, cursor["offset"]) == cursor["mark"] else 0


def _read(file: BinaryIO, offset: int, sink: Sink) -> int:
    """Hand over each whole line after `offset`, with the cursor that follows it."""
    inode = os.fstat(file.fileno()).st_ino
    while sink.wait():
        base = max(0, offset - MARK)
        chunk = os.pread(file.fileno(), CHUNK + offset - base, base)
        if offset == 0 and chunk.startswith((b"\xff\xfe", b"\xfe\xff")):
            raise OSError(f"{file.name} is UTF-16, which cannot be followed; `iotcad import` reads it")
        end = offset - base
        while (line := _LINE.match(chunk, end)) and sink.wait():
            start, end = line.span()
            cursor = {"inode": inode, "offset": base + end, "mark": zlib.crc32(chunk[max(0, end - MARK) : end])}
            if line[0].strip() and (base + start == 0 or chunk[start - 1] in b"\r\n"):
                sink.message(line[0], own_time=True, cursor=cursor)
            else:  # blank, or the end of a line that was too long
                sink.values({}, cursor=cursor)
        if base + end > offset:
            offset = base + end
        elif len(chunk) - end == CHUNK and sink.wait():
            offset += CHUNK
            sink.reject("a line that is too long", chunk[end:])
            sink.values({}, cursor={"inode": inode, "offset": offset, "mark": zlib.crc32(chunk[-MARK:])})
        else:
            break
    return offset
