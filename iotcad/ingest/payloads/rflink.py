"""RFLink's lines, such as `20;2D;Cresta;ID=8001;TEMP=00cf;HUM=16;`, decoded as its protocol reference says."""

import re

from iotcad.ingest.payloads.values import Record, Rejected, dotted, hexadecimal

_LINE = re.compile(r"20;[0-9A-Fa-f]{2};([^;]++);((?:\w++=[^;]*+;)*+)")
# The fields in hexadecimal: how each holds its sign, and what it is to be divided by.
_HEXADECIMAL = (
    dict.fromkeys(["TEMP", "WINCHL", "WINTMP"], ("sign-bit", 10))
    | dict.fromkeys(["RAIN", "RAINRATE", "RAINTOT", "WINSP", "AWINSP"], ("unsigned", 10))
    | dict.fromkeys(["BARO", "UV", "LUX", "WINGS", "KWATT", "WATT"], ("unsigned", 1))
)


def matches(line: str) -> bool:
    return line.startswith("20;") and ";ID=" in line


def parse(line: str) -> list[Record]:
    """A field is named PROTOCOL.ID.FIELD."""
    found = _LINE.fullmatch(line)
    if not found:
        raise Rejected("not a whole line of RFLink")
    texts = dict(pair.split("=", 1) for pair in found[2].split(";")[:-1])
    prefix = dotted(found[1], texts.pop("ID", ""), texts.pop("SWITCH", ""))
    fields: dict[str, object] = {**texts}
    for key, text in texts.items():
        if key in _HEXADECIMAL:
            sign, divisor = _HEXADECIMAL[key]
            count = hexadecimal(text.zfill(4), sign) if text else None
            fields[key] = None if count is None else count / divisor
        elif key == "BAT":
            fields[key] = text == "OK"
    return [Record(fields, prefix=prefix)]
