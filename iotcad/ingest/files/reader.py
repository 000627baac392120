"""Reads files into one Recording: all of them, or none. Only a file that holds no readings may be skipped."""

import io
import re
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from iotcad.errors import IotcadError, UsageError, closed_on_error
from iotcad.ingest.files import columns, extract, trends, words
from iotcad.ingest.files.catalog import Catalog
from iotcad.ingest.files.forms.containers import tables
from iotcad.ingest.files.options import Options, matches_any
from iotcad.ingest.files.plausibility import Spans, warnings_for
from iotcad.ingest.files.recording import Recording
from iotcad.ingest.files.report import FileReport
from iotcad.ingest.files.spool import Sorter
from iotcad.ingest.files.table import NoTableError, Table
from iotcad.ingest.files.times import zones
from iotcad.ingest.files.times.choose import NoTimeError, choose
from iotcad.ingest.files.times.clock import parse_time
from iotcad.ingest.files.times.order import Dates, OpenOrderError

__all__ = ["parse_time", "read", "stem"]

Progress = Callable[[float], None]


@dataclass
class _State:
    options: Options
    stems: set[str]  # of all files, without their dates
    sorter: Sorter = field(default_factory=Sorter)
    catalog: Catalog = field(default_factory=Catalog)
    reports: list[FileReport] = field(default_factory=list)
    spans: list[Spans] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # of all columns
    # Files with the same columns come from one logger, so the 13th of a month in one settles the dates of all.
    dates: dict[frozenset[str], Dates] = field(default_factory=lambda: defaultdict(Dates))


def read(paths: Sequence[Path], options: Options | None = None, progress: Progress | None = None) -> Recording:
    """Raises IotcadError, naming the file and the cause, rather than guess at what changes the readings."""
    state = _State(options or Options(), {trends.undated(stem(path)) for path in paths})
    if state.options.timezone:
        zones.named(state.options.timezone)
    with closing(state.sorter), ExitStack() as waiting:
        undecided = []
        empty: list[NoTableError] = []
        for count, path in enumerate(paths):

            def report(fraction: float, count: int = count) -> None:
                if progress:
                    progress((count + fraction) / len(paths))

            try:
                for table in _read_file(path, state, report):
                    undecided.append(waiting.enter_context(closing(table)))
            except NoTimeError:
                raise
            except NoTableError as error:
                empty.append(error)
        for table in undecided:
            _read_table(table, state, lambda _: None)
        if empty and not state.catalog.sensors:
            raise empty[0]
        state.catalog.notes.extend(f"skipped {error}" for error in empty)
        if not state.catalog.sensors:
            raise IotcadError(f"{', '.join(map(str, paths[:3])) or 'no file'}: there are no readings")
        recording = Recording(state.sorter, state.catalog.with_roles(), state.reports, state.catalog.notes)
    with closed_on_error(recording):
        recording.report.notes.extend(warnings_for(recording.report, state.spans))
    names = state.names.union(*(file.skipped_columns for file in state.reports))
    for flag, patterns in (("--keep", state.options.keep), ("--drop", state.options.drop)):
        unused = [pattern for pattern in patterns if not any(matches_any(name, (pattern,)) for name in names)]
        recording.report.notes.extend(f"{flag} {pattern!r} matches nothing" for pattern in unused)
    return recording


def stem(path: Path) -> str:
    """`hall` for `hall.csv.gz`."""
    return re.sub(r"(\.\w{2,6})?(\.(gz|bz2|xz))?$", "", path.name, count=1, flags=re.IGNORECASE)


def _read_file(path: Path, state: _State, progress: Progress) -> list[Table]:
    """Returns the tables, still open, that have to wait for the dates of other files."""
    undecided, refusals, taken = [], [], False
    with _open(path, progress) as stream:
        for table in tables(stream, str(path), state.options):
            with ExitStack() as cleanup:
                cleanup.callback(table.close)
                try:
                    _read_table(table, state, lambda fraction: progress(0.5 + fraction / 2))
                    taken = True
                except OpenOrderError:
                    undecided.append(table)
                    cleanup.pop_all()
                except NoTableError as error:
                    if not table.sheet:
                        raise
                    refusals.append((table.report.rows, error))
                    why = str(error).removeprefix(f"{table.report.name}: ")
                    state.reports.append(FileReport(table.report.name, f"skipped: {why}"))
    if not taken and not undecided:
        if not refusals:
            raise IotcadError(f"{path}: it has no visible sheet")
        raise max(refusals, key=lambda each: each[0])[1]  # that of the sheet with the most rows
    return undecided


def _read_table(table: Table, state: _State, progress: Progress) -> None:
    report = table.report
    if not report.rows:
        raise table.error("it holds no rows of readings", NoTableError)
    prefix = state.options.prefix.replace("{file}", words.tidy(stem(Path(table.name))))
    options = replace(state.options, prefix=prefix.replace("{sheet}", words.tidy(table.sheet)))
    timing = choose(table, options, state.dates[frozenset(column.name for column in table.columns)])
    roles = columns.assign(table, timing, options)
    point = trends.point_name(table, roles, stem(Path(table.name)), state.stems)
    if point and table.name != "-":
        report.assume("it is one point's trend, so the file names the sensor (--keep '*Value*' undoes that)")
        roles = replace(roles, point=point)
        options = replace(options, prefix=re.sub(r"\{(file|sheet)\}[\W_]?", "", state.options.prefix))
    clock = timing.clocks[0]
    source = " + ".join(repr(column.name) for column in clock.columns)
    report.times = ", ".join(filter(None, ("each sensor's own column" if timing.clocks[1:] else source, clock.how)))
    report.named_by = [column.name for column in roles.keys]
    report.form += ", decimal comma" if "," in roles.sensors.values() else ""
    spans = Spans(report.name)
    for count, batch in enumerate(extract.batches(table, timing, roles, state.catalog, options), 1):
        state.sorter.add(batch)
        spans.add(batch)
        progress(count / table.chunk_count)
    state.reports.append(report)
    state.spans.append(spans)
    state.names.update(table.sensor_names, (column.name for column in table.columns))


def _open(path: Path, progress: Progress) -> IO[bytes]:
    try:
        if path.is_dir():
            raise UsageError(f"{path}: it is a folder; name the files in it, such as {path / '*.csv'}")
        if path.is_file():
            return io.BufferedReader(_FileWithProgress(path, progress))
        with Path("/dev/stdin" if str(path) == "-" else path).open("rb") as pipe:
            if not Path(pipe.name).is_fifo() and not Path(pipe.name).is_file():
                raise UsageError(f"{path}: it is a device, not a file; `iotcad run` reads those")
            copy = tempfile.TemporaryFile()  # noqa: SIM115  (a pipe cannot be read twice)
            shutil.copyfileobj(pipe, copy)
            copy.seek(0)
            return copy
    except OSError as error:
        raise IotcadError(f"{path}: {error.strerror or error}") from None


class _FileWithProgress(io.FileIO):
    """A file that reports progress. Reading counts as the first half of the work."""

    def __init__(self, path: Path, progress: Progress):
        super().__init__(path)
        self._size, self._progress = max(path.stat().st_size, 1), progress

    def readinto(self, buffer: Any, /) -> int:
        self._progress(min(self.tell() / self._size, 1) / 2)
        return super().readinto(buffer)
