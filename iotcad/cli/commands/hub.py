import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import OptionalConfig
from iotcad.errors import UsageError

PANEL = "Run"

STATE = Path("hub")


def command(
    config: OptionalConfig = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help=f"The folder that holds hub.db and models/; else ./{STATE}.")
    ] = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Also run a broker and three nodes here, on a simulated plant.")
    ] = False,
    check: Annotated[bool, typer.Option("--check", help="Check the config and its secrets, and stop.")] = False,
) -> None:
    """Run a hub: gather the nodes' health and verdicts, and classify incidents across them. SIGHUP reloads."""
    from iotcad.service.daemon.signals import Signals

    if demo == bool(config):
        raise UsageError("give either --config with the hub's own file (see docs/hub.md), or --demo to try one")
    if check:
        return _check(config)
    signals = Signals()
    from iotcad.fleet.hub import serve
    from iotcad.service.daemon import journal
    from iotcad.web.server import Dashboard

    journal.start()
    with ExitStack() as stack:
        if config is None:
            from iotcad.fleet.hub.demo import fleet

            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="iotcad-demo-")))
            config, state = stack.enter_context(fleet(scratch)), state or scratch / "hub"
        folder = state or STATE
        return serve.run(folder, config, signals, stack.enter_context(Dashboard(folder)).apply)


def _check(path: Path | None) -> None:
    from iotcad.fleet.hub import serve
    from iotcad.service.alerts import transports

    if path is None:
        raise UsageError("--check needs --config")
    config = serve.load(path)
    config.document.require_content()
    transports.check(config)
    output.say(f"{path} is valid.", "green")
