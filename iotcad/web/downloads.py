"""What a page shows, as a CSV file like that of `iotcad export`, and the report."""

import io
import re
import time
from collections.abc import Iterable
from datetime import date
from itertools import accumulate
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Depends, Request, Response

from iotcad.errors import UsageError
from iotcad.service.transfer import export
from iotcad.store.records import coverage, node
from iotcad.store.times import moment
from iotcad.store.timeseries import readings
from iotcad.web import filters, report, sorting
from iotcad.web.filters import Moment, Words
from iotcad.web.render import reading, zone_of

MAX_READINGS = 300_000  # 30 days at one in 10 s; the file is built in the daemon's memory
NAME_CHARACTERS = 80  # of each part of a file's name

router = APIRouter(include_in_schema=False)


def _attachment(parts: Iterable[object], suffix: str) -> dict[str, str]:
    """The header that names a download. Only letters, digits, dots and dashes of each part are kept."""
    words = [re.sub(r"[^\w.-]+", "-", str(part))[:NAME_CHARACTERS].strip(".-") for part in parts if part]
    name = "_".join(filter(None, dict.fromkeys(words))) + suffix
    plain = name.encode("ascii", "replace").decode().replace("?", "-")
    return {"content-disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"}


def _day(request: Request, seconds: float) -> date:
    return moment(seconds).astimezone(zone_of(request)).date()


def _csv(name: Iterable[object], rows: export.Rows) -> Response:
    text = io.StringIO()
    text.write("\ufeff")  # without it, Excel garbles °C
    export.write(text, rows, "csv")
    return Response(text.getvalue(), media_type="text/csv", headers=_attachment(name, ".csv"))


@router.get("/incidents.csv")
def incidents(request: Request, wanted: Annotated[filters.Incidents, Depends()]) -> Response:
    with reading(request) as db:
        name = "verdicts", wanted.sensor, wanted.days.since, wanted.days.until and f"to {wanted.days.until}"
        return _csv(name, export.verdict_rows(list(wanted.find(db))))


@router.get("/sensor.csv")
def sensor(
    request: Request, name: Words, days: Annotated[filters.Days, Depends()], start: Moment = None, end: Moment = None
) -> Response:
    if days.since or days.until:
        start, end = days.seconds()
    with reading(request) as db:
        known = node.require_sensor(db, name)
        counts = accumulate(len(times) for times, _ in readings.scan(db, name, start, end))
        if any(count > MAX_READINGS for count in counts):
            raise UsageError(
                f"this time has over {MAX_READINGS:,} readings; take a shorter one, or use `iotcad export`"
            )
        first, last = readings.span(db, [name]) or (None, None)
        ends = (first if start is None else start, last if end is None else end)
        dates = [_day(request, seconds) for seconds in ends if seconds is not None]
        return _csv([name, "readings", *dates], export.reading_rows(db, [known], start, end, cleaned=True))


@router.get("/coverage.csv")
def covered(request: Request, q: Words = "", sort: Words = "") -> Response:
    with reading(request) as db:
        found = sorting.by_column(filters.covered(db, q), sort, sorting.COVERAGE_COLUMNS)
        rows = [[row[name] for name in (*coverage.COLUMNS, "advice")] for row in found]
    return _csv(["coverage"], iter([[*coverage.COLUMNS, "advice"], *rows]))


@router.get("/report.html")
def whole_report(request: Request) -> Response:
    page = report.html(request.app.state.folder, report.TITLE, zone_of(request))
    return Response(page, media_type="text/html", headers=_attachment(["report", _day(request, time.time())], ".html"))
