"""Starts and stops the dashboard. FastAPI and the pages are imported at the first connection."""

import logging
import sys
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from iotcad.config.types import Address
from iotcad.config.web import WebConfig
from iotcad.errors import IotcadError, UsageError
from iotcad.net.http import STOP_SECONDS, HttpServer, listen

SHORTEST_TOKEN = 16  # characters; too many to guess over a network
MAX_CONNECTIONS = 100  # so that visitors cannot use up the daemon's file descriptors
SWITCH_INTERVAL = 0.0005  # seconds that a page being drawn can keep the loop waiting at a time; Python's own is 0.005
IDLE = 15  # seconds that a connection has to send a whole request

log = logging.getLogger(__name__)


class Dashboard(AbstractContextManager["Dashboard"]):
    """Serves a state folder from a thread of its own."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.url: str | None = None
        self._serving: tuple[WebConfig, str | None] | None = None
        self._server: HttpServer | None = None

    def __exit__(self, *_: object) -> None:
        self.stop()

    def apply(self, config: WebConfig) -> None:
        """Start, restart or stop to match the config. Raises IotcadError if it cannot listen."""
        try:
            token = _token(config) if config.enabled else None
        except IotcadError:
            self.stop()  # the token in force may be the one that was meant to be withdrawn
            raise
        if (config, token) == self._serving:
            return
        self.stop()
        if config.enabled:
            try:
                listening = listen(config.listen)
            except IotcadError as error:
                raise IotcadError(f"the dashboard {error}") from error
            host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(config.listen.host, config.listen.host)
            self.url = f"http://{Address(host, listening.getsockname()[1])}"
            self._server = HttpServer(listening, partial(_settings, self.folder, config, token))
            log.info("the dashboard is at %s", self.url)
        self._serving = (config, token)

    def stop(self) -> None:
        if self._server:
            self._server.close()
            self._server.join(STOP_SECONDS)
        self._server = self._serving = self.url = None

    def wait(self) -> None:
        if self._server:
            self._server.join()


def _token(config: WebConfig) -> str | None:
    token = config.token.reveal() if config.token else None
    if token is not None and len(token) < SHORTEST_TOKEN:
        raise UsageError(
            f"the dashboard's token needs at least {SHORTEST_TOKEN} characters; try `openssl rand -hex 16`"
        )
    return token


def _settings(folder: Path, config: WebConfig, token: str | None) -> dict[str, Any]:
    sys.setswitchinterval(SWITCH_INTERVAL)
    from iotcad.net.connections import LimitedProtocol
    from iotcad.web import app, guard

    return {
        "app": app.create(folder, guard.Rules(token, config.hosts, config.listen.host)),
        "http": partial(LimitedProtocol, MAX_CONNECTIONS, IDLE),
        "lifespan": "on",
        "timeout_keep_alive": IDLE,
    }
