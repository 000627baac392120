"""Dates and times as people and programs spell them. Wall times are seconds since 1970 as if the clock showed UTC."""

import math
import re
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from iotcad.ingest.files.times.zones import EPOCH, stated_offset
from iotcad.ingest.files.words import unaccented

DAY = 86400
LONGEST = 100  # characters

# English, German, French, Spanish, Italian, Portuguese, Dutch and Scandinavian; three letters or more are enough.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_HALVES = {"上午": "a", "午前": "a", "오전": "a", "下午": "p", "午後": "p", "오후": "p"}

_GAP = r"(?:\s*[-/.,年月년월]\s*|\s+(?:de\s+|of\s+)?|(?<=\d)(?=[a-z]{3})|(?<=[a-z]{3})(?=\d))"
_PART = r"(\d{1,4}|[a-z]{3,10}\.?)(?:st|nd|rd|th)?"
_DATE = re.compile(rf"{_PART}({_GAP}){_PART}{_GAP}(\d{{4}}|\d\d?)(?![\d]|:\d\d(?::\d\d)?$)[日일.]?(.*)")
_WEEKDAY = re.compile(r"^[a-z]{2,10}\.?,?\s+")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)((?:[t _-].*)|\d\d|\d{4}|\d{6})?")
_CLOCK = re.compile(
    r"(?:([ap])m\s*)?(\d\d?)(?:(?:[:.h时時-]\s?(?=\d)|(?=\d\d))(\d\d?)(?:(?:[:.m分-]|(?=\d\d))(\d\d?)(?:([.,:])(\d+))?)?)?"
    r"(?:\s*(?:uhr|h|[s分秒])(?![a-z]))?\s*(?:([ap])(?:\.?\s?m\.?)?(?![a-z]))?\s*(.*)"
)
_YEAR_LAST = re.compile(r"(.*[a-z]{3}\s+\d\d?)\s+(\d\d?:\d\d.*?)\s+(\d{4})")  # Mon Jan 1 10:00:00 UTC 2024
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d[\d:.]*(?:\s*[ap]m)?)[\s,]+(.*\d.*)")
ISO = re.compile(r"([0-9]{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)(Z|[+-]\d\d:?\d\d)?", re.ASCII)


class Date(NamedTuple):
    """Three numbers whose order may still be open."""

    parts: tuple[int, int, int]
    orders: tuple[str, ...]  # those that its spelling allows, of "dmy", "mdy" and "ymd"
    dotted: bool = False

    def days(self, order: str | None) -> int | None:
        """Since 1970; None if there is no such date."""
        order = self.orders[0] if len(self.orders) == 1 else order
        if order not in self.orders:
            return None
        year, month, day = (self.parts[order.index(letter)] for letter in "ymd")
        try:
            return (date(year + (0 if year > 99 else 2000 if year < 70 else 1900), month, day) - EPOCH.date()).days
        except ValueError:
            return None


class Time(NamedTuple):
    seconds: float
    offset: float  # seconds east of UTC; NaN if none is stated, and infinite if the zone is not understood


UNREADABLE = Time(math.nan, math.nan)


def split(cell: str) -> tuple[Date, str] | None:
    """The date, and the text of the time of day."""
    text = _plain(cell)
    if found := _YEAR_LAST.fullmatch(text):
        text = f"{found[1]} {found[3]} {found[2]}"
    elif found := _CLOCK_FIRST.fullmatch(text):
        text = f"{found[2]} {found[1]}"
    if found := _COMPACT.fullmatch(text):
        day, rest = Date((int(found[1]), int(found[2]), int(found[3])), ("ymd",)), found[4] or ""
    elif spelled := _spelled(text) or _spelled(_WEEKDAY.sub("", text)):
        day, rest = spelled
    else:
        return None
    return day, rest.lstrip(" ,;t_@:-").removeprefix("at ").removeprefix("um ").removeprefix("a ")


def _spelled(text: str) -> tuple[Date, str] | None:
    found = _DATE.fullmatch(text)
    day = found and _date(*found.groups()[:4])
    return (day, found[5]) if found and day else None


@lru_cache(4096)
def _date(first: str, gap: str, second: str, third: str) -> Date | None:
    if first.isdigit() and second.isdigit():
        orders = ("ymd",) if len(first) == 4 else ("dmy", "mdy") if len(third) == 4 else ("dmy", "mdy", "ymd")
        if len(first) == 3 or len(second) > 2 or (len(first) < 4 and (len(third) == 1 or not gap.strip(" ,"))):
            return None
        return Date((int(first), int(second), int(third)), orders, "." in gap)
    if second.isdigit() and (month := _MONTHS.get(first.rstrip("."))):
        return Date((month, int(second), int(third)), ("mdy",))
    if first.isdigit() and (month := _MONTHS.get(second.rstrip("."))):
        return Date((int(first), month, int(third)), ("ymd",) if len(first) == 4 else ("dmy",))
    return None


@lru_cache(1 << 12)
def clock(cell: str) -> Time:
    """A time of day, as seconds since midnight."""
    found = _CLOCK.fullmatch(_plain(cell))
    if not found:
        return UNREADABLE
    before, hours, minutes, seconds, mark, digits, after, zone = found.groups()
    hour, minute, second = int(hours), int(minutes or 0), int(seconds or 0)
    fraction = 0.0 if not digits else int(digits) / 1000 if mark == ":" and len(digits) < 4 else float(f"0.{digits}")
    if (half := before or after) and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    total, offset = hour * 3600 + minute * 60 + second + fraction, stated_offset(zone)
    return UNREADABLE if minute > 59 or second > 60 or total > DAY or offset is None else Time(total, offset)


def stamp(cell: str, order: str | None = None) -> Time:
    """A date, with or without a time of day, as a wall time."""
    if ISO.fullmatch(cell):
        try:
            return _of(datetime.fromisoformat(cell))
        except ValueError:
            pass  # 24:00 and leap seconds are parsed below
    found = split(cell)
    days = found[0].days(order) if found else None
    if found is None or days is None:
        return UNREADABLE
    seconds, offset = clock(found[1]) if found[1] else (0.0, math.nan)
    return Time(days * DAY + seconds, offset)


def formatted(cell: str, pattern: str) -> Time:
    try:
        return _of(datetime.strptime(cell.strip(), pattern))
    except (ValueError, re.error):
        return UNREADABLE


def is_stamp(cell: str) -> bool:
    found = split(cell)
    return found is not None and any(not math.isnan(stamp(cell, order).seconds) for order in found[0].orders)


def is_clock(cell: str) -> bool:
    return ":" in cell and not math.isnan(clock(cell).seconds)


def is_time(cell: str, pattern: str | None = None) -> bool:
    if pattern and "%" in pattern and not math.isnan(formatted(cell, pattern).seconds):
        return True
    return is_stamp(cell) or is_clock(cell)


def _of(moment: datetime) -> Time:
    if moment.tzinfo is None:
        return Time((moment - EPOCH).total_seconds(), math.nan)
    offset = moment.utcoffset().total_seconds()  # type: ignore[union-attr]
    return Time(moment.timestamp() + offset, offset)


def _plain(cell: str) -> str:
    if len(cell) > LONGEST:
        return ""
    if not cell.isascii():
        cell = unaccented(cell).replace("−", "-").replace("\u200e", "")
        for word, half in _HALVES.items():
            cell = cell.replace(word, f" {half}m")
    return cell.strip().lstrip("'=[").strip('"').removesuffix("]").lower()
