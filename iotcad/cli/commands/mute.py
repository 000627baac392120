import time
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State, parse_duration
from iotcad.errors import UsageError
from iotcad.text import wildcards

PANEL = "Respond"

DEFAULT_LENGTH = "1h"
LONGEST = 365 * 86400.0  # seconds; so that a forgotten mute ends


def command(
    sensors: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SENSOR]...", help="Names, or patterns with *. Left out: list the mutes.", show_default=False
        ),
    ] = None,
    length: Annotated[
        str | None, typer.Option("--for", metavar="TIME", help=f"Such as 30m or 2d. Left out: {DEFAULT_LENGTH}.")
    ] = None,
    off: Annotated[bool, typer.Option("--off", help="End the mute now.")] = False,
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Send no alerts about a sensor for a time. It is still watched, and its verdicts are still logged."""
    from iotcad.store.db import database
    from iotcad.store.records import node
    from iotcad.store.times import iso
    from iotcad.store.writing import requests

    if length is not None and off:
        raise UsageError("give --for or --off, not both")
    if (length is not None or off) and not sensors:
        raise UsageError("name a sensor, or '*' for all")
    seconds = parse_duration(DEFAULT_LENGTH if length is None else length, "--for")
    if not 1 <= seconds <= LONGEST:
        raise UsageError("--for: a mute lasts from 1s to 1y")
    with database.read(state) as db:  # all are checked before any is muted
        known = [sensor.name for sensor in node.sensors(db, everyone=True)]
        names = [name for word in sensors or () for name in _named(word, known) or [node.require_sensor(db, word).name]]
    if names:
        until = None if off else round(time.time() + seconds)
        outcome = requests.submit(state, "mute", {"sensors": list(dict.fromkeys(names)), "until": until})
        if not outcome.done:
            output.warn(outcome.message)
            raise typer.Exit(1)
    with database.read(state) as db:
        muted = node.muted(db, time.time())
    if as_json:
        output.print_json([{"sensor": name, "muted_until": iso(until)} for name, until in muted.items()])
    elif muted:
        rows = [(name, f"{output.when(end)}Z", output.duration(end - time.time())) for name, end in muted.items()]
        output.table(["sensor", "muted until", "left"], rows)
    else:
        output.say("No sensor is muted.")


def _named(word: str, known: list[str]) -> list[str]:
    """As in the config, * stands for any text and case is ignored; but a sensor's exact name means just that one."""
    return [word] if word in known else list(filter(wildcards([word]).match, known))
