"""What every format yields, and what a single value means."""

import math
import re
from typing import NamedTuple

MAX_FIELDS = 5000  # in one record
MAX_RECORDS = 10_000  # in one message; InfluxDB's clients send 1,000 to 5,000 lines at once
MAX_MESSAGE_FIELDS = 50_000  # with the two above, a parsed message takes about 20 MB at worst
TOO_MUCH = f"a message of over {MAX_RECORDS} records or {MAX_MESSAGE_FIELDS} fields"


class Rejected(Exception):
    """The only error that a parser raises. Its text is one of a few fixed reasons."""


class Record(NamedTuple):
    fields: dict[str, object]
    time: float | None = None  # only where the format itself has a place for one


_WORDS = (
    dict.fromkeys(["on", "true", "yes", "open", "high"], 1.0)
    | dict.fromkeys(["off", "false", "no", "closed", "low"], 0.0)
    | dict.fromkeys(["", "-", "--", "unknown", "unavailable", "null", "none", "n/a", "na"], math.nan)
    | dict.fromkeys(["nan", "-nan", "inf", "+inf", "-inf", "infinity", "-infinity", "ovf"], math.nan)
)
# Only known units may follow a number: "2Booting" is half a line, and "3 errors" is not a reading.
UNIT = r"(?:[°º*]\s?[CF]?|deg[CF]?|[CFK]|%(?:\s?[rR]H)?|[hkM]?Pa|m?bar|psi|pp[mb]|lu?x|[mk]?(?:V|A|Wh?)|Hz|dB[Am]?|[cmk]?m|rpm)"  # noqa: E501
_NUMBER = re.compile(rf"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s?{UNIT}?", re.ASCII)
_GROUPED = re.compile(
    r"([-+]?\d{1,3}([., \xa0'])\d{3}(?:\2\d{3})*)(?!\2)[.,](\d+)"
)  # with both marks, neither is in doubt
_LONGEST = 400  # characters; 1e308 written out in full still fits


def number(value: object) -> float | None:
    """The value as a number; NaN if it says that there is no reading; None if it is other text."""
    if isinstance(value, str):
        text = value.strip()
        found = _NUMBER.fullmatch(text) if len(text) < _LONGEST else None
        return float(found[1]) if found else _WORDS.get(text.lower())
    if value is None:
        return math.nan
    try:
        return float(value)  # type: ignore[arg-type]
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return None


def with_point(text: str) -> str:
    """`21,4` as `21.4` and `1.021,6` as `1021.6`, for places where a comma cannot be a separator."""
    if grouped := _GROUPED.fullmatch(text.strip()):
        return re.sub(r"[^-+\d]", "", grouped[1]) + "." + grouped[3]
    return text.replace(",", ".") if re.fullmatch(r"\s*[-+]?\d+,\d+(?:[eE][-+]?\d+)?\s*", text) else text
