"""Small conversions between text and values, for every layer."""

import fnmatch
import math
import re
from collections.abc import Iterable, Sequence

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LENGTH_PART = r"(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*"
_SECONDS = {
    name: seconds
    for seconds, names in {
        0.001: "ms msec millisecond milliseconds",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
        7 * 86400: "w week weeks",
        365 * 86400: "y year years",
    }.items()
    for name in names.split()
}


def literal(text: str) -> str:
    """The text with its control characters spelled out, so that it cannot drive a terminal. Line feeds stay."""
    return _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)


def one_line(text: str) -> str:
    """The text with every unprintable character spelled out, line feeds too."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """Such as `a, b, c and 12 more`."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def figure(value: float, digits: int = 7) -> str:
    """A number to so many significant digits. It keeps all digits before the point, and seldom needs an exponent."""
    if not 1e-9 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").removesuffix(".") if decimals else text


def reading_text(value: float) -> str:
    """A reading to seven digits, which hide the noise of single precision. A large one keeps three decimals."""
    whole_digits = len(f"{abs(value):.0f}")
    return figure(value, max(7, min(whole_digits + 3, 15)) if 1e4 <= abs(value) < 1e15 else 7)


def how_sure(confidence: float | None) -> str | None:
    """Such as `96 % sure`. No verdict is certain, so it never says 100 %."""
    if confidence is None or not math.isfinite(confidence):
        return None
    return f"{min(round(confidence * 100), 99)} % sure"


def verdict_heading(kind: str, fault: str | None, confidence: float | None) -> str:
    """Such as `SDA, drift, 96 % sure`."""
    return ", ".join(filter(None, (kind, fault, how_sure(confidence))))


def seconds_in(text: str) -> float | None:
    """The length of time in `100ms`, `1h30m` or `2 days`; None for any other text."""
    text = text.strip().lower()
    parts = re.findall(_LENGTH_PART, text) if len(text) < 60 and re.fullmatch(f"(?:{_LENGTH_PART})+", text) else []
    if not parts or any(unit not in _SECONDS for _, unit in parts):
        return None
    return round(sum(float(count) * _SECONDS[unit] for count, unit in parts), 9)


def wildcards(patterns: Iterable[str]) -> re.Pattern[str]:
    """Matches any of the patterns, in any case. Only * is special: brackets and question marks are common in names."""
    escaped = (re.sub(r"([\[?])", r"[\1]", pattern) for pattern in patterns)
    return re.compile("|".join(map(fnmatch.translate, escaped)) or "(?!)", re.IGNORECASE)
