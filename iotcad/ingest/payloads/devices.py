"""Keeps apart the devices that send the same fields to one source.

The first device to send a field keeps the field's plain name, so that no sensor is renamed when a second device joins.
Every other device's field has its id before it. Who owns a name is remembered over restarts.
"""

import re
from collections.abc import Mapping, Sequence

from iotcad.ingest.payloads import roles, times
from iotcad.ingest.payloads.roles import Role
from iotcad.ingest.payloads.values import Record, dotted, number

MAX_OWNED = 20_000  # names; past these, a new field always has its device's id before it
COUNTING_RUN = 32  # new numbers under `id` in a row, after which it is taken to count messages
RECENT_IDS = 200  # fewer than a counter of one byte has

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

    def identify(self, fields: dict[str, object], keys: Sequence[str], counted: bool) -> str:
        """Takes the ids out of the fields. With `counted`, as in a table, a number under `id` is that of the row."""
        named = roles.names(fields, keys)
        if not named or len(named) == len(fields):
            return ""
        if fields.keys().isdisjoint(roles.VALUES):
            named.pop(Role.QUANTITY, None)
            named.pop(Role.CHANNEL, None)
            if Role.DEVICE in named:
                named.pop(Role.NAME, None)
        if key := named.get(Role.ID):
            text = str(fields[key])
            if Role.DEVICE in named or Role.PROBE in named or (counted and text.isdigit()) or self._counts(text):
                del named[Role.ID]
        device = dotted(*(str(fields.pop(key)) for key in named.values()))
        for key in keys:
            if roles.role(key) is Role.DEVICE and type(fields.get(key)) in (int, str) and str(fields[key]).isdigit():
                del fields[key]
        return device

    def share(self, records: Sequence[tuple[str, Record]]) -> None:
        """No device gets a plain name that several ask for in one message. Each record comes with its prefix."""
        first: dict[str, str] = {}
        for prefix, record in records:
            for key in record.fields if record.device else ():
                name = dotted(prefix, record.prefix, key)
                if first.setdefault(name, record.device) != record.device:
                    self._claim(name, _NOBODY)

    def name(self, prefix: str, record: Record) -> dict[str, object]:
        """The fields of a record that has a device, under their full names."""
        start = dotted(prefix, record.prefix, " ")[:-1]
        fields = {}
        for key, value in record.fields.items():
            name = start + key if key else start[:-1] or "value"
            owner = self.owners.get(name)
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

    def follow(self, place: str, key: str, inner: dict[str, object]) -> str:
        """The name for an object inside a message: the key under which its id was first heard. Takes the id out.

        Firmware numbers its probes anew when one drops out, so `DS18B20-1` is not always the same probe.
        """
        named = roles.names(inner, filter(roles.role, inner))
        numbered = [Role.DEVICE] if re.search(r"\d", key) else []
        for kind in (Role.PROBE, Role.ID, *numbered):
            own = str(inner.get(named.get(kind, "\n"), ""))
            hardware = _HARDWARE_ID.fullmatch(own) is not None
            if hardware or (own and roles.word(named[kind]) in ("sensorid", "probeid")):
                break
        else:
            return key
        if roles.word(f"{key}.{named[kind]}") != roles.word(named[kind]):
            return key  # `device.id` is of the whole message
        del inner[named[kind]]
        family = re.sub(r"[\W\d_]", "", key) if hardware else key
        if (probe := f"{place}\n{family}\n{own}") not in self.owners:
            self._claim(probe, key if self._claim(f"{place}\n{key}", own) == own else f"{key}.{own}")
        return self.owners.get(probe, f"{key}.{own}")

    def _claim(self, name: str, owner: str) -> str:
        if name not in self.owners and len(self.owners) < MAX_OWNED and len(name) + len(owner) < 500:
            self.owners[name] = owner
            self.changes += 1
        return self.owners.get(name, _NOBODY)

    def _counts(self, text: str) -> bool:
        """Whether `id` is of the message: a device's id comes again."""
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
