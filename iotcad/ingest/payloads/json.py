"""JSON, with nested fields joined by dots.

An item of a list is named by its own ids, and by its position only if it has none. An item that states a time is a
record of its own. A string that holds JSON is read as that JSON.
"""

import json
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from iotcad.config.sources import SourceConfig
from iotcad.ingest.payloads import prometheus, roles, senml, times
from iotcad.ingest.payloads.devices import Devices
from iotcad.ingest.payloads.roles import Role
from iotcad.ingest.payloads.values import (
    MAX_FIELDS,
    MAX_MESSAGE_FIELDS,
    MAX_RECORDS,
    TOO_MUCH,
    Record,
    Rejected,
    dotted,
    number,
)

MAX_DEPTH = 10
MAX_PATH = 200  # characters; every child repeats its parents' names
ITEM_TIME = "\ntime"  # the field for the time of a list's item, which counts over any transport

# Firmware prints floats with printf. Matching strings too, even unclosed ones, keeps what is inside them as it is.
_PRINTF = re.compile(r'("(?:[^"\\]|\\.)*+"?)|[-+]?\b(?:nan|inf(?:inity)?|ovf)\b', re.IGNORECASE)
_DECODER = json.JSONDecoder()
_SERIES_TIMES = ("time", "timestamp", "timestamps", "ts")
_SERIES_KEYS = frozenset(["metric", "resultType", *_SERIES_TIMES])
_TIME_KEY = re.compile(r"t|dt|at|tst|when|.{0,30}(?:(?i:time|stamp|date|_at|_ts)|At).{0,8}")
_BATCH = re.compile(
    r"(?i:data|log|history|batch|(record|reading|sample|measurement|observation|point|value|message)s)$"
)
_REMARK = re.compile(  # the key of a text that describes a value, and may change with it
    r"val|state|trend|tendency|dir|level|cond|mode|alarm|alert|severity|categ|rating|result|colou?r|icon|comment|note"
    r"|remark|message|msg|text|format|display|raw|type|time|date|err|flag",
    re.IGNORECASE,
)
_MAX_INHERITED = 16  # fields of a message that hold for each of its records


def load(text: str) -> object:
    try:
        try:
            data, end = _DECODER.raw_decode(text)
        except ValueError:
            end = -1
        return data if end == len(text) else json.loads(_PRINTF.sub(lambda found: found[1] or "null", text))
    except (ValueError, RecursionError):
        raise Rejected("not valid JSON") from None


def _unwrapped(text: str) -> object:
    try:
        return load(text) if text.lstrip(" \n[").startswith("{") else text
    except Rejected:
        return text


class Documents:
    """Reads one source's messages. `by_position` tells whether the config names items of a list by their positions."""

    def __init__(self, source: SourceConfig, devices: Devices, by_position: Callable[[str], bool]):
        self._source, self._devices, self._by_position = source, devices, by_position
        self._follows_probes = source.tells_devices_apart
        self._prefix, self._count = "", 0
        self._records: list[Record] = []

    def parse(self, text: str, prefix: str) -> list[Record]:
        data = load(text)
        self._prefix, self._count, self._records = prefix, 0, []
        if type(data) is str:
            data = _unwrapped(data)
        if type(data) is list and all(isinstance(item, dict) for item in data):
            if not self._read_senml(data, ""):
                self._items(data, "", 0)
        elif not (type(data) is dict and "e" in data and self._read_senml(data, "")):
            self._record(data, "", 0)
        return self._records

    def _record(self, data: object, prefix: str, depth: int, stated: object = None) -> None:
        start = len(self._records)
        fields: dict[str, object] = {}
        self._flatten(data, "", fields, depth)
        inner = len(self._records) > start
        if inner:
            self._inherit(fields, prefix, start)
        if not inner or any(number(value) is not None and not roles.role(key) for key, value in fields.items()):
            if stated is not None:
                fields[ITEM_TIME] = stated
            self._add(Record(fields, None, prefix))

    def _add(self, record: Record) -> None:
        self._records.append(record)
        self._count += len(record.fields)
        if len(self._records) > MAX_RECORDS or self._count > MAX_MESSAGE_FIELDS:
            raise Rejected(TOO_MUCH)

    def _inherit(self, fields: dict[str, object], prefix: str, start: int) -> None:
        """Copies the ids, units and quality flags of a message into the records inside it."""
        ids = roles.candidates(fields, filter(roles.role, fields))
        named = roles.best(ids)
        keys = [*self._source.id_fields, *named.values(), *roles.further(ids, named, has_value=False)]
        keys += [key for key in fields if roles.role(key) in (Role.QUALITY, Role.UNIT)]
        shared = {key: fields[key] for key in keys[:_MAX_INHERITED] if key in fields}
        for record in self._records[start:]:
            record.fields, record.prefix = shared | record.fields, dotted(prefix, record.prefix)

    def _flatten(self, value: object, path: str, into: dict[str, object], depth: int) -> None:
        if type(value) is not dict and type(value) is not list:
            into[path] = value
            return
        if depth >= MAX_DEPTH or len(path) > MAX_PATH:
            raise Rejected("JSON nested too deep")
        if isinstance(value, list):
            members: dict[str, Any] = self._list(value, path, depth)
        else:
            members = value if _SERIES_KEYS.isdisjoint(value) else self._object(value, path, depth)
        start = f"{path}." if path else ""
        for key, item in members.items():
            kind = type(item)
            if kind is float and key:  # by far the most common
                into[start + key] = item
                continue
            if kind is str and item and item[0] in "{[":
                item = _unwrapped(item)
                kind = type(item)
            if kind is dict and self._follows_probes and (special := [*filter(roles.role, item)]):
                key = self._devices.follow(f"{self._prefix}.{path}", key, item, special)
            if kind is dict or kind is list:
                self._flatten(item, start + key, into, depth + 1)
            else:
                into[start + key if key else path] = item
        if len(into) > MAX_FIELDS:
            raise Rejected(f"more than {MAX_FIELDS} fields")

    def _object(self, value: dict[str, Any], path: str, depth: int) -> dict[str, Any]:
        """The members that are left once the series in it have become records."""
        if "metric" in value and (series := prometheus.series(value)):
            for stated, reading in series[1]:
                self._add(Record({series[0]: str(reading), ITEM_TIME: stated}))
            return {}
        if answer := prometheus.scalar(value):
            self._add(Record({dotted(path, "result.1"): str(answer[1]), ITEM_TIME: answer[0]}))
            return {}
        for clock in _SERIES_TIMES:
            if type(stamps := value.get(clock)) is list and stamps and times.is_time(stamps[0]):
                columns = {key: each for key, each in value.items() if type(each) is list and len(each) == len(stamps)}
                if any(self._by_position(dotted(path, key)) for key in columns):
                    break
                for row in zip(*columns.values(), strict=True):
                    item = dict(zip(columns, row, strict=True))
                    self._record(item, path, depth + 1, item.pop(clock))
                return {key: each for key, each in value.items() if key not in columns}
        return value

    def _list(self, items: list[Any], path: str, depth: int) -> dict[str, Any]:
        """The items by name, without those that have become records."""
        numbered = {str(place): item for place, item in enumerate(items)}
        if not items or not isinstance(items[0], dict | list) or self._by_position(path):
            return numbered
        items = [_as_object(item) for item in items]
        if not all(isinstance(item, dict) for item in items):
            return numbered
        if self._read_senml(items, path):
            return {}
        named = [self._named(item, path, with_id=True) for item in items]
        if not any(name for name, _ in named) and (labelled := self._by_label(items, path)):
            return labelled
        if any(map(prometheus.series, items)) or self._is_series(items, [name for name, _ in named], path):
            self._items(items, path, depth + 1)
            return {}
        if len({name for name, _ in named if name}) < sum(bool(name) for name, _ in named):
            # One name stands for several quantities, which their units tell apart.
            named = [(name and dotted(name, str(item.get("unit", ""))), item) for name, item in named]
        found = {name or str(place): item for place, (name, item) in enumerate(named)}
        return found if len(found) == len(items) else numbered

    def _by_label(self, items: list[dict[str, Any]], path: str) -> dict[str, Any] | None:
        """The items by name, if each has a value and one text that no other has, under a key that is no known id."""
        labels = [_label(item) for item in items]
        if "" in labels or len(set(labels)) < len(items):
            return None
        stamps = {str(item[key]) for item in items if (key := self._time_key(item))}
        place = f"{self._prefix}.{path}"
        if not self._devices.has_labels(place, evident=len(stamps) < min(len(items), 2)):
            return None
        return {self._devices.position(place, labels[index], index): item for index, item in enumerate(items)}

    def _is_series(self, items: list[dict[str, Any]], names: list[str], path: str) -> bool:
        """Whether the items are records, each at its time. A meter's channels, which all state one time, are not."""
        stamps = [str(item[key]) for item in items if (key := self._time_key(item))]
        if not stamps:
            return False
        batch = _BATCH.search(path) or any(names) or not items[0].keys().isdisjoint(roles.VALUES)
        evident = len(set(stamps)) > 1 or (batch and len(set(names)) == len(items))
        return self._devices.is_series(f"{self._prefix}.{path}", bool(evident))

    def _items(self, items: list[dict[str, Any]], path: str, depth: int) -> None:
        """Each item as a record."""
        stamps = [item.pop(key) if (key := self._time_key(item)) else None for item in items]
        ids = [item.get("id") for item in items]
        if len(set(map(str, stamps))) == len(ids) > 1 and all(type(each) is int for each in ids):
            counted = not self._source.id_fields and {b - a for a, b in pairwise(ids)} in ({1}, {-1})  # type: ignore[operator]
            for item in items if counted else ():
                del item["id"]
        for item, stated in zip(items, stamps, strict=True):
            name = ""
            if not self._source.id_fields and (path or not item.keys().isdisjoint(roles.VALUES)):
                name, item = self._named(item, path, with_id=stated is None)
            self._record(item, dotted(path, name), depth, stated)

    def _named(self, item: dict[str, Any], path: str, with_id: bool) -> tuple[str, dict[str, Any]]:
        """The name that an item gives itself, and its other members. Its `value` needs no name of its own."""
        ids = roles.candidates(item, filter(roles.role, item))
        named = {kind: key for kind, key in roles.best(ids).items() if with_id or kind is not Role.ID}
        further = roles.further(ids, named, has_value=not item.keys().isdisjoint(roles.VALUES))
        rest = {key: value for key, value in item.items() if key not in named.values() and key not in further}
        if not rest or len(rest) == len(item):
            return "", item
        if value := next((key for key in ("value", "Value", "val") if key in rest), None):
            rest[""] = rest.pop(value)
        tags = item["tags"] if isinstance(item.get("tags"), dict) else {}  # as Telegraf tells its series apart
        name = dotted(*(str(item[key]) for key in named.values()), *(str(tags[key]) for key in sorted(tags)))
        return self._devices.qualify(f"{self._prefix}.{path}", name, dotted(*further.values())), rest

    def _time_key(self, item: dict[str, Any]) -> str | None:
        if self._source.time_field in item:
            return self._source.time_field
        if "date" in item and "time" in item and not times.is_time(item["time"]):
            item["time"] = f"{item.pop('date')} {item['time']}"
        clocks = [key for key in item if roles.role(key) is Role.CLOCK]
        keys = [*clocks, *filter(_TIME_KEY.fullmatch, item)]
        return next((key for key in keys if times.is_time(item[key])), None)

    def _read_senml(self, data: object, path: str) -> bool:
        """Adds its records and returns True if the data is a SenML pack."""
        pack = None if self._source.id_fields else senml.pack(data)
        for record in senml.parse(pack) if pack else ():
            record.prefix = dotted(path, record.prefix)
            self._add(record)
        return bool(pack)


def _label(item: dict[str, Any]) -> str:
    """The one text in an item that has a value, if that may be a name. Empty if there is none, or several."""
    if item.keys().isdisjoint(roles.VALUES):
        return ""
    texts = [text for key, text in item.items() if type(text) is str and not (roles.role(key) or _REMARK.search(key))]
    names = [text for text in texts if number(text) is None and not times.is_time(text) and len(text) <= MAX_PATH]
    return names[0] if len(names) == 1 else ""


def _as_object(item: object) -> object:
    """`[time, value]` and `["name", value]` as objects."""
    if isinstance(item, list) and len(item) == 2:
        if times.is_time(item[0]):
            return {"time": item[0], "": item[1]}
        if isinstance(item[0], str) and number(item[0]) is None:
            return {"name": item[0], "": item[1]}
    return item
