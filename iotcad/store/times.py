"""Times as the log shows them."""

from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST = -2_208_988_800.0  # 1900; a time outside these bounds comes from a broken clock or a wrong unit
LATEST = 7_258_118_400.0  # 2200
DAY_MS = 86_400_000


def ms(seconds: float) -> int:
    return round(seconds * 1000)


def moment(seconds: float) -> datetime:
    return EPOCH + timedelta(milliseconds=ms(seconds))


def iso(seconds: float) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are any."""
    when = moment(seconds)
    return when.isoformat(timespec="milliseconds" if when.microsecond else "seconds").replace("+00:00", "Z")


def iso_or_none(seconds: float | None) -> str | None:
    return None if seconds is None else iso(seconds)


def duration(seconds: float) -> str:
    """A length of time in its two largest units, such as `3 h 20 min`."""
    whole = max(0, round(seconds))
    for size, unit, smaller, smaller_unit in ((86400, "d", 3600, "h"), (3600, "h", 60, "min"), (60, "min", 1, "s")):
        if whole >= size:
            rest = whole % size // smaller
            return f"{whole // size} {unit}" + (f" {rest} {smaller_unit}" if rest and whole < 10 * size else "")
    return f"{seconds:.1f} s" if 0 < seconds < 1 else f"{whole} s"
