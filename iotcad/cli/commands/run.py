from contextlib import closing
from typing import Annotated

import typer

from iotcad.cli.options import CONFIG, HERE, Config, State

PANEL = "Run"


def command(
    config: Config = CONFIG,
    state: State = HERE,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log details too.")] = False,
) -> None:
    """Run the daemon: read the sensors, learn, and log verdicts. SIGHUP reloads the config."""
    from iotcad.service.daemon.signals import Signals

    signals = Signals()
    from iotcad.cli.side_services import SideServices
    from iotcad.service.daemon import journal, live
    from iotcad.store.writing.writer import Writer

    journal.start(verbose)
    settings = live.load_for_daemon(config)  # first, so that a bad one leaves no state behind
    with Writer(state, role="daemon") as store, closing(SideServices(state)) as services:
        live.run(store, settings, signals, services.apply, services.hear)
