"""One source's messages: cuts them into lines, and gives each record its time and the full names of its fields."""

import codecs
import re
import time
from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo

from iotcad.config.sources import MAX_NAME, SourceConfig
from iotcad.ingest.payloads import framing, roles, times
from iotcad.ingest.payloads.devices import Devices
from iotcad.ingest.payloads.formats import Formats
from iotcad.ingest.payloads.json import ITEM_TIME
from iotcad.ingest.payloads.keys import ONLY_READINGS, Keys, sort
from iotcad.ingest.payloads.quality import BAD_QUALITY, QualityFields
from iotcad.ingest.payloads.repeats import REPEAT, Repeats
from iotcad.ingest.payloads.roles import CLOCKS, Role
from iotcad.ingest.payloads.table import DelimitedRows
from iotcad.ingest.payloads.values import (
    MAX_MESSAGE_FIELDS,
    MAX_RECORDS,
    TOO_MUCH,
    Record,
    Rejected,
    Stated,
    dotted,
    number,
)
from iotcad.text import wildcards

MAX_MESSAGE = 1_048_576  # bytes
RADIO_REPEAT_SECONDS = 2.0  # radio sensors send each packet several times within about a second
MAX_RECENT = 256  # distinct messages, for spotting repeats

_RADIO_ID = ("model", "id", "channel")  # as rtl_433 names a device
_RECEPTION = frozenset(["rssi", "snr", "noise", "freq", "freq1", "freq2", "sequence_num"])  # differs between repeats
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|\x7f(?!.{0,2}$)")  # SDI-12's checksum may hold DEL

_LF, _CR = b"\n\r"

Found = list[Record | Rejected]


class Parser:
    def __init__(
        self,
        source: SourceConfig,
        header: Sequence[str] = (),
        owners: Mapping[str, str] | None = None,
        stamps: Mapping[str, int] | None = None,
    ) -> None:
        self.devices = Devices(owners or {})
        self.repeats = Repeats(stamps or {})
        self._formats = Formats(source, header, self.devices)
        self._quality = QualityFields()
        self._recent: dict[int, float] = {}
        self.configure(source)

    @property
    def table(self) -> DelimitedRows:
        return self._formats.table

    def configure(self, source: SourceConfig) -> None:
        self._formats.configure(source)
        self.source = source
        self._tells_devices_apart = source.tells_devices_apart
        # These are read for each record, and a config's attributes are slow to read.
        self._id_fields, self._time_field = source.id_fields, source.time_field
        self._repeat_window = source.repeat_window
        self._excluded = wildcards(source.exclude) if source.exclude else None
        self._takes_fields = bool(source.time_field or source.id_fields or source.repeat_window)

    def parse(self, payload: bytes, prefix: str = "", own_time: bool = False) -> Found:
        """Each record of a message, or why it is none: one bad line spoils no other."""
        if len(payload) > MAX_MESSAGE:
            return [Rejected(f"a message of over {MAX_MESSAGE} bytes")]
        if len(parts := self._parts(payload)) > MAX_RECORDS:
            return [Rejected(TOO_MUCH)]
        found: Found = []
        count = 0
        for part in parts:
            try:
                text = self._decode(part)
                records = self._formats.read(text, prefix) if text or not part else []
            except Rejected as rejected:
                records = []
                found.append(Rejected(*rejected.args))  # a copy holds no stack frames
            placed = []
            for record in records:
                count += len(record.fields)
                try:
                    placed.append(self._extract_metadata(record, prefix, own_time, found))
                except Rejected as rejected:
                    found.append(Rejected(*rejected.args))
            if len(placed) == 1:
                found.append(self._name(*placed[0]))
            else:
                self.devices.share(placed)
                found += _distinct([self._name(*each) for each in placed])
            if len(found) > MAX_RECORDS or count > MAX_MESSAGE_FIELDS:
                return [Rejected(TOO_MUCH)]
        return found

    def _parts(self, payload: bytes) -> list[bytes]:
        """The lines of a message, unless it is one JSON document laid out over several."""
        whole = payload.removeprefix(codecs.BOM_UTF8).strip(b" \r\n\0")
        if _LF not in whole and _CR not in whole:
            return [whole if whole.strip() else b""]
        lines = [line.strip(b" ") for line in whole.splitlines() if line.strip()]
        if len(lines) > 1 and self.source.format in ("auto", "json") and whole.startswith((b"{", b"[")):
            unclosed = sum(map(lines[0].count, b"{[")) > sum(map(lines[0].count, b"}]"))
            return [whole] if unclosed else lines
        return lines or [b""]

    def _decode(self, part: bytes) -> str:
        if part.isascii() and (text := part.decode()).isprintable():
            return text
        part = framing.visible(part)
        try:
            text = part.decode(self.source.encoding or "utf-8")
        except ValueError:
            text = part.decode("latin-1")  # old firmware and Windows, but only for the signs in units
            if any(char > "\x7f" and char not in "°µ²³" for char in set(text)):
                raise Rejected("not UTF-8 text (check the baud rate, or set encoding)") from None
        if _CONTROL.search(text):
            raise Rejected("not text")
        return text

    def _extract_metadata(self, record: Record, prefix: str, own_time: bool, found: Found) -> tuple[str, Record]:
        """Takes out the fields that are no readings. Returns the full prefix, and the record with time and device."""
        fields, device = record.fields, record.device
        special = any(map(roles.role, fields))
        when = record.time
        plain = not (special or own_time or self._takes_fields or record.prefix or device or ITEM_TIME in fields)
        if plain and len(prefix) <= MAX_NAME:
            return prefix, record
        # A clock is never a sensor, so it leaves the fields even where the time of arrival counts.
        keys = sort(tuple(fields)) if special else ONLY_READINGS
        clocks = {}
        for key in keys.clocks:
            clocks[key.lower()] = fields.pop(key)
        if own_time or self._time_field or ITEM_TIME in fields:
            stated = self._time(fields, clocks)
            when = when if stated is None else stated
        radio = "model" in fields and not self._id_fields and ("id" in fields or "channel" in fields)
        if radio or self._id_fields:
            prefix = dotted(prefix, *(str(fields.pop(key)) for key in self._id_fields or _RADIO_ID if key in fields))
        if record.variant:
            device = self.devices.qualify(dotted(prefix, record.prefix), device, record.variant)
        if keys.ids and self._tells_devices_apart and not (radio or self._id_fields):
            unlisted = self._formats.unlisted([*filter(fields.__contains__, keys.ids)])
            own = self.devices.identify(prefix, fields, unlisted, self._formats.kind == "csv")
            device = dotted(device, own) if device else own
        if keys.flags:
            self._apply_flags(fields, keys.flags, found)
        if len(prefix) + len(record.prefix) + len(device) > MAX_NAME:
            raise Rejected("a name that is too long")
        radio = radio or self._formats.kind == "rflink"
        window = RADIO_REPEAT_SECONDS if radio and self._repeat_window is None else self._repeat_window
        if window and self._is_repeat(dotted(prefix, device, record.prefix), fields, when, window):
            raise Rejected(REPEAT)
        if keys.stamps and self._repeat_window != 0:
            place = f"{prefix}\n{device}\n{record.prefix}"
            self._drop_repeats(place, fields, keys, clocks if when is None else {})
        for key in keys.units:
            excluded = self._excluded and self._excluded.match(dotted(prefix, record.prefix, key))
            if type(unit := fields.get(key)) is str and not excluded:
                self._apply_unit(fields, key, keys.covered(key, unit))
        record.time, record.device = when, device if self._tells_devices_apart else ""
        return prefix, record

    def _drop_repeats(self, place: str, fields: dict[str, object], keys: Keys, clocks: dict[str, object]) -> None:
        """Removes the values that came with the same time before. `clocks` have been taken out of the fields."""
        sent = None
        for stamp in keys.stamps:
            if stated := fields.get(stamp.key) or clocks.get(stamp.key.lower()):
                sent = sent or fields.copy()
                for name in self.repeats.find(place, stamp, stated, sent):
                    fields.pop(name, None)
        if sent and len(fields) < len(sent) and fields.keys().isdisjoint(keys.readings):
            raise Rejected(REPEAT)

    @staticmethod
    def _apply_unit(fields: dict[str, object], key: str, covered: Sequence[tuple[str, str]]) -> None:
        """Attaches the unit in a field to the values that it covers, and then removes that field."""
        for name, unit in covered:
            if name in fields:
                fields[name] = Stated(fields[name], unit)
        if covered:
            del fields[key]

    def _apply_flags(self, fields: dict[str, object], flags: list[str], found: Found) -> None:
        """Removes checksums, quality flags and the values flagged as bad. A flag that is a sensor stays."""
        ordered: list[str] = []
        unlisted = self._formats.unlisted(flags)
        for key in flags:
            if roles.role(key) is Role.CHECKSUM and key in unlisted:
                fields.pop(key, None)
            elif roles.role(key) is Role.QUALITY and key in fields:
                flag, ordered = fields[key], ordered or sorted(fields)
                bad = self._quality.apply(fields, key, ordered)
                if key not in unlisted:
                    fields[key] = flag
                if bad and not fields:
                    raise Rejected(BAD_QUALITY)
                if bad:
                    found.append(Rejected(BAD_QUALITY))

    def _name(self, prefix: str, record: Record) -> Record:
        fields = record.fields
        if record.device:
            return Record(self.devices.name(prefix, record), record.time)
        if record.prefix:
            prefix = dotted(prefix, record.prefix)
        if prefix:
            return Record({f"{prefix}.{key}" if key else prefix: value for key, value in fields.items()}, record.time)
        if "" in fields:
            fields["value"] = fields.pop("")
        return record

    def _time(self, fields: dict[str, object], clocks: dict[str, object]) -> float | None:
        if ITEM_TIME in fields:
            stated = fields.pop(ITEM_TIME)
        elif key := self.source.time_field:
            stated = fields.pop(key, None) or clocks.get(key.lower())
            if stated is None:
                raise Rejected("no time_field in it")
        elif "date" in clocks and "time" in clocks:
            stated = f"{clocks['date']} {clocks['time']}"
        elif not clocks:
            stated = next(iter(fields.values()), None)  # loggers put the time first, whatever they call it
            if not (isinstance(stated, str) and times.DATED.match(stated)):
                return None
        elif (stated := next(clocks[name] for name in CLOCKS if name in clocks)) is None:
            return None
        elif (count := number(stated)) is not None and count < 1e9 and not self.source.time_format:
            return None  # time since a board was switched on
        zone = ZoneInfo(self.source.timezone) if self.source.timezone else None
        return times.parse(stated, self.source.time_format, zone)

    def _is_repeat(self, prefix: str, fields: dict[str, object], when: float | None, window: float) -> bool:
        now = time.monotonic() if when is None else when
        content = hash((prefix, *(item for item in fields.items() if item[0] not in _RECEPTION)))
        if content in self._recent and abs(now - self._recent[content]) < window:
            return True
        self._recent.pop(content, None)
        self._recent[content] = now
        if len(self._recent) > MAX_RECENT:
            del self._recent[next(iter(self._recent))]
        return False


def _distinct(records: list[Record]) -> Found:
    """The log keeps one reading for each sensor and time, so a list with a second one would lose it unseen."""
    found: Found = []
    seen: set[tuple[float | None, str]] = set()
    for record in records:
        own = {(record.time, key) for key, value in record.fields.items() if number(value) is not None}
        found.append(record if seen.isdisjoint(own) else Rejected("a list with two values for one sensor and time"))
        seen |= own
    return found
