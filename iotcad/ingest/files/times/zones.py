"""Time zones: as files state them, and from a zone's wall times to UTC."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from iotcad.errors import UsageError

QUARTER = 900  # seconds; clocks change on a quarter of an hour
# Hours east of UTC. CST, IST and their like are left out: each is the name of several zones.
_ABBREVIATIONS = {
    name: hours * 3600.0
    for hours, names in {
        0: "z utc gmt ut wet",
        1: "cet mez west bst",
        2: "cest mesz eet sast",
        3: "eest msk",
        8: "awst hkt sgt",
        9: "jst kst",
        9.5: "acst",
        10: "aest",
        10.5: "acdt",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
        -3: "brt adt",
        -4: "edt",
        -5: "est cdt",
        -6: "mdt",
        -7: "mst pdt",
        -8: "pst akdt",
        -9: "akst",
        -10: "hst",
    }.items()
    for name in names.split()
}
_OFFSET = r"([+-])\s?(\d\d?)(?::?(\d\d))?(?!\d)"
EPOCH = datetime(1970, 1, 1)


@lru_cache(256)
def stated_offset(text: str) -> float | None:
    """For what follows a time, in lower case: NaN if nothing, infinity for an unknown zone, None if it is no zone."""
    if found := re.fullmatch(rf"\(?(?:utc|gmt)?\s*{_OFFSET}\)?(?:\s*[(\[a-z].*)?", text):
        return _seconds(found)
    name = text.strip("() ")
    if re.fullmatch(r"[a-z]{1,4}t|[a-z_]+/[a-z_/]+", name):
        return _ABBREVIATIONS.get(name, math.inf)
    return _ABBREVIATIONS.get(name) if name else math.nan


def _seconds(found: re.Match[str]) -> float | None:
    sign, hours, minutes = found.groups()
    valid = int(hours) <= 14 and int(minutes or 0) < 60
    return float(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60) if valid else None


@cache
def _known() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def named(text: str) -> tzinfo:
    """The zone of --timezone."""
    name = text.strip().lower()
    if name == "local":
        from tzlocal import get_localzone

        return get_localzone()
    if name in _known():
        return ZoneInfo(_known()[name])
    offset = stated_offset(name)
    if offset is None or not math.isfinite(offset):
        raise UsageError(f"--timezone: {text!r} is unknown; write it like Europe/Berlin, UTC, +02:00 or local")
    return timezone(timedelta(seconds=offset))


def stated(labels: Iterable[str], titles: Iterable[str]) -> tzinfo | None:
    """The zone that the time column's labels state, or else a title that is about the zone."""
    about = re.compile(r"zone|\btz\b|offset|\btimes\b|\btimestamps\b|fuseau|zona", re.IGNORECASE)
    for text in [*labels, *(line[found.start() :] for line in titles if (found := about.search(line)))]:
        text = text[:300].replace("−", "-")
        for name in re.findall(r"[A-Z][a-z]+(?:/[\w+-]+)+", text):
            if name.lower() in _known():
                return ZoneInfo(_known()[name.lower()])
        found = re.search(rf"(?:UTC|GMT|zone|offset)[\s:=]*{_OFFSET}", text, re.IGNORECASE)
        if found and (offset := _seconds(found)) is not None:
            return timezone(timedelta(seconds=offset))
        for word in re.findall(r"(?:(?i:utc|gmt)|(?<![A-Z])[A-Z]{3,4}(?![A-Za-z]))(?![\s_]?\d)", text):
            if word.lower() in _ABBREVIATIONS:
                return timezone(timedelta(seconds=_ABBREVIATIONS[word.lower()]))
    return None


def offsets(zone: tzinfo, walls: np.ndarray) -> np.ndarray:
    """Shape (2, walls): the offset at each wall time, the first and the second time that the clock shows it."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full((2, len(walls)), fixed.total_seconds())
    quarters, which = np.unique(walls // QUARTER, return_inverse=True)
    moments = [EPOCH + timedelta(seconds=quarter * QUARTER) for quarter in quarters.tolist()]
    found = [[zone.utcoffset(each.replace(fold=fold)) or timedelta() for each in moments] for fold in (0, 1)]
    return np.array([[each.total_seconds() for each in row] for row in found])[:, which]
