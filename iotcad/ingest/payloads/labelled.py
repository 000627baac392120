"""Labelled numbers as programs print them for people: `Temperature: 21.3°C 70.3°F`, `CO2 412 ppm`, `V<tab>13210`."""

import re

from iotcad.ingest.payloads.values import DIGITS, MAX_FIELDS, UNIT, Record, Rejected, Stated, number

_WORD = r"[^\W\d][\w.#/+-]{0,60}+"
_LABEL = rf"{_WORD}(?:\ (?:{_WORD}|[#*°]\w{{1,3}}+|\d{{1,3}}+(?=\ *[:=(]|\ is\b)|[(\[][^()\[\]]{{1,12}}[)\]])){{0,7}}?"
_END = r"(?=[\s,;|/~()]|\.?$)(?!,\d)"
_NOT_A_LABEL = r"(?!\ *+[:=])"
_VALUE = rf"(?P<value>{DIGITS}|nan)(?:\ *+(?P<unit>{UNIT}){_END}{_NOT_A_LABEL}|{_END})"
_MARKED = re.compile(rf"(?P<label>{_LABEL})(?:(?:\ is)?\s*+[:=]|\ is\b)\s*+{_VALUE}")
_BARE = re.compile(rf"(?P<label>{_LABEL})\s++{_VALUE}")
_TEXT = re.compile(rf"{_LABEL}\ *+[:=]\ *+{_WORD}(?=[,;|\t]|\ [\ |]|$)")  # such as `Status: OK`
_OTHER_UNIT = re.compile(rf"[\s,/~(]++(?:or\ |=\ )?(?P<value>{DIGITS}|nan)\ *+(?P<unit>{UNIT}){_END}\)?")
_GAP = re.compile(r"[\s,;|/]*+(?:-\ )?(?:\.$)?")
_TITLE = re.compile(rf"({_WORD}(?:\ {_WORD}){{0,3}})\ ?(?::|-|-?=?>)\s++(?=[^\W\d])")
_NAME_AND_VALUE = re.compile(rf"({_WORD}(?: {_WORD}){{0,3}}) *[\t,;|]\s*([^\t,;|]++)(?:[\t,;|] *({UNIT}))?")
_STABILITY = re.compile(r"(?:ST|US|QT|OL|S [SD]|S[SD]?)\b[ ,](?=.*\d[ ,]*(?i:[mk]?g|lbs?|oz|ct|t|pcs?)$)|(?:ST|US|OL),")
_NO_SENSORS = re.compile(r"(?:version|firmware|build|rev|retry|attempt|error|warning|code)\b", re.IGNORECASE)


def parse(line: str) -> Record:
    """All of the line must be labelled numbers. A quantity that comes again in another unit is `LABEL (UNIT)`."""
    if status := _STABILITY.match(line):  # a scale's word for steady or moving is not the name of a sensor
        if line.startswith("OL"):
            raise Rejected("a scale's overload")
        if number(line := line[status.end() :].strip()) is not None:
            return Record({"": line})
    title = None if _MARKED.match(line) or _TEXT.match(line) else _TITLE.match(line)
    position = title.end() if title else 0
    fields: dict[str, object] = {}
    units: dict[str, str | None] = {}
    while position < len(line):
        item = _MARKED.match(line, position)
        if not item and (text := _TEXT.match(line, position)):
            position = _GAP.match(line, text.end()).end()  # type: ignore[union-attr]
            continue
        item = item or _BARE.match(line, position)
        if not item or len(fields) >= MAX_FIELDS:
            raise Rejected("not key=value pairs")
        label = item["label"]
        if item.re is _BARE and (_NO_SENSORS.match(label) or (" " in label and not item["unit"])):
            raise Rejected("no number in it")
        while item:
            name = label if units.setdefault(label, item["unit"]) == item["unit"] else f"{label} ({item['unit']})"
            if name in fields or (name != label and not (item["unit"] and units[label])):
                raise Rejected("a key twice in one line")
            fields[name] = Stated(item["value"], item["unit"]) if item["unit"] else item["value"]
            position = item.end()
            item = _OTHER_UNIT.match(line, position)
        position = _GAP.match(line, position).end()  # type: ignore[union-attr]
    return Record(fields, prefix=title[1] if title else "")


def name_and_value(line: str) -> Record | None:
    """A row of two cells, a name and a number, perhaps with a unit in a third."""
    found = _NAME_AND_VALUE.fullmatch(line)
    if not found or number(found[1]) is not None or number(found[2]) is None or _STABILITY.match(line):
        return None
    return Record({found[1]: Stated(found[2], found[3]) if found[3] else found[2]})
