"""Takes off what surrounds the readings of a line: colour codes, frame bytes, a logger's prefix, a checksum."""

import re
from typing import NamedTuple

from iotcad.ingest.payloads.values import number

_ESCAPES = rb"(?:\x1b\[[0-9;?]{0,40}[A-Za-z]){1,9}+"
_INVISIBLE = re.compile(
    rb"(?<!\d)%b|%b(?![\d.])" % (_ESCAPES, _ESCAPES)  # colours, but not so as to join two numbers
    + rb"|^[\x02\x03]++|(?<![\x02\x03])[\x02\x03]++$"  # STX and ETX around a frame
    + rb"|^Checksum\t.*"  # the byte that ends a VE.Direct block, which can have any value
)

_LEVEL = r"(?:TRACE|VERBOSE|DEBUG|INFO|NOTICE|WARN(?:ING)?|ERROR)"
_PREFIX = re.compile(
    rf"""(?: (?P<time>\d{{4}}-\d\d-\d\d[T\ ]\d\d:\d\d:\d\d(?:[.,]\d{{1,9}})?(?:Z|[+-]\d\d:?\d\d)?):?\ ++
           | (?:[A-Z][a-z]{{2}}\ ++\d\d?\ )?\d\d:\d\d:\d\d(?:[.,]\d{{1,9}})?:?\ ++(?:[\w.-]++\ (?=[\w.-]++\[\d++\]:))?
           | \d{{1,10}}\ ++(?=\[|{_LEVEL}\b)                              # uptime
         )?
         (?P<marks>(?: [EWIDV]\ \([\d:.]{{1,20}}\)\ ++(?P<idf>(?=[\w.-]++:))?  # ESP-IDF
           | \[[^\[\]"{{}}]{{1,60}}\]:?\ *+                               # [INFO], [  12.5], [main.cpp:20]
           | <\w{{1,8}}>\ *+                                              # Zephyr's <inf>
           | (?:-\ [\w.]++\ )?(?:[-|]\ )?{_LEVEL}(?::|\ )\ *+(?:[-|]\ ++)?
           | -?>\ *+                                                      # the Arduino IDE's clock, Teleplot
         ){{0,6}}+)
         (?:(?P<tag>[A-Za-z_][\w./-]{{0,60}}+)(?:\(\)|\[\d++\])?:\ *+)?""",
    re.VERBOSE,
)
_STARTS_PREFIX = re.compile(rf"[\[<>]|[EWIDV] \(|{_LEVEL}|\d[\d-]{{0,9}}+[ T:]|[A-Z][a-z]{{2}} [ \d]?\d \d\d:")
_BRACKETED = re.compile(r"\[ *([A-Za-z][\w /-]*?) *\]")
_LABELLED = re.compile(r"[^\W\d][^,;\t|]*?[=:]|\{")
_TELEINFO = re.compile(r"([A-Z][A-Z0-9+-]{3,7}[ \t][0-9]{1,12})([ \t])([!-_])")


class Line(NamedTuple):
    text: str
    tag: str = ""  # the part of the program that logged it
    time: str = ""


def visible(line: bytes) -> bytes:
    return _INVISIBLE.sub(b"", line).strip(b" ")


def without_prefix(text: str) -> Line | None:
    """None if the line has no logger's prefix. A time before bare numbers is a column, and no prefix."""
    found = _STARTS_PREFIX.match(text) and _PREFIX.match(text)
    if not found:
        return None
    rest, tag = text[found.end() :], found["tag"] or ""
    if tag and (number(rest) is not None or not (_LABELLED.match(rest) or found["idf"] is not None)):
        rest, tag = text[found.start("tag") :], ""  # the label of a number
    if not rest or rest == text or not (_LABELLED.match(rest) or _is_plain_prefix(found["marks"], rest)):
        return None
    if not tag:
        names = [name for name in _BRACKETED.findall(found["marks"]) if not _is_level(name)]
        tag = ".".join(names)
    return Line(rest, tag, found["time"] or "")


def without_checksum(text: str) -> str:
    """A Teleinfo line, `NAME VALUE C`, without its last character if that is the right sum in either of its modes."""
    if found := _TELEINFO.fullmatch(text):
        total = sum(found[1].encode())
        if ord(found[3]) - 0x20 in (total % 64, (total + ord(found[2])) % 64):
            return found[1]
    return text


def _is_plain_prefix(marks: str, rest: str) -> bool:
    """`ERROR: 5` is a labelled number, and `[1, 2],` or `> 100` are no log lines."""
    marked = re.search(r"[\])>] |->", marks) or (marks and rest[0].isalpha())
    return bool(marked) and marks != "> " and rest[0] not in ",;]"


def _is_level(word: str) -> bool:
    return len(word) == 1 or re.fullmatch(rf"{_LEVEL}|INF|DBG|WRN|ERR", word, re.IGNORECASE) is not None
