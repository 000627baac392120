"""Bytes to text."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import IO, NamedTuple

from iotcad.errors import IotcadError

SNIFF = 1 << 16  # bytes
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SCRIPTS = {  # the bytes of each code page's everyday characters; where several fit, the earlier is the likelier
    "cp949": rb"(?:[\xb0-\xc8][\xa1-\xfe]){2,}|\xa1[\xc6\xc9]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp1251": rb"[\xc0-\xff\xa8\xb8\xb0\xb9\xb3\xba\xbf]",
    "cp932": rb"[\x81-\x9f][\x40-\xfc]|[\xa1-\xdf]",
}
_guessed_encodings: ContextVar[set[str]] = ContextVar("guessed encodings")


class Text(NamedTuple):
    stream: IO[str]  # every kind of line end reads as \n
    head: str
    encoding: str
    guessed: Callable[[], str | None]  # once it is read: the code page that was assumed, if any


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """A file that two programs wrote to can be UTF-8 with a Windows degree sign far down."""
    assert isinstance(error, UnicodeDecodeError)
    _guessed_encodings.get().add("cp1252")
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("iotcad.western", _as_western)


@contextmanager
def decode(stream: IO[bytes], head: bytes, name: str, encoding: str | None) -> Iterator[Text]:
    known = next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), None) or encoding or _unicode(head)
    chosen = known or _code_page(head)
    guesses = set() if known else {chosen}
    errors = "strict" if encoding else "iotcad.western" if chosen.startswith("utf-8") else "replace"
    token = _guessed_encodings.set(guesses)
    text = io.TextIOWrapper(stream, chosen, errors)
    try:
        start = head.decode(chosen, "replace").replace("\r", "\n")
        if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
            raise IotcadError(f"{name}: it is not text; ask the logger's software for CSV")
        yield Text(text, start, chosen.removesuffix("-sig").upper(), lambda: min(guesses, default=None))
    except UnicodeError:
        raise IotcadError(f"{name}: it is not {chosen} text; give another --encoding") from None
    finally:
        _guessed_encodings.reset(token)
        text.detach()


def _unicode(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        mostly_utf8 = re.search(rb"[\xc2\xc3][\xa0-\xbf]", head) and head.decode(errors="replace").count("\ufffd") < 3
        return "utf-8" if mostly_utf8 else None
    return "utf-8"


def _code_page(head: bytes) -> str:
    """A guess, which touches only names and units. Western accents come one or two at a time; other scripts in runs."""
    high = len(re.findall(rb"[\x80-\xff]", head))
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}|\xa1[\xe3\xe6]|\x81[\x8b\x8e]", head):
        for page, usual in _SCRIPTS.items():
            if len(re.findall(rb"[\x80-\xff]", re.sub(usual, b"", head))) <= high / 50:
                return page
    for degree, page in ((b"\xa1", "mac-roman"), (b"\xf8", "cp850")):
        if re.search(degree + rb"[CF]\b", head):
            return page
    return "cp1252"
