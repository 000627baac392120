"""The HTTP server: uvicorn in a thread. It is imported at the first connection, so an unused port costs no memory."""

import errno
import select
import socket
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from iotcad.config.types import Address
from iotcad.errors import IotcadError

if TYPE_CHECKING:
    import uvicorn

STOP_SECONDS = 3.0
_SETTINGS: dict[str, Any] = {
    "loop": "asyncio",
    "ws": "none",
    "lifespan": "off",
    "log_config": None,
    "log_level": "error",
    "access_log": False,  # a query can hold a password
    "server_header": False,
    "timeout_graceful_shutdown": 2,
}


def listen(address: Address, dual_stack: bool = False) -> socket.socket:
    """With `dual_stack`, the IPv6 address `::` takes IPv4 connections too."""
    ipv6 = ":" in address.host
    try:
        family = socket.AF_INET6 if ipv6 else socket.AF_INET
        listening = socket.create_server(address, family=family, dualstack_ipv6=ipv6 and dual_stack)
    except (OSError, TypeError, ValueError) as error:
        taken = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = "another program has that port" if taken else str(getattr(error, "strerror", error)).split(" (while")[0]
        raise IotcadError(f"cannot listen on {address}: {cause}") from error
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listening


class HttpServer(threading.Thread):
    """Starts at once. `settings` returns the arguments of `uvicorn.Config`, and is called at the first connection."""

    def __init__(self, listening: socket.socket, settings: Callable[[], dict[str, Any]]) -> None:
        super().__init__(name="http", daemon=True)
        self._socket, self._settings = listening, settings
        self._stopping = False
        self._server: uvicorn.Server | None = None
        self.start()

    def run(self) -> None:
        with self._socket:
            poll = select.poll()
            poll.register(self._socket, select.POLLIN)
            while not (self._stopping or poll.poll(200)):
                pass
            if not self._stopping:
                import uvicorn

                self._server = uvicorn.Server(uvicorn.Config(**_SETTINGS | self._settings()))
            if self._server and not self._stopping:
                self._server.run([self._socket])

    def close(self) -> None:
        """Returns when the port is free. Requests that have arrived are still answered after that."""
        self._stopping, deadline = True, time.monotonic() + STOP_SECONDS
        if self._server:
            self._server.should_exit = True
        while self._socket.fileno() >= 0 and time.monotonic() < deadline:
            time.sleep(0.01)
