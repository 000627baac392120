"""The dashboard in the foreground, for `iotcad serve` and `iotcad demo`."""

import signal
from collections.abc import Callable
from pathlib import Path

from iotcad.config.web import WebConfig
from iotcad.errors import IotcadError
from iotcad.web.server import Dashboard


def until_stopped(folder: Path, config: WebConfig, announce: Callable[[str], None]) -> None:
    """Serves until Ctrl-C or SIGTERM. `announce` gets the URL."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Dashboard(folder) as dashboard:
        try:
            dashboard.apply(config)
            announce(str(dashboard.url))
            dashboard.wait()
        except KeyboardInterrupt:
            return
    raise IotcadError("the web server stopped by itself")
