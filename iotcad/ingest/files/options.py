"""What a user can settle when a file leaves it open. Light to import."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    timezone: str | None = None  # of times that state none: an IANA name, an offset or "local"; None: UTC
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    time_format: str | None = None  # for strptime, or the unit of a number: s, ms, us, ns, excel
    start: str | None = None  # for a file whose times are elapsed, or have no date: when it begins
    keep: tuple[str, ...] = ()  # patterns of columns that are sensors, whatever they look like
    drop: tuple[str, ...] = ()  # patterns of columns or sensors to leave out
    prefix: str = ""  # before each sensor's name; {file} stands for the file's name
