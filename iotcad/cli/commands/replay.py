import logging
import shlex
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import Json, OptionalConfig, Period, load_with_period
from iotcad.cli.reading import (
    Files,
    read_files,
    report_json,
    show_report,
    train_until_time,
    training_end,
    with_file_flags,
)
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files.options import Options
from iotcad.store.times import duration, iso
from iotcad.text import listed

if TYPE_CHECKING:
    from iotcad.config import Config
    from iotcad.service.replay import Summary

PANEL = "Run"
VERDICTS_SHOWN = 15
SENSORS_SHOWN = 5

_UNTIL = "Train on what comes up to and including this time, and not before. Left out, it learns as a live node would."
_STATE = "Keep the log and the models in this folder. Left out, nothing is kept."
_REPORT = "Write one self-contained HTML page, with a plot of each verdict and the coverage table."


@with_file_flags
def command(
    files: Files,
    train_until: Annotated[str | None, typer.Option("--train-until", metavar="TIME", help=_UNTIL)] = None,
    state: Annotated[Path | None, typer.Option("--state", metavar="DIR", help=_STATE)] = None,
    config: OptionalConfig = None,
    period: Period = None,
    page: Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help=_REPORT)] = None,
    as_json: Json = False,
    *,
    options: Options,
) -> None:
    """Find the incidents in a recording, row by row, as the daemon would have. Fails if no model could be trained."""
    from iotcad.service.replay import replay
    from iotcad.service.status import stray_peers

    logging.getLogger("iotcad.service").setLevel(logging.ERROR)  # the summary says it all
    if page and (page.suffix.lower() not in (".html", ".htm") or page.is_dir() or not page.parent.is_dir()):
        raise UsageError(f"--report: expected a file that ends in .html, in a folder that exists, not {page}")
    settings = load_with_period(config, period)
    until = train_until_time(train_until, options)
    with ExitStack() as stack:
        recording = stack.enter_context(read_files(files, options))
        if not as_json:
            show_report(recording.report, sensors=False)
        if stray := stray_peers([settings.sensor(name) for name in recording.names]):
            output.warn(stray)
        if unmatched := settings.unmatched_hints(recording.names):
            output.warn(unmatched)
        if until is not None and until >= recording.end:
            output.warn(
                f"the recording ends at {iso(recording.end)}, so all of it is trained on and none is left to score"
            )
        folder = state or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="iotcad-replay-")))
        with output.progress("Replaying") as report:
            summary = replay(recording, folder, settings, training_end(recording, settings, until), report)
        if as_json:
            output.print_json({"read": report_json(recording.report), **summary.public()})
        else:
            _show(summary, state)
        if page:
            _write_report(page, folder, listed([Path(file).name for file in files]), options)
            if not as_json:
                output.say(f"Wrote {page}.")
    if summary.watched_from is None:
        raise IotcadError(
            f"no model was trained, so only dropouts and impossible values were checked: {_why(summary, settings)}"
        )


def _why(summary: "Summary", settings: "Config") -> str:
    from iotcad.service.training.schedule import Policy
    from iotcad.train.settings import MIN_ROWS

    if summary.trainings:
        return summary.trainings[-1].detail or summary.trainings[-1].outcome
    needed = Policy.of(settings, summary.period).learn_rows
    remedy = "; --train-until trains on fewer" if summary.rows > MIN_ROWS else ""
    return f"the first training needs {needed:,} rows with readings, and the recording has {summary.rows:,}{remedy}"


def _write_report(page: Path, folder: Path, title: str, options: Options) -> None:
    from iotcad.cli.exporting import destination
    from iotcad.ingest.files.times import zones
    from iotcad.web import report

    with destination(page) as stream:
        stream.write(report.html(folder, title, zones.named(options.timezone or "UTC")))


def _show(summary: "Summary", state: Path | None) -> None:
    output.say(f"Replayed {summary.rows:,} rows of {duration(summary.period)} from {summary.sensors} sensors.")
    if summary.skipped_rows:
        output.say(f"{summary.skipped_rows:,} earlier rows had been scored in this state before.")
    for it in summary.trainings:
        result = f"model {it.model}" if it.outcome == "ok" else f"{it.outcome}: {it.detail}"
        output.say(
            f"{output.when(it.started_at)}Z  {it.kind} training ({it.trigger}), {duration(it.seconds or 0)}: {result}"
        )
    if summary.alone:
        output.warn(f"with no peers, most anomalies of these sensors are UNDETERMINED: {', '.join(summary.alone)}")
    incidents = summary.incidents
    strongest = sorted(incidents, key=lambda it: -it.score)[:VERDICTS_SHOWN]
    output.say()
    if len(incidents) > len(strongest):
        output.say(f"The {len(strongest)} strongest verdicts:", "bold")
    output.verdict_table(sorted(strongest, key=lambda it: it.id))
    kinds = Counter(str(it.kind) for it in incidents)
    output.say(
        f"\n{len(incidents)} verdicts: {kinds['EA']} EA (real events), {kinds['SDA']} SDA (faulty sensors), "
        f"{kinds['UNDETERMINED']} UNDETERMINED; {sum(it.ended_at is None for it in incidents)} open at the end.",
        "bold",
    )
    if faulty := Counter(name for it in incidents if it.kind == "SDA" for name in it.sensors):
        output.say("Most often faulty: " + ", ".join(f"{name} ({n})" for name, n in faulty.most_common(SENSORS_SHOWN)))
    if state:
        output.say(f"See them all: iotcad verdicts --state {shlex.quote(str(state))}")
    else:
        output.say("Nothing was kept. --state DIR keeps the log and the models, and --json prints every verdict.")
