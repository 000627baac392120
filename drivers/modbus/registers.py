"""What a register's words mean, and which registers share a request."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from iotcad.ingest.driver import Section

MAX_COUNT = 125  # registers in one request, by the protocol

Order = Literal["big", "little"]
Whole = Annotated[int, BeforeValidator(lambda given: int(given, 16) if str(given).lower()[:2] == "0x" else given)]
Words = Mapping[int, int]  # by address


class Register(Section):
    address: Whole = Field(ge=0, lt=65536)
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = "uint16"
    word_order: Order | None = None
    byte_order: Order = "big"
    scale: float = 1.0
    scale_register: Whole | None = Field(None, ge=0, lt=65536)
    unit: str | None = None
    device_id: Whole | None = Field(None, ge=0, lt=256)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.is_bit and (self.type != "uint16" or self.scale_register is not None):
            raise ValueError(f"the {self.table} table holds single bits, so it takes no type and no scale_register")
        if self.end > 65536:
            raise ValueError(f"a {self.type} does not fit at the address {self.address}")
        if self.scale_register in self.addresses:
            raise ValueError("scale_register is an address of the value itself")
        return self

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def end(self) -> int:
        return self.address + np.dtype(self.type).itemsize // 2

    @property
    def addresses(self) -> range:
        return range(self.address, self.end)

    @property
    def span(self) -> range:
        """The value, its scale factor, and what lies between them."""
        other = self.address if self.scale_register is None else self.scale_register
        return range(min(self.address, other), max(self.end, other + 1))

    def raw(self, words: Words) -> float:
        """The value before any scale."""
        ordered = self.addresses[::-1] if self.word_order == "little" else self.addresses
        data = b"".join(words[at].to_bytes(2, "big" if self.is_bit else self.byte_order) for at in ordered)
        value = np.frombuffer(data, np.dtype(self.type).newbyteorder(">"))[0]
        return float(str(value))  # through text, a float32 gives 230.1 and not 230.10000610351562

    def spellings(self, raw: float) -> tuple[float, ...]:
        """Manuals give the lowest int16 as -32768 or as 0x8000, and likewise for the longer types."""
        lowest = -(2.0 ** (16 * len(self.addresses) - 1))
        return (raw, -raw) if raw == lowest else (raw,)

    def exponent(self, words: Words) -> int:
        """The power of ten in the scale register, which is an int16."""
        if self.scale_register is None:
            return 0
        return int.from_bytes(words[self.scale_register].to_bytes(2, self.byte_order), "big", signed=True)

    def scaled(self, raw: float, exponent: int) -> float:
        factor = self.scale * 10.0**exponent
        return raw if factor == 1 else float(f"{raw * factor:.15g}")


@dataclass
class RegisterBlock:
    """Registers that are read in one request, and the counts by which an unanswered request is retried."""

    device_id: int
    table: str
    registers: dict[str, Register]
    scale_apart: bool = False  # its one register is read between two reads of the scale factor
    misses: int = 0  # times in a row with no answer, while the device answered others
    skips: int = 0  # polls to be left out

    @property
    def span(self) -> range:
        spans = [register.span for register in self.registers.values()]
        return range(min(span.start for span in spans), max(span.stop for span in spans))

    @property
    def reads(self) -> list[range]:
        first = next(iter(self.registers.values()))
        if first.scale_register is None or not self.scale_apart:
            return [self.span]
        scale = range(first.scale_register, first.scale_register + 1)
        return [scale, first.addresses, scale]

    def parts(self) -> list["RegisterBlock"]:
        """Smaller requests for the same registers; none if it is as small as can be."""
        if len(self.registers) > 1:
            return [replace(self, registers={name: register}) for name, register in self.registers.items()]
        (register,) = self.registers.values()
        return [] if self.scale_apart or register.scale_register is None else [replace(self, scale_apart=True)]


def batched(registers: Mapping[str, Register]) -> list[RegisterBlock]:
    """Groups adjacent registers, since many devices refuse to read across a gap. Each must have its `device_id`."""
    requests: list[RegisterBlock] = []
    for name, each in sorted(registers.items(), key=lambda it: (it[1].device_id, it[1].table, it[1].span.start)):
        assert each.device_id is not None
        last = requests[-1] if requests else None
        if (
            last
            and (last.device_id, last.table, last.scale_apart) == (each.device_id, each.table, False)
            and each.span.start <= last.span.stop
            and each.span.stop - last.span.start <= MAX_COUNT
        ):
            last.registers[name] = each
        else:
            requests.append(RegisterBlock(each.device_id, each.table, {name: each}, len(each.span) > MAX_COUNT))
    return requests
