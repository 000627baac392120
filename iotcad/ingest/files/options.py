"""What a user can settle when a file leaves it open. Light to import."""

import io
from dataclasses import dataclass
from fnmatch import fnmatchcase

from iotcad.errors import UsageError

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    timezone: str | None = None  # of times that state none: an IANA name, an offset or "local"; None: UTC
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    time_column: str | None = None  # "none": the rows are a second apart
    time_format: str | None = None  # for strptime, or the unit of a number
    start: str | None = None  # for a file whose times are elapsed, or have no date: when it begins
    sensor_column: tuple[str, ...] = ()  # the columns that say whose reading a row is
    keep: tuple[str, ...] = ()  # patterns of columns that are sensors, whatever they look like
    drop: tuple[str, ...] = ()  # patterns of columns or sensors to leave out
    missing: tuple[float, ...] = ()  # numbers that stand for "no reading"
    prefix: str = ""  # before each sensor's name; {file} and {sheet} stand for their names

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal: expected . or , but got {self.decimal!r}")
        if self.separator is not None:
            mark = _SEPARATORS.get(self.separator.lower(), self.separator)
            if len(mark) != 1 or mark in '"\r\n':
                raise UsageError(f"--separator: expected one character, tab or space, but got {self.separator!r}")
            object.__setattr__(self, "separator", mark)
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, ValueError):
                raise UsageError(f"--encoding: {self.encoding!r} is unknown; try utf-8, cp1252 or cp1251") from None


def matches_any(name: str, patterns: tuple[str, ...]) -> bool:
    """In any letter case. Only * and ? are wildcards, since brackets are common in names."""
    return any(fnmatchcase(name.casefold(), each.strip().casefold().replace("[", "[[]")) for each in patterns)
