"""Registers and coils of Modbus devices, over TCP or an RS-485 line."""

import logging
import struct
from collections.abc import Iterator
from contextlib import closing
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException

from iotcad.ingest.driver import Driver, Duration, Section, Sink

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs every failed request; the supervisor logs one

MAX_COUNT = 125  # registers in one request, by the protocol

_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q", "float32": "f", "float64": "d"}  # fmt: skip  # noqa: E501
_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_REFUSALS = {1: "not a table that it has", 2: "no such address (manuals often count from 1; the config, from 0)"}
_NO_ANSWER = (10, 11)  # a gateway's words for a device that is silent

Order = Literal["big", "little"]
Whole = Annotated[int, BeforeValidator(lambda given: int(given, 16) if str(given).lower()[:2] == "0x" else given)]


class Register(Section):
    address: Whole = Field(ge=0, lt=65536)
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = "uint16"
    word_order: Order | None = None
    byte_order: Order = "big"
    scale: float = 1.0
    unit: str | None = None
    device_id: Whole | None = Field(None, ge=0, lt=256)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.is_bit and self.type != "uint16":
            raise ValueError(f"the {self.table} table holds single bits, so it takes no type")
        if self.end > 65536:
            raise ValueError(f"a {self.type} does not fit at the address {self.address}")
        return self

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def end(self) -> int:
        return self.address + struct.calcsize(f">{_CODES[self.type]}") // 2

    def decode(self, words: list[int], word_order: Order | None) -> float:
        ordered = words[::-1] if (self.word_order or word_order) == "little" else words
        raw = b"".join(word.to_bytes(2, "big" if self.is_bit else self.byte_order) for word in ordered)
        value = struct.unpack(f">{_CODES[self.type]}", raw)[0]
        if self.type == "float32":
            value = float(str(np.float32(value)))  # 230.1, not 230.10000610351562
        return value if self.scale == 1 else float(f"{value * self.scale:.15g}")


class Request(NamedTuple):
    device_id: int
    table: str
    registers: dict[str, Register]  # by address, with no gap between them

    @property
    def span(self) -> range:
        return range(next(iter(self.registers.values())).address, max(each.end for each in self.registers.values()))


class Modbus(Driver):
    host: str | None = None
    port: str | None = None
    framing: Literal["tcp", "rtu", "ascii"] | None = None
    baud: int = Field(9600, gt=0, le=20_000_000)
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    device_id: Whole = Field(1, ge=0, lt=256)
    word_order: Order | None = None
    interval: Duration | None = Field(None, gt=0)
    timeout: Duration = Field(1.0, gt=0, le=20)
    registers: dict[str, Register] = Field(min_length=1)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.host and self.port and not (self.port.isdecimal() and 0 < int(self.port) < 65536):
            raise ValueError("with a host, port is a TCP port such as 502")
        if not self.host and (not self.port or self.port.isdecimal()):
            raise ValueError("give a host for TCP, or a port such as /dev/ttyUSB0 for RTU")
        for name, register in self.registers.items():
            if register.end - register.address > 1 and not (register.word_order or self.word_order):
                raise ValueError(f"{name} spans several registers: set word_order to big (high word first) or little")
        return self

    def run(self, sink: Sink) -> None:
        for name, register in self.registers.items():
            sink.describe(name, unit=register.unit)
        requests = list(self._batched())
        place = f"{self.host}:{self.port or 502}" if self.host else self.port
        with closing(self._client()) as client:
            for _ in sink.every(self.interval):
                try:
                    requests, silent = self._poll(client, requests, sink)
                except ConnectionException:
                    raise ConnectionError(f"cannot connect to {place}") from None
                if silent == {request.device_id for request in requests}:
                    raise ConnectionError(f"{place}: no answer from device {', '.join(map(str, sorted(silent)))}")
                for device_id in silent:
                    sink.reject(f"no answer from device {device_id}")

    def _client(self) -> ModbusTcpClient | ModbusSerialClient:
        framing = self.framing or ("tcp" if self.host else "rtu")
        framer = FramerType.SOCKET if framing == "tcp" else FramerType(framing)
        if self.host:
            return ModbusTcpClient(
                self.host, port=int(self.port or 502), framer=framer, timeout=self.timeout, retries=0
            )
        return ModbusSerialClient(
            str(self.port),
            framer=framer,
            baudrate=self.baud,
            bytesize=self.data_bits,
            parity=self.parity[0].upper(),
            stopbits=self.stop_bits,
            timeout=self.timeout,
            retries=0,
        )

    def _batched(self) -> Iterator[Request]:
        """Only neighbours share a request: many devices refuse to read across a gap."""

        def place(name: str) -> tuple[int, str, int]:
            register = self.registers[name]
            return (
                self.device_id if register.device_id is None else register.device_id,
                register.table,
                register.address,
            )

        request = None
        for name in sorted(self.registers, key=place):
            register, (device_id, table, address) = self.registers[name], place(name)
            joins = request and request[:2] == (device_id, table) and address <= request.span.stop
            if request and not (joins and register.end - request.span.start <= MAX_COUNT):
                yield request
                request = None
            request = request or Request(device_id, table, {})
            request.registers[name] = register
        if request:
            yield request

    def _poll(
        self, client: ModbusTcpClient | ModbusSerialClient, requests: list[Request], sink: Sink
    ) -> tuple[list[Request], set[int]]:
        """Returns the requests for next time, and the devices that did not answer."""
        waiting, done, silent = requests[::-1], [], set()
        while waiting and sink.wait():
            device_id, table, registers = request = waiting.pop()
            span = request.span
            done.append(request)
            if device_id in silent:
                continue
            try:
                reply = getattr(client, _READS[table])(span.start, count=len(span), device_id=device_id)
            except ConnectionException:
                raise
            except ModbusException:
                reply = None
            if reply is None or (reply.isError() and reply.exception_code in _NO_ANSWER):
                silent.add(device_id)
                continue
            sink.connected()
            words = [] if reply.isError() else [int(word) for word in reply.registers or reply.bits]
            if len(words) >= len(span):
                at = span.start
                sink.values(
                    {
                        name: each.decode(words[each.address - at : each.end - at], self.word_order)
                        for name, each in registers.items()
                    }
                )
            elif len(registers) > 1:  # one wrong address must not cost its neighbours their readings
                done.pop()
                waiting += [Request(device_id, table, dict([item])) for item in reversed(registers.items())]
            else:
                cause = _REFUSALS.get(reply.exception_code, f"exception code {reply.exception_code}")
                sink.reject(f"device {device_id}, {table} address {span.start}: {cause}", *registers)
        return done, silent
