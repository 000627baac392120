from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Since, State, parse_duration, parse_range
from iotcad.errors import UsageError

PANEL = "Data"

_FLAGS = "Add `flag`, with QARTOD's codes: 1 pass, 2 not evaluated, 3 suspect, 4 fail."
_CLEANED = "Add `flag`, `cleaned`, and the `method`, `uncertainty` and `verdict` of each value that it changes."


class Subject(StrEnum):
    READINGS = "readings"
    VERDICTS = "verdicts"


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"
    JSONL = "jsonl"


def command(
    subject: Annotated[Subject, typer.Argument(metavar="readings|verdicts", case_sensitive=False, show_default=False)],
    file: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Instead of standard output; may end in .gz.")
    ] = None,
    form: Annotated[
        Format | None, typer.Option("--format", case_sensitive=False, help="By default as FILE ends, or else CSV.")
    ] = None,
    sensors: Annotated[
        list[str] | None, typer.Option("--sensor", metavar="PATTERN", help="Only these; * is a wildcard. Repeatable.")
    ] = None,
    since: Since = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Up to and including this time.")] = None,
    period: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Averages, such as 10m, with a column for each sensor.")
    ] = None,
    flags: Annotated[bool, typer.Option("--flags", help=_FLAGS)] = False,
    cleaned: Annotated[bool, typer.Option("--cleaned", help=_CLEANED)] = False,
    excel: Annotated[bool, typer.Option("--excel", help="CSV whose times and accents Excel recognises.")] = False,
    state: State = HERE,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
) -> None:
    """Write readings or verdicts as CSV or JSON, safe to open in a spreadsheet."""
    from iotcad.cli import exporting
    from iotcad.service.transfer import export
    from iotcad.store.db import database
    from iotcad.store.records import verdicts

    form = format_of(form, as_json, file)
    start, end = parse_range(since, until)
    seconds = parse_duration(period, "--period") if period else None
    if seconds is not None and (subject is Subject.VERDICTS or not 0.001 <= seconds <= 366 * 86400):
        raise UsageError("--period is for readings, and lies between 0.001s and 1y")
    if (flags or cleaned) and subject is Subject.VERDICTS:
        raise UsageError("--flags and --cleaned are for readings, not for verdicts")
    if excel and form is not Format.CSV:
        raise UsageError("--excel is for CSV")
    with database.read(state) as db:
        chosen = export.choose(db, sensors or ())
        if subject is Subject.VERDICTS:
            rows = export.verdict_rows(verdicts.find(db, since=start, until=end), chosen if sensors else None)
        elif seconds:
            rows = export.grid_rows(db, chosen, start, end, seconds, flags, cleaned)
        else:
            rows = export.reading_rows(db, chosen, start, end, flags, cleaned)
        with exporting.destination(file) as stream:
            count = export.write(stream, rows, form, excel)
    if file:
        output.say(f"Wrote {count:,} rows to {file}.")


def format_of(form: Format | None, as_json: bool, file: Path | None) -> Format:
    if as_json and form not in (None, Format.JSON):
        raise UsageError(f"--json contradicts --format {form}")
    ending = Path(file.name.lower().removesuffix(".gz")).suffix[1:] if file else ""
    if ending in ("xlsx", "xls", "ods", "parquet", "db", "db-wal", "db-shm", "yaml"):
        raise UsageError(f"--output: export writes .csv, .json and .jsonl files, not .{ending}")
    by_name = {"json": Format.JSON, "jsonl": Format.JSONL, "ndjson": Format.JSONL}.get(ending, Format.CSV)
    return Format.JSON if as_json else form or by_name
