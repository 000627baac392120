import os
from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, OptionalConfig, State, parse_address
from iotcad.errors import UsageError

PANEL = "Read the log"

TOKEN_VARIABLE = "IOTCAD_TOKEN"


def command(
    state: State = HERE,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="127.0.0.1:8750 unless set. Port 0 takes a free one.")
    ] = None,
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Holds the token, as ${TOKEN_VARIABLE} can. Needed off loopback."),
    ] = None,
    config: OptionalConfig = None,
) -> None:
    """Serve the dashboard and the API for any state folder, such as a replay's or a hub's."""

    from iotcad.cli import serving
    from iotcad.config import load
    from iotcad.config.hub import HubConfig
    from iotcad.config.types import Secret
    from iotcad.store.db import database
    from iotcad.store.queries import hub

    is_hub = (state / hub.NAME).exists()
    web = (HubConfig.load(config) if is_hub and config else load(config)).web
    address = parse_address(listen, "--listen") if listen else web.listen
    inherited = Secret(env=TOKEN_VARIABLE) if os.environ.get(TOKEN_VARIABLE) else None
    token = Secret(file=token_file) if token_file else web.token or inherited
    if token is None and not address.is_loopback:
        raise UsageError(
            f"other machines can reach {address}, so it needs a token: set ${TOKEN_VARIABLE} or --token-file"
        )
    with (hub if is_hub else database).read(state):
        pass
    web = web.model_copy(update={"enabled": True, "listen": address, "token": token})
    serving.until_stopped(state, web, lambda url: output.say(f"Serving {state.resolve()} at {url} (Ctrl-C stops)"))
