"""Keeps apart the devices that send the same fields to one source.

The first device to send a field keeps the field's plain name, so that no sensor is renamed when a second device joins.
Every other device's field has its id before it. Who owns a name is remembered over restarts.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from iotcad.ingest.payloads import roles, times
from iotcad.ingest.payloads.roles import Role
from iotcad.ingest.payloads.values import Record, dotted, number

MAX_OWNED = 20_000  # names; past these, a new field always has its device's id before it
COUNTING_RUN = 32  # new numbers under `id` in a row, after which it is taken to count messages
RECENT_IDS = 200  # under 256, so that a counter of one byte never repeats within them

_NOBODY = ""
_COUNTING = "\nid"  # among the owners while `id` counts messages; no field has this name
_HARDWARE_ID = re.compile(r"(?:[0-9a-f]{2}[-:. ]?){6,8}", re.IGNORECASE)  # a 1-Wire code, a MAC address, an EUI
_MESSAGE_ID = re.compile(r"[0-9a-f-]{24,}|[a-z0-9+/=]{20,}", re.IGNORECASE)  # a UUID, or other random text


class Devices:
    def __init__(self, owners: Mapping[str, str]) -> None:
        self.owners = dict(owners)
        self.changes = 0
        self.note: str | None = None  # for the user, once two devices have sent the same field
        self._recent: dict[str, None] = {}
        self._run = COUNTING_RUN if self.owners.get(_COUNTING) else 0

    def identify(self, place: str, fields: dict[str, object], keys: Sequence[str], counted: bool) -> str:
        """Takes the ids out of the fields. With `counted`, as in a table, a number under `id` is that of the row."""
        has_value = not fields.keys().isdisjoint(roles.VALUES)
        device, variant, ids, bare = _identity(roles.candidates(fields, keys), has_value)
        if bare and not ((counted and bare[1].isdigit()) or self._counts(bare[1])):
            device, ids = dotted(device, bare[1]), (*ids, bare[0])
        if len(ids) == len(fields):
            return ""
        for key in ids:
            del fields[key]
        return self.qualify(place, device, variant) if variant else device

    def qualify(self, place: str, name: str, variant: str) -> str:
        """The name itself for the first variant that was heard under it, and else the name and the variant."""
        if not (name and variant):
            return name or variant
        return name if self._claim(f"{place}\n{name}\n+", variant) == variant else dotted(name, variant)

    def share(self, records: Sequence[tuple[str, Record]]) -> None:
        """Where several devices send a field in one message, none gets its plain name. Takes (prefix, record) pairs."""
        first: dict[str, str] = {}
        for prefix, record in records:
            for key in record.fields if record.device else ():
                name = dotted(prefix, record.prefix, key)
                if first.setdefault(name, record.device) != record.device:
                    self._claim(name, _NOBODY)

    def name(self, prefix: str, record: Record) -> dict[str, object]:
        """The fields of a record that has a device, under their full names."""
        start = dotted(prefix, record.prefix) if record.prefix else prefix
        fields = {}
        for key, value in record.fields.items():
            name = f"{start}.{key}" if start and key else start or key or "value"
            owner = self.owners.get(name)
            if owner == record.device:
                fields[name] = value
                continue
            if owner is None and number(value) is not None:
                owner = self._claim(name, record.device)
            if owner is not None and owner != record.device:
                plain, name = name, dotted(prefix, record.device, record.prefix, key)
                if owner and not self.note:
                    self.note = (
                        f"several devices send {plain}: that name is {owner}'s, and another's is {name}. "
                        "Set id_fields to name them all by their ids, or to [] if they are one"
                    )
            fields[name] = value
        return fields

    def follow(self, place: str, key: str, inner: dict[str, object], keys: Sequence[str]) -> str:
        """The name for an object inside a message: the key under which its id was first heard. Takes the id out.

        Firmware numbers its probes anew when one drops out, so `DS18B20-1` is not always the same probe.
        """
        found = _probe(key, roles.candidates(inner, keys))
        if not found:
            return key
        field, own, family = found
        del inner[field]
        if (probe := f"{place}\n{family}\n{own}") not in self.owners:
            self._claim(probe, key if self._claim(f"{place}\n{key}", own) == own else f"{key}.{own}")
        return self.owners.get(probe) or f"{key}.{own}"

    def position(self, place: str, label: str, position: int) -> str:
        """The name for a list's item: the position at which its label was first heard, unless that is another's."""
        if (item := f"{place}\n#\n{label}") not in self.owners:
            free = self._claim(f"{place}\n#{position}", label) == label
            self._claim(item, str(position) if free else label)
        return self.owners.get(item) or label

    def has_labels(self, place: str, evident: bool) -> bool:
        """Whether the items of the list at this place are told apart by a text, now or in any earlier message."""
        return bool(self._claim(f"{place}\n#", "labels")) if evident else f"{place}\n#" in self.owners

    def is_series(self, place: str, evident: bool) -> bool:
        """Whether the list at this place holds records over time, now or in any earlier message."""
        return bool(self._claim(f"{place}\n[]", "series")) if evident else f"{place}\n[]" in self.owners

    def _claim(self, name: str, owner: str) -> str:
        if name not in self.owners and len(self.owners) < MAX_OWNED and len(name) + len(owner) < 500:
            self.owners[name] = owner
            self.changes += 1
        return self.owners.get(name, _NOBODY)

    def _counts(self, text: str) -> bool:
        """Whether `id` numbers the messages. A device's id repeats, and a message's does not."""
        if _MESSAGE_ID.fullmatch(text) or times.is_time(text):
            return True
        if not text.isdigit():
            return False
        self._run = 0 if text in self._recent else self._run + 1
        self._recent.pop(text, None)
        self._recent[text] = None
        if len(self._recent) > RECENT_IDS:
            del self._recent[next(iter(self._recent))]
        counts = self._run > COUNTING_RUN
        if counts != (_COUNTING in self.owners):
            self.owners = {name: owner for name, owner in self.owners.items() if name != _COUNTING}
            self.owners |= {_COUNTING: "counts"} if counts else {}
            self.changes += 1
        return counts


@lru_cache(512)
def _identity(items: roles.Candidates, has_value: bool) -> tuple[str, str, tuple[str, ...], tuple[str, str] | None]:
    """A record's device, its further ids, the keys of all ids, and the key and text of an `id` that may count."""
    named, texts = roles.best(items), {key: str(value) for key, value in items}
    if not has_value:
        unused = [Role.QUANTITY, Role.CHANNEL] + [Role.NAME] * (Role.DEVICE in named)
        named = {kind: key for kind, key in named.items() if kind not in unused}
    named = {kind: key for kind, key in named.items() if roles.word(key) != "index"}  # of a sample, as often as not
    bare = named.pop(Role.ID, None)
    if roles.word(serial := named.get(Role.DEVICE, "")) == "serial" and texts[serial].isdigit():
        bare = named.pop(Role.DEVICE)  # may count messages too
    numbers = [key for key, text in texts.items() if roles.role(key) is Role.DEVICE and text.isdigit() and key != bare]
    further = roles.further(items, named, has_value)
    return (
        dotted(*(texts[key] for key in named.values())),
        dotted(*further.values()),
        tuple({*named.values(), *numbers, *further}),
        (bare, texts[bare]) if bare and Role.DEVICE not in named and Role.PROBE not in named else None,
    )


@lru_cache(512)
def _probe(key: str, items: roles.Candidates) -> tuple[str, str, str] | None:
    """The member that holds an object's own id, that id, and the keys among which it may move."""
    named = roles.best(items)
    for kind in (Role.PROBE, Role.ID, *[Role.DEVICE] * bool(re.search(r"\d", key))):
        if (field := named.get(kind)) and roles.word(f"{key}.{field}") != "deviceid":  # that is of the whole message
            own = str(dict(items)[field])
            if _HARDWARE_ID.fullmatch(own):
                return field, own, re.sub(r"[\W\d_]", "", key)
            if roles.word(field) in ("sensorid", "probeid"):
                return field, own, key
    return None
