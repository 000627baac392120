"""The flags and the report of every command that reads files."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iotcad.cli import output
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files.options import Options
from iotcad.store.times import iso
from iotcad.text import counted

if TYPE_CHECKING:
    from iotcad.config import Config
    from iotcad.ingest.files.recording import Recording
    from iotcad.ingest.files.report import FileReport, Report

SENSORS_SHOWN = 200

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="CSV or other tables, JSON or xlsx, compressed or not.", show_default=False),
]


def _flag(kind: Any, name: str, metavar: str | None, text: str) -> Any:
    panel = "Reading files (ordinary files need none of these)"
    return Annotated[kind | None, typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel)]


_FLAGS = {
    "timezone": _flag(str, "--timezone", "ZONE", "For times that state none: Europe/Berlin, +02:00, local. Else UTC."),
    "day_first": _flag(bool, "--day-first/--month-first", None, "Whether 01/02/2024 is 1 February or January 2."),
    "decimal": _flag(str, "--decimal", "MARK", "The decimal mark: . or ,"),
    "encoding": _flag(str, "--encoding", "NAME", "Such as cp1251 or shift-jis."),
    "separator": _flag(str, "--separator", "MARK", "Between cells: one character, tab or space."),
    "sheet": _flag(str, "--sheet", "NAME", "The one sheet of a workbook to read."),
    "time_column": _flag(str, "--time-column", "NAME", "The column that holds the time; none for a row a second."),
    "time_format": _flag(str, "--time-format", "FORMAT", "Such as %y%m%d%H%M; for numbers s, ms, us, ns or excel."),
    "start": _flag(str, "--start", "TIME", "When a file begins whose times are elapsed, or have no date."),
    "sensor_column": _flag(list[str], "--sensor-column", "NAME", "A column that names each row's sensor. Repeatable."),
    "keep": _flag(list[str], "--keep", "PATTERN", "A column that is a sensor, whatever it looks like. Repeatable."),
    "drop": _flag(list[str], "--drop", "PATTERN", "A column or sensor to leave out; * is a wildcard. Repeatable."),
    "missing": _flag(list[float], "--missing", "NUMBER", "Stands for no reading, such as -9999. Repeatable."),
    "prefix": _flag(str, "--prefix", "TEXT", "Goes before each sensor's name; {file} stands for the file's name."),
}


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the reader's flags, and hands them to it as its keyword argument `options`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: value for name in _FLAGS if (value := arguments.pop(name, None)) is not None}
        given |= {name: tuple(value) for name, value in given.items() if isinstance(value, list)}
        command(**arguments, options=Options(**given))

    own = inspect.signature(command, eval_str=True).parameters
    parameters = [each for name, each in own.items() if name != "options"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _FLAGS.items()
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def read_files(paths: Sequence[Path], options: Options) -> Recording:
    """Reads the files behind a progress bar."""
    from iotcad.ingest.files.reader import read

    with output.progress("Reading") as report:
        return read(paths, options, report)


def train_until_time(text: str | None, options: Options) -> float | None:
    from iotcad.ingest.files.reader import parse_time

    try:
        return None if text is None else parse_time(text, options)
    except (IotcadError, ValueError):
        raise UsageError(f"--train-until: {text!r} is not a time; write it like 2026-03-01T14:30Z") from None


def training_end(recording: Recording, config: Config, until: float | None) -> float | None:
    """Moves the time of `--train-until` back to where `Detector.fit` would end on the readings up to it."""
    from iotcad.service.replay import period_of
    from iotcad.service.training.cutoff import last_whole_row

    if until is None:
        return None
    end = last_whole_row(recording, period_of(recording, config), until)
    return until if end is None else end


def show_report(report: Report, sensors: bool = True) -> None:
    """Prints what was read, assumed and skipped; with `sensors`, a table of them too."""
    before: list[tuple[str, str | None]] = []
    for file in report.files:
        counts = f"; {counted(file.rows, 'row')}, {counted(file.readings, 'reading')}" if file.rows else ""
        output.say(f"{file.name}: {file.form}{counts}", "bold")
        details = list(_details(file))
        for text, style in [("as above", "dim")] if details and details == before else details:
            output.say(f"  {text}", style)
        before = details
    if report.repeated:
        output.say(f"Repeated, and counted once: {counted(report.repeated, 'reading')}.")
    if sensors:
        output.say()
        output.table(
            ["sensor", "unit", "readings", "first (UTC)", "last (UTC)", "lowest", "highest"],
            [
                (it.name, it.unit, it.readings, output.when(it.first), output.when(it.last), it.low, it.high)
                for it in report.sensors[:SENSORS_SHOWN]
            ],
        )
        if len(report.sensors) > SENSORS_SHOWN:
            output.say(f"and {len(report.sensors) - SENSORS_SHOWN:,} more, which --json lists", "dim")
        output.say()
    for note in report.notes:
        output.warn(note)


def _details(file: FileReport) -> Iterator[tuple[str, str | None]]:
    if file.times:
        yield f"time: {file.times}" + (f"; zone {file.zone}" if file.zone else ""), None
    if file.named_by:
        yield f"sensors named by: {', '.join(map(repr, file.named_by))}", None
    for assumption in file.assumed:
        yield f"assumed: {assumption}", "yellow"
    if file.skipped_columns:
        listed = ", ".join(f"{name!r} ({why})" for name, why in file.skipped_columns.items())
        may_be_sensors = not {"text", "empty", "left out by --drop"}.issuperset(file.skipped_columns.values())
        yield f"skipped columns: {listed}" + ("; --keep NAME takes one as a sensor" if may_be_sensors else ""), None
    for reason, skipped in file.skipped.items():
        yield f"skipped {reason}: {skipped.count:,}, first at {skipped.first}", None


def report_json(report: Report) -> dict[str, Any]:
    found = dataclasses.asdict(report)
    for sensor in found["sensors"]:
        sensor |= {"first": iso(sensor["first"]), "last": iso(sensor["last"])}
    return found
