"""InfluxDB line protocol. A field is named MEASUREMENT.TAG_VALUES.FIELD, with the tags in the order of their keys."""

import re
from functools import lru_cache

from iotcad.ingest.payloads.times import epoch
from iotcad.ingest.payloads.values import MAX_FIELDS, Record, Rejected, number

_NAME = r"(?:[^\\,= ]|\\.)++"
_MEASUREMENT = r"(?:[^\\, ]|\\.)++"  # an = needs no escape here
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^," ]++'
_LINE = re.compile(
    rf"({_MEASUREMENT})((?:,{_NAME}={_NAME})*+) ++({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(-?\d{1,19}))?"
)
_split = lru_cache(1)(_LINE.fullmatch)  # a line is recognised, and then parsed
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE}),?")
_FLAGS = {"t": "1", "T": "1", "f": "0", "F": "0"}
_LONGEST_SERIES = 200  # characters; every field repeats it


def matches(line: str) -> bool:
    """Whether it is line protocol and nothing else: `t=21.4 h=40` and its torn end `1.4 h=40` fit the grammar too."""
    found = " " in line and _split(line)
    if not found:
        return False
    measurement, tags, pairs, stamp = found.groups()
    if "=" not in measurement and measurement[0] not in "0123456789.-":
        return True
    _, equals, last = measurement.replace("\\=", "_").rpartition("=")
    if tags and (stamp or re.search(r"=-?\d+[iu](,|$)", pairs)):
        return True
    if number(last) is not None:
        return bool(stamp and not equals)
    return bool(stamp or not equals or (tags and all(number(value) is None for _, value in _TAG.findall(tags))))


def parse(line: str) -> list[Record]:
    found = _split(line)
    if not found:
        raise Rejected("not InfluxDB line protocol")
    measurement, tags, pairs, stamp = found.groups()
    series = ".".join([measurement, *(value for _, value in sorted(_TAG.findall(tags)))])
    values = _FIELD.findall(pairs)
    if len(values) > MAX_FIELDS:
        raise Rejected(f"more than {MAX_FIELDS} fields")
    if len(series) > _LONGEST_SERIES:
        raise Rejected("a name that is too long")
    fields = {_unescape(f"{series}.{key}"): _value(value) for key, value in values}
    return [Record(fields, epoch(int(stamp)) if stamp else None)]


def _unescape(text: str) -> str:
    return re.sub(r"\\([,= \\])", r"\1", text) if "\\" in text else text


def _value(text: str) -> object:
    if text[-1] in "iu" and text[:-1].lstrip("-").isdecimal():
        return text[:-1]
    return _FLAGS.get(text) or text.strip('"')
