import hashlib
import shlex
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.cli import output
from iotcad.cli.commands.export import format_of
from iotcad.cli.options import OptionalConfig, Period, load_with_period
from iotcad.cli.reading import Files, read_files, show_report, with_file_flags
from iotcad.errors import UsageError
from iotcad.ingest.files.options import Options
from iotcad.store.times import duration
from iotcad.text import counted, listed

if TYPE_CHECKING:
    from iotcad.service.clean import Summary

PANEL = "Run"
SENSORS_SHOWN = 20

_STATE = "Keep the log and a model in this new folder, for `serve`, `export` and `report`."
_OUTPUT = "Write each reading with its flag and its cleaned value, as `export readings --cleaned` does."
_VISITS = "A maintenance log, as `maintenance import` reads it. Drift is corrected back to the last calibration."
_REPORT = "Write one self-contained HTML page, with the counts of flags and a plot of each correction."


@with_file_flags
def command(
    files: Files,
    state: Annotated[Path | None, typer.Option("--state", metavar="DIR", help=_STATE)] = None,
    table: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help=_OUTPUT)] = None,
    page: Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help=_REPORT)] = None,
    visits: Annotated[
        Path | None, typer.Option("--maintenance", metavar="FILE.csv", help=_VISITS, exists=True, dir_okay=False)
    ] = None,
    config: OptionalConfig = None,
    period: Period = None,
    *,
    options: Options,
) -> None:
    """Flag every reading of a whole record in hindsight, and correct the faults. It needs no clean training period."""
    from iotcad.cli.exporting import destination
    from iotcad.ingest.files.times import zones
    from iotcad.service.clean import clean
    from iotcad.service.status import stray_peers
    from iotcad.service.transfer import export
    from iotcad.store.db import database
    from iotcad.web import report

    form, inputs = format_of(None, False, table), [*files, *filter(None, [visits])]
    _check_outputs(table, page, inputs)
    settings = load_with_period(config, period)
    with ExitStack() as stack:
        recording = stack.enter_context(read_files(files, options))
        show_report(recording.report, sensors=False)
        hints = [settings.sensor(name) for name in recording.names]
        for warning in filter(None, [stray_peers(hints), settings.unmatched_hints(recording.names)]):
            output.warn(warning)
        folder = state or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="iotcad-clean-")))
        with output.progress("Cleaning") as progress:
            summary = clean(recording, folder, settings, _checksums(inputs), visits, options, progress)
        _show(summary, folder)
        if table:
            with output.progress("Correcting", False), database.read(folder) as db, destination(table) as stream:
                export.write(stream, export.reading_rows(db, export.choose(db, ()), None, None, cleaned=True), form)
            output.say(f"Wrote {table}.")
        if page:
            with output.progress("Plotting", False), destination(page) as stream:
                title = listed([file.name for file in files])
                stream.write(report.html(folder, title, zones.named(options.timezone or "UTC")))
            output.say(f"Wrote {page}.")
    if state:
        output.say(f"See the verdicts: iotcad serve --state {shlex.quote(str(state))}")
    elif not (table or page):
        output.say("Nothing was kept. -o FILE writes the cleaned readings, --report a page, and --state DIR the log.")


def _check_outputs(table: Path | None, page: Path | None, inputs: list[Path]) -> None:
    """Before the work, which may take minutes."""
    if page and page.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--report: expected a file that ends in .html, not {page}")
    for flag, path in (("--output", table), ("--report", page)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise UsageError(f"{flag}: expected a file in a folder that exists, not {path}")
        if path and path.resolve() in [file.resolve() for file in inputs]:
            raise UsageError(f"{flag}: {path} is an input, and the raw readings must be kept; name another file")


def _checksums(files: list[Path]) -> dict[str, str]:
    """A pipe cannot be read a second time, and has none."""
    found = {}
    for path in filter(Path.is_file, files):
        with path.open("rb") as file:
            found[str(path) if path.name in found else path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def _show(summary: "Summary", folder: Path) -> None:
    from iotcad.store.db import database
    from iotcad.store.queries.quality import Flag, Quality
    from iotcad.store.records import node

    with database.read(folder) as db:
        quality = Quality(db)
        counts = {sensor.name: quality.counts(sensor.name) for sensor in node.sensors(db)}
    output.say(f"Judged {summary.rows:,} rows of {duration(summary.period)} from {counted(len(counts), 'sensor')}.\n")
    worst = sorted(counts, key=lambda name: (-counts[name][Flag.FAIL], -counts[name][Flag.SUSPECT]))[:SENSORS_SHOWN]
    columns = ["sensor", *(flag.name.lower().replace("_", " ") for flag in Flag)]
    output.table(columns, [(name, *(counts[name][flag] for flag in Flag)) for name in worst])
    if len(counts) > len(worst):
        output.say(f"and {len(counts) - len(worst):,} more, which the report lists", "dim")
    kinds = Counter(str(incident.kind) for incident in summary.incidents)
    output.say(
        f"\n{counted(len(summary.incidents), 'verdict')}: {kinds['EA']} EA (real events), "
        f"{kinds['SDA']} SDA (faulty sensors), {kinds['UNDETERMINED']} UNDETERMINED.",
        "bold",
    )
