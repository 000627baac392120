"""The flags and the report of every command that reads files."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from iotcad.ingest.files.options import Options

if TYPE_CHECKING:
    from iotcad.ingest.files.recording import Recording
    from iotcad.ingest.files.report import Report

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
    "time_column": _flag(str, "--time-column", "NAME", "The column that holds the time."),
    "time_format": _flag(str, "--time-format", "FORMAT", "Such as %y%m%d%H%M; for numbers s, ms, us, ns or excel."),
    "start": _flag(str, "--start", "TIME", "When a file begins whose times are elapsed, or have no date."),
    "keep": _flag(list[str], "--keep", "PATTERN", "A column that is a sensor, whatever it looks like. Repeatable."),
    "drop": _flag(list[str], "--drop", "PATTERN", "A column or sensor to leave out; * is a wildcard. Repeatable."),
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

    return read(paths, options)


def show_report(report: Report, sensors: bool = True) -> None:
    """Prints what was read, assumed and skipped; with `sensors`, a table of them too."""
    for file in report.files:
        print(f"{file.name}: {file.form}; {file.rows:,} rows, {file.readings:,} readings")


def report_json(report: Report) -> dict[str, Any]:
    import dataclasses

    return dataclasses.asdict(report)
