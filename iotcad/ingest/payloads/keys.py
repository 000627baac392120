"""Sorts the keys of a record by what they are for. A source sends few sets of keys, so each is sorted once."""

from functools import lru_cache

from iotcad.ingest.payloads import repeats, roles, unit_fields
from iotcad.ingest.payloads.json import ITEM_TIME
from iotcad.ingest.payloads.roles import Role

MANY_KEYS = 100  # few sets with more keys than this are remembered, to bound memory


class Keys:
    def __init__(self, keys: tuple[str, ...]) -> None:
        found = {key: roles.role(key) for key in keys if key != ITEM_TIME}
        self.clocks = [key for key, role in found.items() if role is Role.CLOCK]
        self.ids = [key for key, role in found.items() if role and role >= Role.DEVICE]
        self.flags = [key for key, role in found.items() if role in (Role.CHECKSUM, Role.QUALITY)]
        self.units = [key for key, role in found.items() if role is Role.UNIT]
        self.readings = {key: None for key, role in found.items() if role is None}  # an ordered set
        self.stamps = repeats.stamps(keys)
        self._covered: dict[tuple[str, str], tuple[tuple[str, str], ...]] = {}

    def covered(self, key: str, text: str) -> tuple[tuple[str, str], ...]:
        """The readings that the unit field `key` covers while it holds `text`, each paired with its unit."""
        found = self._covered.get((key, text))
        if found is None:
            found = unit_fields.covered(key, text, self.readings)
            if len(text) <= unit_fields.LONGEST_UNIT and len(self._covered) < 4 * len(self.units):
                self._covered[key, text] = found
        return found


_of_few, _of_many = lru_cache(256)(Keys), lru_cache(8)(Keys)


def sort(keys: tuple[str, ...]) -> Keys:
    return _of_few(keys) if len(keys) <= MANY_KEYS else _of_many(keys)


ONLY_READINGS = Keys(())
