"""The fields that are no readings but say something of the others: their time, unit or quality, or their owner."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum, auto
from functools import lru_cache

from iotcad.ingest.payloads.values import number


class Role(IntEnum):
    CLOCK = auto()
    STAMP = auto()  # a time that is never the record's own, but shows whether the values beside it are new
    UNIT = auto()
    CHECKSUM = auto()
    QUALITY = auto()
    DEVICE = auto()
    PROBE = auto()  # a part of a device
    NAME = auto()  # may be of a device or of a probe
    ID = auto()  # may be of a device, of a probe or of the message
    QUANTITY = auto()
    CHANNEL = auto()
    ALIAS = auto()  # any other id; most count only beside a `value`
    KEY = auto()  # a station's secret key, which is known only by its hash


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
    r"(?:(?P<of>.*?)(?P<joint>[._ -]?))(?P<word>quality(?:[_ ]?(?:code|flags?))?|validity|(?:is_?)?valid|(?:is_?)?good"
    r"|status(?:[_ ]?(?:code|flags?))?|reliability|(?<![^.])q|(?<![^._ -])(?:qc|qartod)(?:[_ ]\w{1,40})?)"
    r"(?:\.(?:code|symbol))?",
    re.IGNORECASE,
)
UNIT = re.compile(
    r"(?:(?P<path>.*)\.)??(?:(?P<before>[^.]+?)[_ -]?)??"
    r"(?:unit_?of_?measure(?:ment)?|eng_?units?|units?|uom|(?P<scale>scale))"
    r"(?:\.(?:symbol|name)|_(?P<after>[^.]+)|\.(?P<listed>[^.]+))?",
    re.IGNORECASE,
)
_HAS_UNIT = re.compile("unit|uom|scale", re.IGNORECASE)  # far quicker to rule a key out
STAMP = re.compile(
    r"(?:(?P<of>.*?)[._ -])??(?:(?P<clock>time(?:_?stamp)?|ts|date_?(?:time|utc)|dt)"
    r"|last_?(?:seen|updated?|report(?:ed)?|reading|measured)(?:_?(?:at|time))?"
    r"|(?:measured|observed|sampled|captured|updated|reported)_?at|(?:measurement|observation|sample|capture)_?time)",
    re.IGNORECASE,
)
_ALIAS = re.compile(
    r"alias|path|(?:browse|node|tag|item)path|oid|ur[il]|topic|reg(?:ister)?|pin|port|slot|instance|handle|code|idx"
    r"|ref(?:erence)?|identifier|symbol|item|signal|(?:item|tag|point|object|metric|signal|channel|variable|param"
    r"|parameter|register|series|datapoint|asset)(?:id|name|no|nr|number|code|ref|key)"
)
_NUMBER_IS_READING = ("code", "signal", "ref", "reference", "path")  # among the aliases
_NUMBERED_FILE = re.compile(r"\d[^/]{0,40}\.[a-z]{2,3}[a-z\d]$")  # as a camera saves one for each message
_KEYS = ("passkey", "stationkey", "devicekey")
# Not a further id beside a better one of the same role: these describe the message or its route, and may vary.
_INCIDENTAL = frozenset(
    "type kind event label index src host hostname gatewayid clientid devicename thingname sensorname".split()  # noqa: SIM905
)
_DATA_TYPE = re.compile(r"(?:u?int|float)\d*|double|number|integer|bool|boolean|string", re.IGNORECASE)
_LONGEST = 200  # characters in a key
_REMEMBERED = 20_000
_MOST_NAMES = 16  # in one record

Candidates = tuple[tuple[str, object], ...]


@lru_cache(1024)
def word(key: str) -> str:
    """`end_device_ids.dev_eui` gives `deveui`, and `device.id` gives `deviceid`."""
    parent, leaf = (re.sub(r"[\W_]", "", part).lower() for part in ("", *key.split("."))[-2:])
    return parent + leaf if parent + leaf in _RANKS and leaf else leaf


@lru_cache(4096)
def words(key: str) -> tuple[str, ...]:
    """`aenergy.minuteTs` gives `aenergy`, `minute`, `ts`."""
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", key).lower()))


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
    if STAMP.fullmatch(key):
        return Role.STAMP
    if said not in _RANKS and _HAS_UNIT.search(key) and UNIT.fullmatch(key):
        return Role.UNIT
    if path:  # inside a numbered object, an id is of that object alone
        names_device = said in _DEVICE_IDS.split() and said != "gatewayid"
        return Role.DEVICE if names_device and not re.search(r"\d", path) else None
    if said in _RANKS:
        return _RANKS[said][0]
    return Role.KEY if said in _KEYS else Role.ALIAS if _ALIAS.fullmatch(said) else None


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


def further(items: Candidates, used: Mapping[Role, str], has_value: bool) -> dict[str, str]:
    """The ids that tell records apart whose `used` ids are equal, each as a part of a name, by their keys."""
    found = {}
    for key, value in sorted(items):
        said, kind = word(key), role(key)
        if kind is Role.KEY:
            found[key] = f"key-{hashlib.sha256(str(value).encode(errors='replace')).hexdigest()[:8]}"
        elif kind is Role.ALIAS:
            anywhere = said == "alias" or (said == "path" and not _NUMBERED_FILE.search(str(value)))
            if (has_value or anywhere) and _is_name(value, said not in _NUMBER_IS_READING):
                found[key] = str(value)
        elif (
            kind
            and kind in used
            and key != used[kind]
            and said not in _INCIDENTAL
            and _is_name(value, said not in _TEXT_ONLY)
        ):
            found[key] = str(value)
    return found


def _is_name(value: object, or_number: bool) -> bool:
    if type(value) is int:
        return or_number and 0 <= value < 1 << 128
    if not isinstance(value, str) or not 0 < len(value) <= _LONGEST or _DATA_TYPE.fullmatch(value):
        return False
    return number(value) is None or (or_number and value.isalnum() and value[0].isdigit())
