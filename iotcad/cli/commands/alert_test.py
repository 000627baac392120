from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import CONFIG, Config, Json
from iotcad.errors import UsageError

PANEL = "Set up"


def command(
    routes: Annotated[
        list[str] | None, typer.Argument(metavar="[ROUTE]...", help="Left out: every route.", show_default=False)
    ] = None,
    config: Config = CONFIG,
    hub: Annotated[bool, typer.Option("--hub", help="The config is a hub's.")] = False,
    as_json: Json = False,
) -> None:
    """Send a test message on each alert route, and say whether its receiver took it. Needs no daemon."""
    from iotcad.config import load
    from iotcad.config.hub import HubConfig
    from iotcad.config.validation import suggest
    from iotcad.service.alerts.transports import try_routes
    from iotcad.store.records.outbox import Alert, Change

    alerts = (HubConfig.load(config) if hub else load(config)).alerts
    if not alerts.routes:
        raise UsageError(f"{config} has no routes under `alerts`; docs/alerts.md shows how to add one")
    for name in routes or ():
        if name not in alerts.routes:
            raise UsageError(f"{config} has no route {name!r}; {suggest(name, alerts.routes)}")
    with output.progress("Sending", known_length=False):
        problems = try_routes(alerts, {name: [Alert(0, Change.TEST, {})] for name in routes or alerts.routes})
    if as_json:
        output.print_json([{"route": name, "delivered": not it, "problem": it} for name, it in problems.items()])
    else:
        output.table(
            ["route", "kinds", "result"],
            [
                (name, ", ".join(alerts.routes[name].kinds), output.Styled(it or "delivered", "red" if it else "green"))
                for name, it in problems.items()
            ],
        )
    if any(problems.values()):
        raise typer.Exit(1)
