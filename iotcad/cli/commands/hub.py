from pathlib import Path
from typing import Annotated

import typer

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
) -> None:
    """Run a hub: gather the nodes' health and verdicts, and name the class of incidents across them."""
    import os
    import tempfile
    from contextlib import ExitStack

    from iotcad.service.signals import Signals

    if demo == bool(config):
        raise UsageError("give either --config with the hub's own file (see docs/hub.md), or --demo to try one")
    signals = Signals()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle threads spin
    from iotcad.config.hub import load_hub
    from iotcad.fleet.hub import serve
    from iotcad.service import journal
    from iotcad.web.server import Dashboard

    journal.start()
    with ExitStack() as stack:
        if config is None:
            from iotcad.fleet.hub.demo import fleet

            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="iotcad-demo-")))
            config, state = stack.enter_context(fleet(scratch)), state or scratch / "hub"
        settings, folder = load_hub(config), state or STATE
        dashboard = stack.enter_context(Dashboard(folder))
        serve.run(folder, settings, signals, lambda: dashboard.apply(settings.web))
