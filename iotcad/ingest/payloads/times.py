"""The time that a message states. Each message stands alone, so a spelling that needs context is refused."""

import re
import time
from datetime import datetime, tzinfo

from iotcad.ingest.payloads.values import Rejected, number

DATED = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[T ]\d\d?:")
_YEAR_FIRST = re.compile(r"^(\d{4})[/.](\d\d)[/.](\d\d)")
_DOTTED = re.compile(r"^(\d\d)\.(\d\d)\.(\d{4})")  # with dots the day always comes first
_LATEST = 1e11  # seconds: the year 5138, but only 1973 in milliseconds


def is_time(value: object) -> bool:
    """Whether it is a date with a time of day, or a count since 1970 that falls between 2001 and 2096."""
    if isinstance(value, str) and DATED.match(value):
        return True
    return 1e9 <= epoch(number(value) or 0) < 4e9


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
