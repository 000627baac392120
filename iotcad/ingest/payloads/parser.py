"""One source's messages: picks the format, finds the time, names the device, and drops repeats."""

import codecs
import re
import time
from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from iotcad.config.sources import MAX_NAME, SourceConfig
from iotcad.ingest.payloads import influx, json, pairs, times
from iotcad.ingest.payloads.lines import MAX_LINE
from iotcad.ingest.payloads.table import Table
from iotcad.ingest.payloads.values import (
    MAX_MESSAGE_FIELDS,
    MAX_RECORDS,
    TOO_MUCH,
    Record,
    Rejected,
    number,
    with_point,
)

MAX_MESSAGE = 1_048_576  # bytes
RADIO_REPEAT_SECONDS = 2.0  # radio sensors send each packet several times within about a second
_REMEMBERED = 256  # distinct messages, for spotting repeats

_RADIO_ID = ("model", "id", "channel")  # as rtl_433 names a device
_RECEPTION = frozenset(["rssi", "snr", "noise", "freq", "freq1", "freq2", "sequence_num"])  # differs between repeats
_CLOCKS = ("timestamp", "datetime", "date_time", "date time", "created_at", "time", "ts", "date", "epoch", "millis")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
_DATED = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[T ]\d\d?:")
_LABELLED = re.compile(r"[^\W\d][^,;\t:=]{0,200}:")


class Parser:
    def __init__(self, source: SourceConfig, header: Sequence[str] = ()) -> None:
        self.source = source
        self.table = Table(source.columns, source.separator, header)
        self._recent: dict[int, float] = {}

    def configure(self, source: SourceConfig) -> None:
        """Take a new config, and keep the header that was seen."""
        if (source.columns, source.separator) != (self.source.columns, self.source.separator):
            self.table = Table(source.columns, source.separator, self.table.header)
        self.source = source

    def parse(self, payload: bytes, prefix: str = "", own_time: bool = False) -> list[Record | Rejected]:
        """Each record of a message, or why it is none: one bad line spoils no other."""
        if len(payload) > MAX_MESSAGE:
            return [Rejected(f"a message of over {MAX_MESSAGE} bytes")]
        found: list[Record | Rejected] = []
        count = 0
        for record in self._each(payload, prefix, own_time):
            found.append(record)
            count += len(record.fields) if isinstance(record, Record) else 0
            if len(found) > MAX_RECORDS or count > MAX_MESSAGE_FIELDS:
                return [Rejected(TOO_MUCH)]
        return found

    def _each(self, payload: bytes, prefix: str, own_time: bool) -> Iterator[Record | Rejected]:
        if len(parts := self._parts(payload)) > MAX_RECORDS:
            yield Rejected(TOO_MUCH)
            return
        for part in parts:
            try:
                records = self._records(self._decode(part), bool(prefix))
            except Rejected as rejected:
                records = []
                yield Rejected(*rejected.args)  # a copy holds no stack frames
            for record in records:
                try:
                    yield self._finish(record, prefix, own_time)
                except Rejected as rejected:
                    yield Rejected(*rejected.args)

    def _parts(self, payload: bytes) -> list[bytes]:
        """The lines of a message, unless it is one JSON document laid out over several."""
        whole = payload.removeprefix(codecs.BOM_UTF8).strip(b" \r\n\0")
        lines = [line.strip(b" ") for line in whole.splitlines() if line.strip()]
        if len(lines) > 1 and self.source.format in ("auto", "json") and whole.startswith((b"{", b"[")):
            unclosed = sum(map(lines[0].count, b"{[")) > sum(map(lines[0].count, b"}]"))
            return [whole] if unclosed else lines
        return lines or [b""]

    def _decode(self, part: bytes) -> str:
        try:
            text = part.decode(self.source.encoding or "utf-8")
        except ValueError:
            text = part.decode("latin-1")  # old firmware and Windows, but only for the signs in units
            if any(char > "\x7f" and char not in "°µ²³" for char in set(text)):
                raise Rejected("not UTF-8 text (check the baud rate, or set encoding)") from None
        if _CONTROL.search(text):
            raise Rejected("not text")
        return text

    def _records(self, text: str, named: bool) -> list[Record]:
        kind = self.source.format if self.source.format != "auto" else self._guess(text, named)
        if kind == "json":
            return json.parse(text)
        if len(text) > MAX_LINE:
            raise Rejected(f"a line of over {MAX_LINE} bytes")
        if text.startswith("#"):
            return []
        if kind == "value":
            return [Record({"": with_point(text.strip('"'))})]
        if kind == "csv":
            row = self.table.parse(text)
            return [row] if row else []
        return [influx.parse(text) if kind == "influx" else pairs.parse(text.strip())]

    def _guess(self, text: str, named: bool) -> str:
        if text.startswith(("{", "[")):
            return "json"
        if self.source.columns or self.source.separator:
            return "csv"
        if "=" in text:
            return "influx" if influx.matches(text) else "key-value"
        if _LABELLED.match(text) and not self.table.header:
            return "key-value"
        if named and not re.search(r"[,;\t|]", text):
            return "value"
        return "value" if number(text) is not None and not self.table.has_width else "csv"

    def _finish(self, record: Record, prefix: str, own_time: bool) -> Record:
        fields, source = record.fields, self.source
        stated = self._take_time(fields, own_time)
        radio = not source.id_fields and "model" in fields and ("id" in fields or "channel" in fields)
        if radio or source.id_fields:
            ids = [str(fields.pop(key)) for key in source.id_fields or _RADIO_ID if key in fields]
            prefix = ".".join(filter(None, [prefix, *ids]))
        if len(prefix) > MAX_NAME:
            raise Rejected("a name that is too long")
        window = RADIO_REPEAT_SECONDS if radio and source.repeat_window is None else source.repeat_window
        when = record.time if stated is None else stated
        if window and self._repeats(prefix, fields, when, window):
            raise Rejected("a repeat")
        if prefix:
            fields = {f"{prefix}.{key}" if key else prefix: value for key, value in fields.items()}
        elif "" in fields:
            fields["value"] = fields.pop("")
        return Record(fields, when)

    def _take_time(self, fields: dict[str, object], own_time: bool) -> float | None:
        """A clock is never a sensor, so it leaves the fields even where the time of arrival counts."""
        clocks = {key.lower(): fields.pop(key) for key in [key for key in fields if key.lower() in _CLOCKS]}
        if key := self.source.time_field:
            stated = fields.pop(key, None) or clocks.get(key.lower())
            if stated is None:
                raise Rejected("no time_field in it")
        elif not own_time:
            return None
        elif "date" in clocks and "time" in clocks:
            stated = f"{clocks['date']} {clocks['time']}"
        elif not clocks:
            stated = next(iter(fields.values()), None)  # loggers put the time first, whatever they call it
            if not (isinstance(stated, str) and _DATED.match(stated)):
                return None
        elif (stated := next(clocks[name] for name in _CLOCKS if name in clocks)) is None:
            return None
        elif (count := number(stated)) is not None and count < 1e9 and not self.source.time_format:
            return None  # time since a board was switched on
        zone = ZoneInfo(self.source.timezone) if self.source.timezone else None
        return times.parse(stated, self.source.time_format, zone)

    def _repeats(self, prefix: str, fields: dict[str, object], when: float | None, window: float) -> bool:
        now = time.monotonic() if when is None else when
        content = hash((prefix, *(item for item in fields.items() if item[0] not in _RECEPTION)))
        if content in self._recent and abs(now - self._recent[content]) < window:
            return True
        self._recent.pop(content, None)
        self._recent[content] = now
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        return False
