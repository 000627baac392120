"""The time that a message states. Each message stands alone, so a spelling that needs context is refused."""

import re
import time
from datetime import datetime, tzinfo
from functools import lru_cache

from iotcad.ingest.payloads import roles
from iotcad.ingest.payloads.values import Rejected, number

DATED = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[T ]\d\d?:")
_YEAR_FIRST = re.compile(r"^(\d{4})[/.](\d\d)[/.](\d\d)")
_DOTTED = re.compile(r"^(\d\d)\.(\d\d)\.(\d{4})")  # with dots the day always comes first
SMALLEST_CLOCK = 2e7  # a smaller number is neither a count since 1970 nor a date such as 20240301
_LATEST = 1e11  # seconds: the year 5138, but only 1973 in milliseconds
_NEAR = 2 * 86400.0  # seconds from now, within which a count since 1970 is a time under any name
_UNSET = re.compile(r"(?:\d\d[./]\d\d[./])?(?:19\d\d|200\d)\D")  # the years in which clocks start
_COMPACT = re.compile(r"20\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d{4}|\d{6})?")  # as in 20240301120000
_ONLY_A_TIME = re.compile(r"(?:.* )?(?:time ?stamp|unix ?time|epoch ?time|last seen|lastseen|datetime)(?: .*)?")
_TIME_NAME = re.compile(
    r"(?:.* )?(?:\w*(?:time|date|stamp)|ts|tst|t|dt|at|when|now|utc\w*|\w*utc|epoch|unix|clock|rtc|sunrise|sunset"
    r"|\w*(?:seen|updated?|created|changed|modified|received|sent|since|boot|expires?|reset))"
    r"(?: (?:[mun]?s|sec|secs|seconds|millis|iso|gmt|local))?"
)
_METRIC_OF_TIME = re.compile(r"_(?:time(?:stamp)?_seconds|created)\.")  # of Prometheus, before its labels
_DURATION = re.compile(r"(?:.* )?(?:up|run|on|off|idle|cpu|busy|elapsed|total|life|operating|wait|io) ?time(?: .*)?")


def is_time(value: object) -> bool:
    """Whether it is a date with a time of day, or a count since 1970 that falls between 2001 and 2096."""
    if isinstance(value, str) and DATED.match(value):
        return True
    return 1e9 <= epoch(number(value) or 0) < 4e9


def is_set(value: object) -> bool:
    """Whether it is a time from a clock that has been set."""
    return is_time(value) and not (isinstance(value, str) and _UNSET.match(value))


def is_clock(key: str, value: float, now: float) -> bool:
    """Whether a field holds a time and no reading: by its name, by its name and value, or by being close to now."""
    name = _own_name(key)
    if _ONLY_A_TIME.fullmatch(name):
        return True
    if not SMALLEST_CLOCK < value < 4e18:
        return False
    if abs(epoch(value) - now) < _NEAR:
        return True
    return (may_be_clock(key) or _METRIC_OF_TIME.search(key) is not None) and (
        is_time(value) or _COMPACT.fullmatch(f"{value:.0f}") is not None
    )


def may_be_clock(key: str) -> bool:
    """Whether the field's name would suit a point in time. Names of durations, such as `uptime`, do not."""
    name = _own_name(key)
    return bool(_TIME_NAME.fullmatch(name) or _ONLY_A_TIME.fullmatch(name)) and not _DURATION.fullmatch(name)


@lru_cache(1024)
def _own_name(key: str) -> str:
    """The words of the last part of a field's path or topic."""
    return " ".join(roles.words(re.split("[./]", key[-100:])[-1]))


def epoch(count: float) -> float:
    """Seconds from seconds, milliseconds, microseconds or nanoseconds since 1970."""
    return next((count / unit for unit in (1, 1e3, 1e6) if count / unit < _LATEST), count / 1e9)


def parse(value: object, pattern: str | None = None, zone: tzinfo | None = None) -> float:
    """A time without an offset is in `zone`, or else in this machine's."""
    text = str(value).strip()
    try:
        if pattern:
            moment = datetime.strptime(text, pattern)
        elif re.fullmatch(r"\d{1,19}(\.\d+)?", text):
            return epoch(float(text))
        else:
            text = _DOTTED.sub(r"\3-\2-\1", _YEAR_FIRST.sub(r"\1-\2-\3", text.replace(" UTC", "Z")))
            moment = datetime.fromisoformat(text)
        if moment.tzinfo:
            return moment.timestamp()
        # The hour that autumn repeats: a live message is from the pass that is nearer to now.
        now = time.time()
        return min((moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)), key=lambda t: abs(t - now))
    except (ValueError, OverflowError, OSError, re.error):
        raise Rejected("a time that cannot be read (set time_format)") from None
