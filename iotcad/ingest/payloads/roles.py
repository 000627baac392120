"""The fields that are no readings but say something of the others: their time, their quality, or whose they are."""

import re
from collections.abc import Iterable, Mapping
from enum import IntEnum, auto
from functools import lru_cache

from iotcad.ingest.payloads.values import number


class Role(IntEnum):
    CLOCK = auto()
    CHECKSUM = auto()
    QUALITY = auto()
    DEVICE = auto()
    PROBE = auto()  # a part of a device
    NAME = auto()  # may be of a device or of a probe
    ID = auto()  # may be of a device, of a probe or of the message
    QUANTITY = auto()
    CHANNEL = auto()


CLOCKS = ("timestamp", "datetime", "date_time", "date time", "created_at", "time", "ts", "date", "epoch", "millis")
VALUES = ("", "value", "Value", "val", "v", "reading", "data")  # the one reading of a record that is named otherwise

# Names without their case and punctuation, the best of each role first.
_DEVICE_IDS = (
    "deveui deviceeui eui ieeeaddr imei mac macaddress coreid chipid esp8266id hardwareserial serialnumber serialno "
    "serial deviceid devid nodeid stationid meterid unitid loggerid gatewayid clientid devicename thingname"
)
_WORDS = {
    Role.DEVICE: f"{_DEVICE_IDS} device node station sn",
    Role.PROBE: "sensorid probeid entityid rom sensorname sensor probe address addr",
    Role.NAME: "name label location room zone src hostname host",
    Role.ID: "id",
    Role.QUANTITY: "valuetype metric measurement quantity parameter param variable tagname tag datapoint point key "
    "field obis sensortype type kind event",
    Role.CHANNEL: "channel ch phase index",
}
_RANKS = {word: (role, rank) for role, words in _WORDS.items() for rank, word in enumerate(words.split())}
_TEXT_ONLY = {*f"sn sensor probe {_WORDS[Role.NAME]} {_WORDS[Role.QUANTITY]}".split()}  # a number there is a reading
QUALITY = re.compile(
    r"(?:(?P<of>.*?)(?P<joint>[._ -]?))(?P<word>quality(?:_?code)?|validity|(?:is_?)?valid|(?:is_?)?good"
    r"|status(?:_?code)?|(?<![^.])q)(?:\.(?:code|symbol))?",
    re.IGNORECASE,
)
_DATA_TYPES = ("float", "double", "number", "int", "integer", "bool", "boolean", "string")
_LONGEST = 200  # characters in a key
_REMEMBERED = 20_000
_MOST_NAMES = 16  # in one record

Candidates = tuple[tuple[str, object], ...]


@lru_cache(1024)
def word(key: str) -> str:
    """`end_device_ids.dev_eui` gives `deveui`, and `device.id` gives `deviceid`."""
    parent, leaf = (re.sub(r"[\W_]", "", part).lower() for part in ("", *key.split("."))[-2:])
    return parent + leaf if parent + leaf in _RANKS and leaf else leaf


class _Roles(dict[str, Role | None]):
    """A dictionary, because every field of every message is looked up."""

    def __missing__(self, key: str) -> Role | None:
        if len(key) > _LONGEST:
            return None
        if len(self) >= _REMEMBERED:
            self.clear()
        found = self[key] = _role(key)
        return found


def _role(key: str) -> Role | None:
    path, said = key.rpartition(".")[0], word(key)
    if key.lower() in CLOCKS:
        return Role.CLOCK
    if said in ("checksum", "chksum", "crc"):
        return Role.CHECKSUM
    if QUALITY.fullmatch(key):
        return Role.QUALITY
    if path:  # inside a numbered object, an id is of that object alone
        names_device = said in _DEVICE_IDS.split() and said != "gatewayid"
        return Role.DEVICE if names_device and not re.search(r"\d", path) else None
    return _RANKS[said][0] if said in _RANKS else None


role = _Roles().__getitem__


def names(fields: Mapping[str, object], keys: Iterable[str]) -> dict[Role, str]:
    """For each role that says whose the readings are, the best of these keys that holds a name or a whole number."""
    return best(candidates(fields, keys))


def candidates(fields: Mapping[str, object], keys: Iterable[str]) -> Candidates:
    """Those fields that could hold a name. They seldom change, so what follows from them can be cached."""
    found: Candidates = ()
    for key in keys:
        value = fields[key]
        if ((type(value) is str and len(value) <= _LONGEST) or type(value) is int) and len(found) < _MOST_NAMES:
            found += ((key, value),)
    return found


def best(items: Candidates) -> dict[Role, str]:
    found: dict[Role, tuple[int, str]] = {}
    for key, value in items:
        if (said := word(key)) in _RANKS and _is_name(value, said not in _TEXT_ONLY):
            kind, rank = _RANKS[said]
            found[kind] = min(found.get(kind, (rank, key)), (rank, key))
    return {kind: found[kind][1] for kind in _WORDS if kind in found}


def _is_name(value: object, or_number: bool) -> bool:
    if type(value) is int:
        return or_number and 0 <= value < 1 << 128
    if not isinstance(value, str) or not 0 < len(value) <= _LONGEST or value.lower() in _DATA_TYPES:
        return False
    return number(value) is None or (or_number and value.isalnum() and value[0].isdigit())
