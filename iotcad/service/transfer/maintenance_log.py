"""Reads a maintenance log from a CSV file: a header, and a line for each visit."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from iotcad.errors import IotcadError
from iotcad.ingest.files.forms.text import SNIFF, decode
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.report import FileReport
from iotcad.ingest.files.times import stamps, zones
from iotcad.ingest.files.times.clock import parse_time
from iotcad.ingest.files.times.order import Dates, settle
from iotcad.store.writing.visits import Directory

MAX_BYTES = 2 * 2**20
SEPARATORS = ",;\t|"
HEADER_LINES = 20  # among which the header is sought, below any titles
LAST_SECOND = 86399.999  # of a day
COLUMNS = {  # each with its other names
    "sensor": ("sensors",),
    "device": (),
    "location": (),
    "from": ("start", "started at"),
    "until": ("end", "ended at", "to"),
    "calibrated": (),
    "note": ("notes", "comment"),
}
FLAGS = dict.fromkeys(("yes", "y", "true", "1", "1.0", "x"), True)
FLAGS |= dict.fromkeys(("no", "n", "false", "0", "0.0", ""), False)

Line = tuple[int, dict[str, str]]  # its number, and its cells by their columns


def read(path: Path, directory: Directory, options: Options) -> list[dict[str, Any]]:
    """The visits for a request. Raises IotcadError with the line and the cause if any is wrong."""
    zones.named(options.timezone or "UTC")
    lines = _lines(path)
    dates = Dates()
    dates.add(cells[column] for _, cells in lines for column in ("from", "until"))
    if (order := settle(dates, "", options, FileReport(str(path), "text"))) in ("dmy", "mdy"):
        options = replace(options, day_first=order == "dmy")
    visits = []
    for number, cells in lines:
        try:
            visits.append(_visit(cells, directory, options))
        except IotcadError as error:
            raise IotcadError(f"{path}, line {number}: {error}") from None
    return visits


def _visit(cells: Mapping[str, str], directory: Directory, options: Options) -> dict[str, Any]:
    """An `until` without a time of day includes its whole day."""
    start, end = (parse_time(cells[column], options, column) for column in ("from", "until"))
    if (parts := stamps.split(cells["until"])) and not parts[1].strip():
        end += LAST_SECOND
    if (calibrated := FLAGS.get(cells["calibrated"].lower())) is None:
        raise IotcadError(f"calibrated: {cells['calibrated'][:40]!r} is neither yes nor no")
    sensors = [cells["sensor"]] if cells["sensor"] else []
    # A log often gives a sensor's place beside its name, so the most specific column decides.
    device = None if sensors else cells["device"]
    location = None if sensors or device else cells["location"]
    return directory.visit(sensors, device, location, start, end, calibrated, cells["note"])


def _lines(path: Path) -> list[Line]:
    if path.stat().st_size > MAX_BYTES:
        raise IotcadError(f"{path}: it is larger than {MAX_BYTES // 2**20} MB; is it a maintenance log?")
    with path.open("rb") as file:
        head = file.read(SNIFF)
        file.seek(0)
        with decode(file, head, str(path), None) as text:
            texts = text.stream.readlines()
    above, separator, header = _header(texts, path)
    reader, found = csv.reader(texts[above:], delimiter=separator, skipinitialspace=True, strict=True), []
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells[len(header) :]):
                raise csv.Error(f"it has more cells than the header; put text with a {separator!r} in quotes")
            named = {column: cell.strip() for column, cell in zip(header, cells, strict=False) if column}
            if any(named.values()) and _columns(cells) != header:
                found.append((above + reader.line_num, dict.fromkeys(COLUMNS, "") | named))
    except csv.Error as error:
        raise IotcadError(f"{path}, line {above + reader.line_num}: {error}") from None
    if not found:
        raise IotcadError(f"{path}: it has no lines below its header")
    return found


def _header(texts: Sequence[str], path: Path) -> tuple[int, str, list[str]]:
    """The header's line number, the separator, and the columns, with "" for each that is not ours."""
    for number, line in enumerate(texts[:HEADER_LINES], 1):
        for separator in SEPARATORS:
            columns = _columns(next(csv.reader([line[:SNIFF]], delimiter=separator, skipinitialspace=True), []))
            if {"from", "until"} <= set(columns) and {"sensor", "device", "location"} & set(columns):
                if twice := [column for column in COLUMNS if columns.count(column) > 1]:
                    raise IotcadError(f"{path}, line {number}: two columns both mean {twice[0]!r}; rename one")
                return number, separator, columns
    raise IotcadError(
        f"{path}: it needs a header with the columns `from`, `until`, and `sensor`, `device` or `location`"
    )


def _columns(cells: Sequence[str]) -> list[str]:
    known = {name: column for column, others in COLUMNS.items() for name in (column, *others)}
    return [known.get(re.sub(r"[\W_]+", " ", cell).strip().lower(), "") for cell in cells]
