"""Lines from a serial port, such as an Arduino's."""

import errno
import os
import re
import time
from typing import Literal

import serial
from pydantic import Field

from iotcad.ingest.driver import Driver, Duration, FilePath, Sink

SETTLE_SECONDS = 0.1  # bytes that come this soon after opening were already on their way
READ_SECONDS = 0.2

_LINE_END = re.compile(rb"[\r\n]")


class Serial(Driver):
    port: FilePath
    baud: int = Field(9600, gt=0, le=20_000_000)
    data_bits: Literal[5, 6, 7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    request: str | None = None
    interval: Duration | None = Field(None, gt=0)

    def run(self, sink: Sink) -> None:
        with self._open() as port:
            torn = self._settle(port, sink)
            sink.connected()
            asked = float("-inf")
            while sink.wait():
                if self.request and time.monotonic() - asked >= (self.interval or sink.period):
                    asked = time.monotonic()
                    port.write(self.request.encode())
                chunk = port.read(port.in_waiting or 1)
                if torn:
                    _, *rest = _LINE_END.split(chunk, maxsplit=1)
                    chunk, torn = b"".join(rest), not rest
                sink.stream(chunk)

    def _open(self) -> serial.Serial:
        settings = self.baud, self.data_bits, self.parity[0].upper(), self.stop_bits
        try:
            return serial.Serial(str(self.port), *settings, timeout=READ_SECONDS, write_timeout=2, exclusive=True)
        except serial.SerialException as error:
            cause = {
                errno.EACCES: "permission denied; add this user to the port's group, usually dialout",
                errno.EAGAIN: "in use by another program, perhaps a running iotcad",
            }.get(error.errno or 0, os.strerror(error.errno) if error.errno else str(error))
            raise ConnectionError(f"{self.port}: {cause}") from None

    @staticmethod
    def _settle(port: serial.Serial, sink: Sink) -> bool:
        """Drops the partial lines that arrive as the port opens. Returns True if the last one has not ended yet."""
        sink.wait(SETTLE_SECONDS)
        if early := port.read(port.in_waiting):
            first, *rest = _LINE_END.split(early)
            sink.reject("cut off by opening the port", first)
            sink.stream(b"\n".join([*rest[:-1], b""]))
        return bool(early) and early[-1] not in b"\r\n"
