"""Reads files into one Recording."""

import csv
import gzip
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from iotcad.detect.records import Sensor
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.recording import Recording
from iotcad.ingest.files.report import FileReport
from iotcad.ingest.files.spool import Sorter
from iotcad.ingest.grid import Batch


def read(
    paths: Sequence[Path], options: Options | None = None, progress: Callable[[float], None] | None = None
) -> Recording:
    """Reads plain wide tables with ISO 8601 times in the first column."""
    names: dict[str, int] = {}
    reports = []
    with closing(Sorter()) as sorter:
        for path in paths:
            with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
                first = file.readline()
                header, *rows = csv.reader([first, *file], delimiter=";" if ";" in first else ",")
            columns = np.array([names.setdefault(name, len(names)) for name in header[1:]])
            times = np.array([parse_time(row[0]) for row in rows])
            values = np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])
            row, column = np.nonzero(np.isfinite(values))
            sorter.add(Batch(times[row], columns[column], values[row, column]))
            reports.append(FileReport(str(path), "wide table", len(rows), len(row)))
        return Recording(sorter, [Sensor(name) for name in names], reports)


def parse_time(text: str, options: Options | None = None) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
