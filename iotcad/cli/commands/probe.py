from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import CONFIG, Config, Json, parse_duration
from iotcad.errors import IotcadError

PANEL = "Set up"

_STYLES = {"got": "dim", "rejected": "yellow", "down": "red"}


def command(
    source: Annotated[str, typer.Argument(help="The name of a source in the config.")],
    config: Config = CONFIG,
    length: Annotated[str, typer.Option("--for", metavar="TIME", help="How long to listen.")] = "10s",
    as_json: Json = False,
) -> None:
    """Show what a source delivers, what is rejected and why, and config lines to paste. Stores nothing."""
    from iotcad.config import load
    from iotcad.ingest.probe import probe

    def show(kind: str, text: str) -> None:
        if not as_json:
            output.say(f"{kind:<9}{text}", _STYLES[kind])

    loaded, seconds = load(config), parse_duration(length, "--for")
    if not as_json and source in loaded.sources:
        output.say(f"Listening to {source} for {length}; Ctrl-C ends it sooner.")
    found = probe(loaded, source, seconds, show)
    rejects = [(reason, count, found.samples.get(reason)) for reason, count in found.health.rejected.items()]
    if as_json:
        output.print_json(
            {
                "source": source,
                "state": found.health.state,
                "error": found.health.error,
                "sensors": found.sensors,
                "rejected": [dict(zip(("reason", "count", "sample"), row, strict=True)) for row in rejects],
                "config": found.to_paste(),
                "note": found.note,
                "warning": found.health.warning,
                "period": found.period,
            }
        )
    else:
        if found.sensors:
            output.say()
            output.table(
                ["sensor", "field", "readings", "last", "lowest", "highest", "unit", "watched", "role"],
                [
                    (
                        s.sensor,
                        s.field,
                        s.readings,
                        s.last,
                        s.lowest,
                        s.highest,
                        s.unit,
                        "yes" if s.watched else "no",
                        output.role(s.role, s.role_given),
                    )
                    for s in found.sensors
                ],
            )
        if rejects:
            output.say()
            output.table(["rejected", "times", "for example"], rejects)
        if found.period:
            output.say(f"\nA `period` of {found.period:g}s or more suits these readings.")
        if found.health.warning:
            output.say(f"\nThe source {source} {found.health.warning}", "yellow")
        if found.note:
            output.say(f"\nIn {source}, {found.note}; then probe again for lines to paste.", "yellow")
        if lines := found.to_paste():
            output.say(f"\nTo choose and name the sensors, paste these lines under `{source}:` in {config}:\n", "bold")
            output.say(lines)
    if not found.health.readings:
        trouble = found.health.unstored or found.health.warning
        why = found.health.error or (trouble and f"it {trouble}") or "try a longer --for"
        raise IotcadError(f"no reading came from {source}: {why}")
