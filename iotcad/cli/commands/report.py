from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, State
from iotcad.errors import UsageError

PANEL = "Read the log"


def command(
    page: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The HTML file to write.")],
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Of its times, such as Europe/Berlin.")] = "UTC",
    state: State = HERE,
) -> None:
    """Write one self-contained HTML page, with a plot of each verdict. False alarms are left out."""
    from iotcad.cli.exporting import destination
    from iotcad.ingest.files.times import zones
    from iotcad.store.db import database
    from iotcad.web import report

    if page.resolve() == (state / database.NAME).resolve():
        raise UsageError(f"-o: {page} is the log itself; name a file such as report.html")
    text = report.html(state, report.TITLE, zones.named(timezone))
    with destination(page) as stream:
        stream.write(text)
    output.say(f"Wrote {page}.")
