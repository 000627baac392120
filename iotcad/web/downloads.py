"""What a page shows, as a CSV file like that of `iotcad export`."""

import io
from itertools import accumulate
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from iotcad.errors import UsageError
from iotcad.service.transfer import export
from iotcad.store.records import coverage, node
from iotcad.store.timeseries import readings
from iotcad.web import filters
from iotcad.web.filters import Moment, Words
from iotcad.web.render import reading

MAX_READINGS = 300_000  # 30 days at one in 10 s; the file is built in the daemon's memory

router = APIRouter(include_in_schema=False)


def _csv(name: str, rows: export.Rows) -> Response:
    text = io.StringIO()
    text.write("\ufeff")  # without it, Excel garbles °C
    export.write(text, rows, "csv")
    headers = {"content-disposition": f'attachment; filename="{name}.csv"'}
    return Response(text.getvalue(), media_type="text/csv", headers=headers)


@router.get("/incidents.csv")
def incidents(request: Request, wanted: Annotated[filters.Incidents, Depends()]) -> Response:
    with reading(request) as db:
        return _csv("verdicts", export.verdict_rows(list(wanted.find(db))))


@router.get("/sensor.csv")
def sensor(request: Request, name: Words, start: Moment = None, end: Moment = None) -> Response:
    with reading(request) as db:
        known = node.require_sensor(db, name)
        counts = accumulate(len(times) for times, _ in readings.scan(db, name, start, end))
        if any(count > MAX_READINGS for count in counts):
            raise UsageError(
                f"this time has over {MAX_READINGS:,} readings; take a shorter one, or use `iotcad export`"
            )
        return _csv("readings", export.reading_rows(db, [known], start, end, cleaned=True))


@router.get("/coverage.csv")
def covered(request: Request) -> Response:
    with reading(request) as db:
        rows = [[row[name] for name in (*coverage.COLUMNS, "advice")] for row in coverage.advised(db)]
    return _csv("coverage", iter([[*coverage.COLUMNS, "advice"], *rows]))
