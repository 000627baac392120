"""The connection to Modbus devices: one request at a time, and each answer paired with its own request.

RTU and ASCII answers do not say which request they belong to, so a late one looks like the answer to the next. After a
timeout, the device's answers are therefore discarded until it has answered and then stayed quiet.
"""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple

from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from iotcad.ingest.driver import Sink

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs every failed request; the supervisor logs one

QUIET_SECONDS = 2.0  # with the timeout, the silence after which a device has no more late answers to give
MAX_LATE_ANSWERS = 100  # in a row; any more are meant for another master

_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_NO_ANSWER = (10, 11)  # a gateway's exception codes for a device that is silent

Client = ModbusTcpClient | ModbusSerialClient
Read = Callable[[int, str, range], ModbusPDU | None]  # device, table, addresses: the answer, if there is one


class BusSettings(NamedTuple):
    host: str | None
    port: str
    framing: str
    timeout: float
    baud: int
    data_bits: int
    parity: str
    stop_bits: int

    @property
    def place(self) -> str:
        return f"{self.host}:{self.port}" if self.host else self.port

    def client(self) -> Client:
        framer = FramerType.SOCKET if self.framing == "tcp" else FramerType(self.framing)
        if self.host:
            return ModbusTcpClient(self.host, port=int(self.port), framer=framer, timeout=self.timeout, retries=0)
        return ModbusSerialClient(
            self.port,
            framer=framer,
            baudrate=self.baud,
            bytesize=self.data_bits,
            parity=self.parity,
            stopbits=self.stop_bits,
            timeout=self.timeout,
            retries=0,
        )


class Bus:
    """A connection that several sources use in turn. It is open while any of them runs."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users: set[object] = set()
        self._open: tuple[BusSettings, Client] | None = None
        self._overdue: set[int] = set()  # devices that may still answer a request that timed out

    @contextmanager
    def used(self) -> Iterator[None]:
        self._users.add(user := object())
        try:
            yield
        finally:
            self._users.discard(user)
            if not self._users:
                with self._lock:
                    self._close()

    def read(self, settings: BusSettings, sink: Sink, device_id: int, table: str, span: range) -> ModbusPDU | None:
        while not self._lock.acquire(timeout=0.25):
            if not sink.wait():
                return None
        try:
            if self._open:
                with suppress(ConnectionException, OSError):
                    return self._exchange(settings, sink, device_id, table, span)
                self._close()  # many devices close an idle connection, so try a new one
            return self._exchange(settings, sink, device_id, table, span)
        except (ConnectionException, OSError):
            self._close()
            raise ConnectionError(f"cannot connect to {settings.place}") from None
        finally:
            self._lock.release()

    def _exchange(self, settings: BusSettings, sink: Sink, device_id: int, table: str, span: range) -> ModbusPDU | None:
        if not sink.wait():
            return None
        if self._open is None or self._open[0] != settings:
            self._close()
            self._open = settings, settings.client()
        client = self._open[1]
        reply = _ask(client, device_id, table, span)
        if reply and device_id in self._overdue:
            quiet = _await_silence(client, device_id, settings.timeout + QUIET_SECONDS, sink)
            reply = _ask(client, device_id, table, span) if quiet else None
        if reply:
            self._overdue.discard(device_id)
        elif settings.framing != "tcp":  # a Modbus TCP answer names its request, so a late one does no harm
            self._overdue.add(device_id)
        return None if reply and reply.isError() and reply.exception_code in _NO_ANSWER else reply

    def _close(self) -> None:
        if self._open:
            self._open[1].close()
        self._open = None


def _ask(client: Client, device_id: int, table: str, span: range) -> ModbusPDU | None:
    try:
        return getattr(client, _READS[table])(span.start, count=len(span), device_id=device_id)
    except ConnectionException:
        raise
    except ModbusException:
        return None


def _await_silence(client: Client, device_id: int, seconds: float, sink: Sink) -> bool:
    """Discards the device's answers until it has given none for `seconds`. False if that does not happen."""
    heard_at, late = time.monotonic(), 0
    while time.monotonic() - heard_at < seconds:
        if late > MAX_LATE_ANSWERS or not sink.wait():
            return False
        with suppress(TimeoutError, ModbusIOException):
            client.transaction.sync_get_response(device_id, 0)
            heard_at, late = time.monotonic(), late + 1
    return True


_buses: dict[tuple[str | None, str], Bus] = {}  # never emptied, since a late answer can outlast a source's restart


@contextmanager
def opened(settings: BusSettings, sink: Sink) -> Iterator[Read]:
    """Sources share a serial port, and a transparent gateway to one. With Modbus TCP each has its own connection."""
    shared = settings.host, settings.port if settings.host else os.path.realpath(settings.port)
    bus = Bus() if settings.framing == "tcp" else _buses.setdefault(shared, Bus())
    with bus.used():
        yield partial(bus.read, settings, sink)
