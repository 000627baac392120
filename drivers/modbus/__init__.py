"""Registers and coils of Modbus devices, over TCP or an RS-485 line."""

from collections import defaultdict
from typing import Literal, Self

from iotcad_drivers.modbus.device import Device
from iotcad_drivers.modbus.line import BusSettings, opened
from iotcad_drivers.modbus.registers import Order, Register, RegisterBlock, Whole, batched
from pydantic import Field, model_validator

from iotcad.ingest.driver import Driver, Duration, Sink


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
            sink.describe(name, unit=register.unit, role="state" if register.is_bit else None)
        framing = self.framing or ("tcp" if self.host else "rtu")
        serial = self.baud, self.data_bits, self.parity[0].upper(), self.stop_bits
        settings = BusSettings(self.host, self.port or "502", framing, self.timeout, *serial)
        requests: dict[int, list[RegisterBlock]] = defaultdict(list)
        for request in self._batched():
            requests[request.device_id].append(request)
        with opened(settings, sink) as read:
            devices = {number: Device(own, read, sink) for number, own in requests.items()}
            for _ in sink.every(self.interval):
                silent = [str(number) for number, device in devices.items() if not device.poll()]
                if not sink.wait():
                    return
                if len(silent) == len(devices):
                    raise ConnectionError(f"{settings.place}: no answer from device {', '.join(silent)}")
                for number in silent:
                    sink.reject(f"no answer from device {number}")

    def _batched(self) -> list[RegisterBlock]:
        defaults = {"device_id": self.device_id, "word_order": self.word_order}
        complete = {
            name: register.model_copy(update=defaults | register.model_dump(include=set(defaults), exclude_none=True))
            for name, register in self.registers.items()
        }
        return batched(complete)
