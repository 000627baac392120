"""Names the sensor of a trend export, which has a file for each point and calls its column just `Value`."""

import re
from collections.abc import Collection

from iotcad.ingest.files import words
from iotcad.ingest.files.columns import Roles
from iotcad.ingest.files.table import Table

_VALUE = re.compile(r"(Present[ _]?)?Value( ?[(\[].*[)\]])?")
_HISTORY = re.compile(r"history:\S*/([^/\s]+)")  # Niagara's title
_DATE = re.compile(r"[\s_.-]*(?<!\d)(19|20)\d\d([_.-][01]\d|[01]\d[0-3]\d)(?![a-su-z]).*", re.IGNORECASE)


def undated(stem: str) -> str:
    """Returns a file's name without the date at its end, which is all that differs between exports of one point."""
    return _DATE.sub("", words.tidy(stem))


def point_name(table: Table, roles: Roles, stem: str, stems: Collection[str]) -> str | None:
    """Returns the name of the point if the table is a trend export. `stems` are the undated names of all files.

    A bare `Value` is also what a logger may call its only sensor, so it needs another sign of a trend export.
    """
    if roles.keys or not roles.value or not _VALUE.fullmatch(roles.value.name) or table.sheet:
        return None
    for title in table.above:
        history = _HISTORY.match(title)
        if history:
            return history[1]
    if len(roles.sensors) == 1 and (roles.value.unit or len(stems) > 1):
        return undated(stem) or None
    return None
