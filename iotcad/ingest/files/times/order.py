"""Whether 01/02/2024 is in January or February. The whole file decides; if it cannot, the user must."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from iotcad.errors import UsageError
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.report import FileReport, quoted
from iotcad.ingest.files.times.stamps import Date, split

MAX_DATES = 20_000  # different dates that are counted: over 50 years
MISTYPED = 0.02  # the share of rows whose date may be mistyped without that deciding the order
ROWS_A_DAY = 3  # with so many rows for each date, the readings are not monthly
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_NUMERIC = re.compile(r"(?<![\d:./-])\d\d? ?[./-] ?\d\d? ?[./-] ?(?:\d{4}|\d\d)(?!\d)")
_PATTERNS = {"dmy": r"(dd?|tt|jj)\W(mm?)\W[yja]{2}", "mdy": r"mm?\Wdd?\Wyy", "ymd": r"\b(yy|jj)\Wmm\W(dd|tt)"}


@dataclass
class Dates:
    """The dates whose order is open, and how many rows bear each."""

    rows: Counter[Date] = field(default_factory=Counter)
    spelling: dict[Date, str] = field(default_factory=dict)

    def add(self, cells: Iterable[str]) -> None:
        for text, count in Counter(_NUMERIC.findall("\0".join(cells))).items():
            if len(self.rows) < MAX_DATES and (found := split(text)):
                self.rows[found[0]] += count
                self.spelling.setdefault(found[0], text)


class OpenOrderError(UsageError):
    """This file's dates leave the order open. Another file with the same columns may settle it."""


def settle(dates: Dates, labels: str, options: Options, report: FileReport) -> str | None:
    """The order of "d", "m" and "y"; None if no date depends on it. `labels` is the text above the column."""
    if not dates.rows:
        return None
    wrong = {order: [day for day in dates.rows if day.days(order) is None] for order in ORDER_NAMES}
    misses = {order: sum(dates.rows[day] for day in days) for order, days in wrong.items()}
    total = sum(dates.rows.values())
    orders = [
        order for order in ORDER_NAMES if misses[order] <= min(misses.values()) or misses[order] <= MISTYPED * total
    ]

    def example(order: str) -> str:
        return quoted(dates.spelling[wrong[order][0]])

    if options.day_first is not None:
        order = "dmy" if options.day_first else "mdy"
        if order not in orders and misses[order] > MISTYPED * total and min(misses.values()) <= MISTYPED * total:
            raise UsageError(
                f"{report.name}: {example(order)} cannot be read {ORDER_NAMES[order]}; leave out that flag"
            )
        return order
    if min(misses.values()) > MISTYPED * total:
        if any(day.days("mdy") for day in wrong["dmy"]) and any(day.days("dmy") for day in wrong["mdy"]):
            raise UsageError(
                f"{report.name}: it mixes dates like {example('mdy')} with dates like {example('dmy')}; "
                "make them alike, or read one kind with --day-first or --month-first"
            )
        return orders[0]
    stated = [order for order in orders if re.search(_PATTERNS[order], labels, re.IGNORECASE)]
    if len(stated) == 1:
        return stated[0]
    daily = [order for order in orders if _step(dates, order) == 1]
    if len(orders) > 1 and len(daily) == 1 and (total >= ROWS_A_DAY * len(dates.rows) or len(dates.rows) > 12):
        if sum(not misses[order] for order in orders) > 1:
            report.assume(f"dates are {ORDER_NAMES[daily[0]]}: only so do the days follow one another")
        return daily[0]
    orders = [order for order in orders if misses[order] == min(misses.values())]
    if "ymd" in orders and len(orders) > 1:  # rare with two digits, so it wins only where the others lie ahead
        horizon = (date.today() - date(1970, 1, 1)).days + 366
        past = [order for order in orders if max(day.days(order) or 0 for day in dates.rows) < horizon]
        orders = past if past == ["ymd"] else [order for order in orders if order != "ymd"]
        report.assume(f"the year, of two digits, comes {'first' if past == ['ymd'] else 'last'} (--time-format)")
    if len(orders) == 1 or all(day.days("dmy") == day.days("mdy") for day in dates.rows):
        return orders[0]
    if all(day.dotted for day in dates.rows):
        report.assume("dates with dots are day first (--month-first)")
        return "dmy"
    ambiguous = next(text for day, text in dates.spelling.items() if day.days("dmy") != day.days("mdy"))
    raise OpenOrderError(
        f"{report.name}: day and month cannot be told apart in {quoted(ambiguous)}; give --day-first or --month-first"
    )


def _step(dates: Dates, order: str) -> float:
    """The usual number of days from one date to the next."""
    days = sorted({found for day in dates.rows if (found := day.days(order)) is not None})
    return float(np.quantile(np.diff(days), 0.5, method="lower")) if len(days) > 1 else 0
