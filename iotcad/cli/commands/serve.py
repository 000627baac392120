import os
from pathlib import Path
from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, OptionalConfig, State
from iotcad.errors import IotcadError, UsageError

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
    import signal

    from pydantic import TypeAdapter, ValidationError

    from iotcad.config import load
    from iotcad.config.hub import load_hub
    from iotcad.config.types import Listen, Secret
    from iotcad.store.db import database
    from iotcad.store.queries import hub
    from iotcad.web.server import Dashboard

    is_hub = (state / hub.NAME).exists()
    web = (load_hub(config) if is_hub and config else load(config)).web
    try:
        address = TypeAdapter(Listen).validate_python(listen) if listen else web.listen
    except ValidationError:
        raise UsageError(f"--listen: expected HOST:PORT such as 127.0.0.1:8751, not {listen!r}") from None
    inherited = Secret(env=TOKEN_VARIABLE) if os.environ.get(TOKEN_VARIABLE) else None
    token = Secret(file=token_file) if token_file else web.token or inherited
    if token is None and not address.is_loopback:
        raise UsageError(
            f"other machines can reach {address}, so it needs a token: set ${TOKEN_VARIABLE} or --token-file"
        )
    with (hub if is_hub else database).read(state):
        pass
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Dashboard(state) as dashboard:
        try:
            dashboard.apply(web.model_copy(update={"enabled": True, "listen": address, "token": token}))
            output.say(f"Serving {state.resolve()} at {dashboard.url} (Ctrl-C stops)")
            dashboard.wait()
        except KeyboardInterrupt:
            return
    raise IotcadError("the web server stopped by itself")
