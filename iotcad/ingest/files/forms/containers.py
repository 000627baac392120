"""Tells a file's form by its first bytes, never by its name, and unpacks it.

A form is a module, listed in BINARY_FORMS or TEXT_FORMS, with:

- `SUFFIXES`, by which its files are picked out of an archive;
- `matches(head)`, which is given the file's first bytes, or its first text;
- `table(source, name, options)`, which is given the binary stream, or the decoded `Text`.
"""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, Any

from iotcad.errors import IotcadError
from iotcad.ingest.files.forms import delimited, jsonfile, lvm, parquet, recorder, workbook
from iotcad.ingest.files.forms.text import SNIFF, decode
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.table import Table

BINARY_FORMS = (parquet, recorder)
TEXT_FORMS = (jsonfile, lvm, delimited)  # the first that matches reads the file
MAX_DEPTH = 3  # of archives within archives
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls) or one with a password; save it as .xlsx or CSV",
    b"%PDF": "a PDF; ask the logger's software for CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"Rar!": "a RAR archive; unpack it first",
}
_MEMBERS = {".xlsx", ".gz"}.union(*(form.SUFFIXES for form in (*BINARY_FORMS, *TEXT_FORMS)))
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)


def tables(stream: IO[bytes], name: str, options: Options, depth: int = 0) -> Iterator[Table]:
    """The tables in a seekable stream. Whoever takes one closes it."""
    try:
        head = stream.read(SNIFF)
        stream.seek(0)
        codec = next((module for magic, module in _COMPRESSED.items() if head.startswith(magic)), None)
        archive = head.startswith(b"PK\x03\x04")
        if (codec or archive) and depth >= MAX_DEPTH:
            raise IotcadError(f"{name}: it is packed more than {MAX_DEPTH} times over; unpack it first")
        if codec:
            with codec.open(stream) as inner:
                yield from tables(inner, name, options, depth + 1)
        elif archive:
            yield from _archive(stream, name, options, depth)
        elif form := next((form for form in BINARY_FORMS if form.matches(head)), None):
            yield form.table(stream, name, options)
        else:
            yield _text(stream, head, name, options)
    except _DAMAGE as error:
        raise IotcadError(f"{name}: it is damaged or cut short ({error})") from None
    except OSError as error:
        if error.errno:
            raise
        raise IotcadError(f"{name}: it is damaged ({error})") from None


def _archive(stream: IO[bytes], name: str, options: Options, depth: int) -> Iterator[Table]:
    try:
        archive = zipfile.ZipFile(stream)
    except (ValueError, NotImplementedError, OSError) as error:
        raise zipfile.BadZipFile(error) from None
    if any(member.startswith("xl/") for member in archive.namelist()):
        yield from workbook.tables(stream, archive, name, options)
        return
    paths = {member: PurePosixPath(member) for member in sorted(archive.namelist())}
    members = [each for each, path in paths.items() if path.suffix.lower() in _MEMBERS and path.name[0] != "."]
    members = members or [each for each, path in paths.items() if path.suffix.lower() == ".db"]
    if not members:
        what = "an OpenDocument file; save it as .xlsx or CSV" if "mimetype" in paths else "an archive without tables"
        raise IotcadError(f"{name}: it is {what}")
    for member in members:
        try:
            inner = archive.open(member)
        except (RuntimeError, ValueError, OSError):
            raise IotcadError(f"{name}: {member} has a password or cannot be unpacked; unpack it first") from None
        with inner:
            yield from tables(inner, f"{name}/{member}", options, depth + 1)


def _text(stream: IO[bytes], head: bytes, name: str, options: Options) -> Table:
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise IotcadError(f"{name}: it is {what}")
    if head[257:263] in (b"ustar\0", b"ustar "):
        raise IotcadError(f"{name}: it is a tar archive; unpack it first")
    with decode(stream, head, name, options.encoding) as text:
        if re.match(r"\s*<(\?xml|!doctype|html|table)", text.head, re.IGNORECASE):
            raise IotcadError(f"{name}: it is a web page or XML, not a table; save or download it as CSV")
        table = next(form for form in TEXT_FORMS if form.matches(text.head)).table(text, name, options)
        table.report.form += f", {text.encoding}"
        if text.guessed():
            table.report.assume(f"the text is not UTF-8; read as {text.guessed()} (--encoding)")
        return table
