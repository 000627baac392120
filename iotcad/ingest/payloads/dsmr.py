"""Telegrams of a smart meter's P1 port (DSMR, and the similar IEC 62056-21). A field is named by its OBIS code."""

import re

from iotcad.ingest.payloads.crc import crc16
from iotcad.ingest.payloads.lines import MAX_LINE
from iotcad.ingest.payloads.values import Record, Rejected, Stated

INCOMPLETE = "a part of a telegram"

_START = re.compile(r"/[A-Za-z]{3}\d[ -~]*")
_END = re.compile(r"!([0-9A-Fa-f]{1,4})?")
_CODE = r"(?:\d{1,3}-\d{1,3}:)?\d{1,3}\.\d{1,3}(?:\.\d{1,3}){0,2}(?:\*\d{1,3})?"
_DATA = re.compile(rf"{_CODE}\(.*\)")
_NUMBER = r"[-+]?\d{1,20}(?:\.\d{1,20})?"
# A quantity has a unit, and may follow the time of its capture. Logs of past events have more brackets, ids no unit.
_QUANTITY = re.compile(
    rf"^(?P<code>{_CODE})(?:\((?P<time>\d{{12}})[SW]?\))?\((?P<value>{_NUMBER})\*(?P<unit>[^()]{{1,30}})\)"
    r"(?:\([\d: -]+[SW]?\))?$",
    re.MULTILINE,
)
_OLD_GAS = re.compile(  # before DSMR 4
    rf"^(?P<code>{_CODE})\((?P<time>\d{{12}})\).*\((?P<unit>m3|GJ)\)\n?\((?P<value>{_NUMBER})\)$", re.MULTILINE
)


class Telegrams:
    """Holds a telegram's lines until its end, so that nothing of it counts before its checksum is known."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._size = 0

    def matches(self, line: str) -> bool:
        if self._lines and (line[:1] in "(!" or "(" in line):
            return True
        return bool(_START.fullmatch(line) or _DATA.fullmatch(line))

    def parse(self, line: str) -> list[Record]:
        if _START.fullmatch(line):
            unfinished, self._lines, self._size = self._lines, [line], 0
            if unfinished:
                raise Rejected(INCOMPLETE)
            return []
        self._size += len(line) + 1
        if not self._lines or self._size > MAX_LINE:
            self._lines = []
            raise Rejected(INCOMPLETE)
        if not (end := _END.fullmatch(line)):
            self._lines.append(line)
            return []
        (first, *data), self._lines = self._lines, []
        # An empty line follows the first, but not from every meter.
        sent = ("\r\n".join([first + gap, *data, "!"]) for gap in ("\r\n", ""))
        if end[1] and int(end[1], 16) not in map(crc16, sent):
            raise Rejected("a wrong checksum")
        text = "\n".join(data)
        fields: dict[str, object] = {}
        for found in (*_QUANTITY.finditer(text), *_OLD_GAS.finditer(text)):
            fields[found["code"]] = Stated(found["value"], found["unit"])
            if found["time"]:  # a slave meter's reading is repeated in each telegram until its next capture
                fields[f"{found['code']}.captured_at"] = "20{}-{}-{}T{}:{}:{}".format(*re.findall("..", found["time"]))
        return [Record(fields)]


per_source = Telegrams
