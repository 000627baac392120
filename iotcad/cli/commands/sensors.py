from pathlib import Path
from typing import Annotated, Any

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, Since, State, parse_range
from iotcad.errors import IotcadError, UsageError
from iotcad.store.times import iso
from iotcad.text import one_line

PANEL = "Respond"

PATIENCE = 120.0  # seconds to wait for a daemon, which may have to move or delete years of readings

command = typer.Typer(help="Rename or delete a sensor, whether or not the daemon runs.", no_args_is_help=True)


@command.command()
def rename(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The name in the log.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="If the log has this one too, their histories are joined.")],
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Rename a sensor, and keep its history, its verdicts and its place in the model."""
    from iotcad.config.sources import MAX_NAME

    if not new.strip() or len(new) > MAX_NAME or not new.isprintable():
        raise UsageError(f"NEW: a name has 1 to {MAX_NAME} printable characters, and {new[:MAX_NAME]!r} has not")
    _submit(state, "rename", {"old": old, "new": new}, as_json)


@command.command()
def delete(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The sensor.")],
    since: Since = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="The end of the span, which is included.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Delete a sensor or a span of it, with the verdicts that name it alone. Says how much that is, and asks."""
    from iotcad.store.db import database, lock
    from iotcad.store.records import node
    from iotcad.store.writing import deleting

    if "" in (since, until):  # as from an unset variable, which must not widen the span
        raise UsageError(f"--{'since' if since == '' else 'until'}: the time is empty")
    start, end = parse_range(since, until)
    whole = start is None and end is None
    with database.read(state) as db:
        loss = deleting.loss(db, name, start, end)
        watched = any(sensor.name == name for sensor in node.sensors(db))
    if whole and watched and lock.daemon_runs(state):
        output.warn(
            f"the daemon watches {name}, so it comes back empty; to be rid of it, take it out of the config first"
        )
    span = "".join(f" {word} {iso(time)}" for word, time in (("from", start), ("until", end)) if time is not None)
    what = f"the sensor {name}, with {loss}" if whole else f"{loss} of {name}{span}"
    if not yes and (whole or loss.readings or loss.verdicts):
        _confirm(f"Delete {one_line(what)}? This cannot be undone")
    _submit(state, "delete", {"sensor": name, "since": start, "until": end}, as_json)


def _confirm(question: str) -> None:
    try:
        typer.confirm(question, abort=True, err=True)
    except typer.Abort:
        raise IotcadError("nothing was deleted; answer y, or give --yes") from None


def _submit(state: Path, action: str, arguments: dict[str, Any], as_json: bool) -> None:
    from iotcad.store.writing import requests

    outcome = requests.submit(state, action, arguments, PATIENCE)
    if not outcome.done:
        output.warn(outcome.message)
        raise typer.Exit(1)
    if as_json:
        output.print_json(outcome.result)
    else:
        output.say(outcome.message)
