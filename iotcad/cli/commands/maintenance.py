import time
from pathlib import Path
from typing import Annotated, Any

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State, parse_time
from iotcad.errors import IotcadError, UsageError
from iotcad.text import figure, seconds_in

PANEL = "Respond"

PATIENCE = 120.0  # seconds to wait for a daemon
_TIME_HELP = "A time in UTC, `now`, one ago such as 2h, or one ahead such as +2h."

command = typer.Typer(help="Log work on sensors, past or planned, so that it raises no verdict.", no_args_is_help=True)


@command.command()
def add(
    start: Annotated[str, typer.Option("--from", metavar="TIME", help=_TIME_HELP)],
    end: Annotated[str, typer.Option("--until", metavar="TIME", help="Likewise. It is included.")],
    sensors: Annotated[
        list[str] | None, typer.Argument(metavar="[SENSOR]...", help="Names, or patterns with *.", show_default=False)
    ] = None,
    device: Annotated[str | None, typer.Option(metavar="NAME", help="All sensors of this device.")] = None,
    location: Annotated[str | None, typer.Option(metavar="NAME", help="All sensors in this location.")] = None,
    calibrated: Annotated[
        bool, typer.Option("--calibrated", help="They read right afterwards: end their faults, and restart their bias.")
    ] = False,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="What was done.")] = None,
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Log a window in which there are no verdicts or alerts, and nothing is learned. Verdicts in it are closed."""
    from iotcad.store.db import database
    from iotcad.store.writing import visits

    span = _time(start, "--from"), _time(end, "--until")
    with database.read(state) as db:
        visit = visits.Directory(db).visit(sensors or [], device, location, *span, calibrated, note)
    _submit(state, {"add": [visit]}, as_json)


@command.command("list")
def list_windows(
    sensor: Annotated[str | None, typer.Argument(metavar="[SENSOR]", help="Left out: all.", show_default=False)] = None,
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Show the windows, each with the step that was found across it."""
    from iotcad.store.db import database
    from iotcad.store.records import maintenance, node

    with database.read(state) as db:
        windows = maintenance.windows(db, None if sensor is None else node.require_sensor(db, sensor).name)
    if as_json:
        return output.print_json([window.public() for window in windows])
    if not windows:
        return output.say("No maintenance is logged.")
    rows = [
        (
            *(window.id, window.sensor, f"{output.when(window.start)}Z", f"{output.when(window.end)}Z"),
            *("yes" if window.calibrated else "", None if window.step is None else figure(window.step, 2), window.note),
        )
        for window in windows
    ]
    return output.table(["id", "sensor", "from", "until", "calibrated", "step", "note"], rows)


@command.command()
def remove(
    number: Annotated[int, typer.Argument(metavar="ID", help="As `list` shows it.")],
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Take a window out of the log. The verdicts that it closed stay closed."""
    _submit(state, {"remove": number}, as_json)


@command.command("import")
def import_log(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file with the columns sensor, from and until.")],
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of times that state none. Left out: UTC.")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2026.", show_default=False)
    ] = None,
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Log all the windows of a file, or none if a line is wrong. Importing it again adds nothing."""
    from iotcad.ingest.files.options import Options
    from iotcad.service.transfer import maintenance_log
    from iotcad.store.db import database
    from iotcad.store.writing import visits

    with database.read(state) as db:
        found = maintenance_log.read(file, visits.Directory(db), Options(timezone=timezone, day_first=day_first))
    _submit(state, {"add": found}, as_json)


def _time(text: str, flag: str) -> float:
    ahead = seconds_in(text.strip()[1:]) if text.strip().startswith("+") else None
    if not text.strip():
        raise UsageError(f"{flag}: the time is empty")
    return round(parse_time(text, flag) if ahead is None else time.time() + ahead, 3)


def _submit(state: Path, arguments: dict[str, Any], as_json: bool) -> None:
    from iotcad.store.writing import requests

    outcome = requests.submit(state, "maintenance", arguments, PATIENCE)
    if not outcome.done:
        raise IotcadError(outcome.message)
    if as_json:
        output.print_json(outcome.result)
    else:
        output.say(outcome.message)
