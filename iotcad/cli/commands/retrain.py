from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Full, Json, State

PANEL = "Run"

_CONFIG = "Only while no daemon runs. Left out, the period and the model's settings stay as they were."


def command(
    full: Full = True,
    wait: Annotated[bool, typer.Option("--wait/--no-wait", help="Follow a daemon's training to its end.")] = True,
    state: State = HERE,
    config: Annotated[Path | None, typer.Option("--config", metavar="FILE", help=_CONFIG)] = None,
    as_json: Json = False,
) -> None:
    """Train now. A running daemon does it without pausing; otherwise this command does."""
    from iotcad.service.training import on_request
    from iotcad.store.db import lock

    if lock.daemon_runs(state):
        if config:
            output.warn("--config is not used: the daemon trains by its own")
        message, after = on_request.ask_daemon(state, full)
        if not wait:
            output.print_json({"message": message}) if as_json else output.say(message)
            return
        with output.progress(message) as report:
            training = on_request.follow_daemon(state, after, report)
    else:
        with output.progress("Training") as report:
            training = on_request.train_here(state, config, full, report)
    output.training(training, as_json)
