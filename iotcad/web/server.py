"""Listening. The web stack is imported at the first connection, so a daemon that nobody looks at never pays for it."""

from __future__ import annotations

import errno
import logging
import select
import socket
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from iotcad.config.types import Address
from iotcad.config.web import WebConfig
from iotcad.errors import IotcadError, UsageError

if TYPE_CHECKING:
    import uvicorn

SHORTEST_TOKEN = 16  # characters; too many to guess over a network
MAX_CONNECTIONS = 100  # so that visitors cannot use up the daemon's file descriptors
SWITCH_INTERVAL = 0.0005  # seconds that a page being drawn can keep the loop waiting at a time; Python's own is 0.005
IDLE = 15  # seconds that a connection has to send a whole request
STOP_PATIENCE = 3.0  # seconds

log = logging.getLogger(__name__)


class Dashboard:
    """Serves a state folder from a thread of its own."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.url: str | None = None
        self._serving: tuple[WebConfig, str | None] | None = None
        self._listener: _Listener | None = None

    def __enter__(self) -> Dashboard:
        return self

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
            self._listener = _Listener(self.folder, config, token)
            self._listener.start()
            self.url = self._listener.url
            log.info("the dashboard is at %s", self.url)
        self._serving = (config, token)

    def stop(self) -> None:
        if self._listener:
            self._listener.stop()
        self._listener = self._serving = self.url = None

    def wait(self) -> None:
        if self._listener:
            self._listener.join()


def _token(config: WebConfig) -> str | None:
    token = config.token.reveal() if config.token else None
    if token is not None and len(token) < SHORTEST_TOKEN:
        raise UsageError(
            f"the dashboard's token needs at least {SHORTEST_TOKEN} characters; try `openssl rand -hex 16`"
        )
    return token


def _bind(address: Address) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        listening = socket.create_server(address, family=family, backlog=MAX_CONNECTIONS)
    except (OSError, TypeError, ValueError) as error:
        taken = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = "another program has that port" if taken else str(getattr(error, "strerror", error)).split(" (while")[0]
        raise IotcadError(f"the dashboard cannot listen on {address}: {cause}") from error
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listening


class _Listener(threading.Thread):
    def __init__(self, folder: Path, config: WebConfig, token: str | None) -> None:
        super().__init__(name="dashboard", daemon=True)
        self._folder, self._config, self._token = folder, config, token
        self._socket = _bind(config.listen)
        self._stopping = False
        self._server: uvicorn.Server | None = None
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(config.listen.host, config.listen.host)
        self.url = f"http://{Address(host, self._socket.getsockname()[1])}"

    def run(self) -> None:
        with self._socket:
            poll = select.poll()
            poll.register(self._socket, select.POLLIN)
            while not (self._stopping or poll.poll(200)):
                pass
            if not self._stopping:
                self._server = self._build()
            if self._server and not self._stopping:
                self._server.run([self._socket])

    def stop(self) -> None:
        self._stopping = True
        if self._server:
            self._server.should_exit = True
        self.join(STOP_PATIENCE)

    def _build(self) -> uvicorn.Server:
        sys.setswitchinterval(SWITCH_INTERVAL)
        import uvicorn

        from iotcad.web import app, connections, guard

        rules = guard.Rules(self._token, self._config.hosts, self._config.listen.host)
        settings = uvicorn.Config(
            app.create(self._folder, rules),
            http=connections.limited(MAX_CONNECTIONS, IDLE),
            ws="none",
            loop="asyncio",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            timeout_keep_alive=IDLE,
            timeout_graceful_shutdown=2,
        )
        return uvicorn.Server(settings)
