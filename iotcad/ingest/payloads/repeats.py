"""Drops values that are sent again with their old time, as a gateway repeats what it has cached.

A reading is stamped on arrival, so without this a device that has gone silent would look alive.
"""

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from iotcad.ingest.payloads import roles, times
from iotcad.ingest.payloads.roles import Role
from iotcad.ingest.payloads.values import dotted

REPEAT = "a repeat"
MAX_REMEMBERED = 20_000  # stamps of one source
MAX_SIZE = 10_000_000  # characters in the values that are kept beside them, roughly

# These describe the delivery, and so differ between two copies of one measurement.
_OF_DELIVERY = frozenset(["rssi", "snr", "linkquality", "lqi", "uptime", "age", "elapsed", "seq"])


@dataclass(frozen=True, slots=True)
class Stamp:
    """A field that may hold the time at which other fields were measured."""

    key: str
    covered: tuple[str, ...]
    compared: tuple[str, ...]  # all of these must be unchanged for a repeat; if empty, each field counts by itself


def stamps(keys: tuple[str, ...]) -> tuple[Stamp, ...]:
    """The stamps among a record's keys. Each other field belongs to the one that is nearest to it.

    `flow_time` covers `flow`, and `time` the fields in its own object. A plain clock may be coarse or stand still, so
    it shows a repeat only if no value has changed. A name such as `last_seen` is trusted for each value.
    """
    best: dict[str, tuple[bool, str]] = {}  # by subject: whether its stamp is a plain clock, and the key
    for key in keys:
        if roles.role(key) in (Role.CLOCK, Role.STAMP) and (parts := roles.STAMP.fullmatch(key)):
            subject, found = parts["of"] or "", (bool(parts["clock"]), key)
            best[subject] = min(best.get(subject, found), found)
    members = defaultdict(list)
    for name in keys if best else ():
        subject = name
        while subject and subject not in best:
            subject = subject.rpartition(".")[0]
        if subject in best and not roles.role(name):
            members[subject].append(name)
    result = []
    for subject, covered in members.items():
        plain, key = best[subject]
        compared = tuple(name for name in covered if plain and roles.word(name) not in _OF_DELIVERY)
        result.append(Stamp(key, tuple(covered), compared))
    return tuple(result)


def stated_time(message: Mapping[str, object]) -> object:
    """What a message gives, under a key such as `last_seen` or `time`, as the time of all its values; or None."""
    keys = [key for key in message if roles.role(key) in (Role.CLOCK, Role.STAMP)]
    found = stamps((*keys, ""))
    return message[found[0].key] if found else None


class Repeats:
    """Remembers the last stamp and values at each place. `saved` is from an earlier `to_json`."""

    def __init__(self, saved: Mapping[str, int]) -> None:
        self.changes = self._size = 0
        self._saved = dict(saved)
        self._last: dict[tuple[str, str], tuple[object, Mapping[str, object]]] = {}

    def to_json(self) -> dict[str, int]:
        """A checksum of each place and its stamp. Any thread may call it."""
        last = self._last.copy()
        self._saved |= {_checksum(*place): zlib.crc32(ascii(stated).encode()) for place, (stated, _) in last.items()}
        return dict(list(self._saved.items())[-MAX_REMEMBERED:])

    def without_repeats(self, fields: Mapping[str, object], stated: object) -> dict[str, object]:
        """Those of the fields that did not come with this time and value before."""
        return {
            name: value
            for name, value in fields.items()
            if not self.find(name, Stamp("", (name,), ()), stated, {name: value})
        }

    def find(self, place: str, stamp: Stamp, stated: object, fields: Mapping[str, object]) -> Sequence[str]:
        """The covered fields that came with this time and value before. Pass a copy, as the fields are kept."""
        where = place, stamp.key
        before = self._last.get(where)
        self._last[where] = stated, fields
        if before is None:
            self.changes += 1
            self._size += 100 * len(stamp.covered) + sum(len(str(fields.get(name))) for name in stamp.covered)
            if self._size > MAX_SIZE or len(self._last) > MAX_REMEMBERED:
                self._last, self._size = {}, 0
            known = self._saved.get(_checksum(*where)) == zlib.crc32(ascii(stated).encode())
            return stamp.covered if known and times.is_set(stated) else ()
        if before[0] != stated:
            self.changes += 1
            return ()
        earlier = before[1]
        for name in stamp.compared:
            if fields.get(name) != earlier.get(name):
                return ()
        if not times.is_set(stated):
            return ()
        return [name for name in stamp.covered if stamp.compared or fields.get(name) == earlier.get(name)]


def _checksum(place: str, key: str) -> str:
    return f"{zlib.crc32(ascii(dotted(place, key)).encode()):x}"
