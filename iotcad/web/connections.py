"""Keeps connections that wait for their client from using up the places of those that are served."""

import asyncio
import time
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol


def limited(most: int, patience: float) -> type[H11Protocol]:
    """uvicorn's protocol with at most so many connections, each with `patience` seconds for a whole request."""

    class Limited(H11Protocol):
        _deadline: asyncio.TimerHandle | None = None

        @property
        def waits_for_client(self) -> bool:
            """To send the rest of a request, or to read an answer."""
            cycle = self.cycle
            return cycle is None or cycle.response_complete or cycle.more_body or self.flow.write_paused

        def connection_made(self, transport: Any) -> None:
            super().connection_made(transport)
            self._await_request()
            if len(self.connections) > most:  # if all others are being served, the new one goes
                waiting = (each for each in self.connections if isinstance(each, Limited) and each.waits_for_client)
                self.connections.discard(longest := min(waiting, key=lambda each: each.since))
                longest.transport.abort()

        def on_response_complete(self) -> None:
            self._await_request()
            super().on_response_complete()

        def connection_lost(self, exc: Exception | None) -> None:
            self._cancel_deadline()
            super().connection_lost(exc)

        def _await_request(self) -> None:
            self._cancel_deadline()
            self.since = time.monotonic()
            self._deadline = self.loop.call_later(patience, self._close_if_waiting)

        def _close_if_waiting(self) -> None:
            if self.waits_for_client and not self.flow.write_paused:
                self.transport.close()

        def _cancel_deadline(self) -> None:
            if self._deadline:
                self._deadline.cancel()

    return Limited
