"""The sd_notify protocol: ready, reloading, stopping, a status line and the watchdog. Silent outside systemd."""

import contextlib
import os
import socket
import time


class Notifier:
    def __init__(self) -> None:
        # Popped, so that the trainer and a source's command cannot notify systemd.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        watchdog = os.environ.pop("WATCHDOG_USEC", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        # systemd asks for a notification every half of its limit; a quarter leaves room for a slow turn of the loop.
        self._feed_every = int(watchdog) / 4e6 if watchdog.isdigit() else None
        self._fed_at = -float("inf")
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        if text != self._status:
            self._status = text
            self._send("STATUS=" + " ".join(text.split()))

    def alive(self) -> None:
        """Feeds the watchdog. Only the loop calls this, at the end of a whole turn."""
        if self._feed_every and time.monotonic() - self._fed_at >= self._feed_every:
            self._fed_at = time.monotonic()
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
