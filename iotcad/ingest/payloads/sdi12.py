"""Answers of SDI-12 probes, such as `0+21.4-3.5`: an address, then values that each begin with their sign."""

import re

from iotcad.ingest.payloads.crc import crc16
from iotcad.ingest.payloads.values import Record, Rejected

_VALUE = r"[+-](?:[0-9]{1,9}+(?:\.[0-9]{0,9}+)?|\.[0-9]{1,9}+)"
_COMMAND = r"(?:[0-9A-Za-z]([A-Z]{1,2}\d{0,3})! *)?"  # some adapters echo it
_MEASURE = re.compile(r"([0-9A-Za-z])(?:[MC]C?([1-9]?)|(V))! *(?:\1\d{4,5})?")  # aM!, aMC1!, aC2!, aV!
_ANSWER = re.compile(rf"{_COMMAND}(([0-9A-Za-z])((?:{_VALUE}){{1,99}}+))([@-O][@-\x7f]{{2}})?")
_ANNOUNCEMENT = re.compile(rf"{_COMMAND}([0-9A-Za-z])[0-9]{{3}}([0-9]{{1,2}})")  # the seconds to wait, and the count
_OTHER = re.compile(rf"{_COMMAND}(?:[0-9A-Za-z](?:1[0-4][A-Za-z].{{13,}})?)?")  # a service request, an identification


class Probes:
    """A field is `ADDRESS.valueN`. The values that a probe has announced may come in several answers.

    Where the adapter echoes the commands, each set of measurements (`M`, `M1`, ...) has sensors of its own.
    """

    def __init__(self) -> None:
        self._heard = False
        self._counts: dict[str, tuple[int, int]] = {}  # by address: the values received, and those announced
        self._sets: dict[str, str] = {}  # by address: the set that was last asked for

    def matches(self, line: str) -> bool:
        """Until a probe has answered with values, its other answers cannot be told from plain numbers."""
        if announced := _ANNOUNCEMENT.fullmatch(line):
            self._counts[announced[2]] = 0, int(announced[3])
        if asked := _MEASURE.fullmatch(line):
            self._sets[asked[1]] = asked[3] or f"M{asked[2]}"
            self._heard = True
        return bool(_ANSWER.fullmatch(line) or (self._heard and (announced or _OTHER.fullmatch(line))))

    def parse(self, line: str) -> list[Record]:
        found = _ANSWER.fullmatch(line)
        if not found:
            self._heard = True
            if self.matches(line):
                return []
            raise Rejected("not an SDI-12 answer")
        command, answer, address, data, checksum = found.groups()
        if checksum and checksum != "".join(chr(0x40 | crc16(answer) >> shift & 0x3F) for shift in (12, 6, 0)):
            raise Rejected("a wrong checksum")
        self._heard, values = True, re.findall(_VALUE, data)
        received, announced = self._counts.get(address, (0, 0))
        if received + len(values) > announced:
            received = announced = 0
        self._counts[address] = received + len(values), announced
        fields: dict[str, object] = {f"value{n}": value for n, value in enumerate(values, received + 1)}
        # With no announcement, answers to other commands or of other lengths hold other quantities.
        device = f"of{announced or len(values)}" if announced or not command else command
        continuous = command is not None and command.startswith("R")
        return [Record(fields, None, address, device, "" if continuous else self._sets.get(address, ""))]


per_source = Probes
