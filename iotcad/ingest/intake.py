"""One source's checks and queue: only valid readings of known sensors get through, and the rest is counted."""

import json
import logging
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from iotcad.config import Config
from iotcad.detect.records import Sensor
from iotcad.ingest.conversion import NO_VALUE, convert
from iotcad.ingest.payloads.banner import BANNER
from iotcad.ingest.payloads.parser import Parser
from iotcad.ingest.payloads.quality import BAD_QUALITY
from iotcad.ingest.payloads.repeats import REPEAT
from iotcad.ingest.payloads.values import Record, Rejected, Stated, number_and_unit
from iotcad.ingest.records import Arrivals, Reading
from iotcad.ingest.sensor_map import SensorMap
from iotcad.ingest.series_units import SeriesUnits
from iotcad.ingest.unstored import MAX_REASONS, NO_NUMBERS, Unstored
from iotcad.text import one_line

log = logging.getLogger(__name__)

MAX_WAITING = 25_000  # fields and rejects between two drains: about 3 MB, and over a second at the highest rate
MAX_AHEAD = 60.0  # seconds that a sender's clock may be fast
# The log keeps one reading for each sensor and millisecond, so the messages of a burst are stamped this far apart.
ARRIVAL_STEP = 0.0011  # seconds
MAX_LEAD = 0.02  # seconds by which that may put a stamp ahead of the clock
EARLIEST = 365 * 86400.0  # a clock that was never set counts from 1970
SAMPLE_LENGTH = 80
STAMPS_EVERY = 60.0  # seconds between two saves of the times that show repeats; they change with most messages

UNLISTED = "no field that is a sensor"
_ORDINARY = (NO_VALUE, REPEAT, UNLISTED, BAD_QUALITY, BANNER)  # counted, but not worth a line in the journal
_STATION_KEY = re.compile(r"""((?:pass|station|device)_?key"?\s*[=:]\s*"?)[^\s"&,;]+""", re.IGNORECASE)


class Intake:
    def __init__(
        self, name: str, config: Config, cursors: Mapping[str, str], units: Mapping[str, str] | None = None
    ) -> None:
        """`units` are those of the sensors in the log."""
        self.name = name
        self.mutex = threading.RLock()  # the lock inside `lock`, which is quicker to take directly
        self.lock = threading.Condition(self.mutex)
        self.period = config.period
        self.count = 0
        self.last_reading: float | None = None
        self.rejected: Counter[str] = Counter()
        self.last_rejected: str | None = None
        self.unstored = Unstored()
        self.warning: str | None = None  # the driver's own
        self.detecting = False
        self.throttled = 0  # times that the driver had to wait for a drain
        self.load = 0  # fields, messages and rejects since the last drain
        self.backfills = 0  # drivers' open `catching_up` blocks
        self._arrival = 0.0  # the stamp of the last message
        self.can_wait = False  # the driver can read its data later
        self.held_back = False
        self._timed = False  # the last record stated its time, so it would lose nothing by being read later
        self.redact: Callable[[str], str] = str
        self.on_reject: Callable[[str, str], None] | None = None

        parts = "cursor", "header", "sensors", "devices", "units", "stamps"
        self._keys = {part: f"{name}/{config.sources[name].driver}/{part}" for part in parts}
        self._saved = {part: cursors.get(key, "null") for part, key in self._keys.items()}
        self.cursor = self._drained_cursor = _loaded(self._saved["cursor"])
        header, owners, stamps = (_loaded(self._saved[part]) for part in ("header", "devices", "stamps"))
        self.parser = Parser(config.sources[name], header or (), owners, stamps)
        self.units = SeriesUnits(_loaded(self._saved["units"]) or {}, units or {})
        self._device_changes = self._unit_changes = self._stamp_changes = 0
        self.stamps_due = time.monotonic()
        self.sensor_map = SensorMap(name, config, self.units)
        self.sensor_map.recall(_loaded(self._saved["sensors"]) or {})
        self._header = self.parser.table.header  # the header at the cursor; the parser may be a message ahead
        self._sensors = self.sensor_map.sensors()
        self._batch = Arrivals()

    def configure(self, config: Config) -> None:
        with self.lock:
            self.period, before = config.period, self.sensor_map
            self.sensor_map = SensorMap(self.name, config, self.units, before.described)
            self.sensor_map.recall(before.remembered())
            self._sensors = self.sensor_map.sensors()
            self.parser.configure(config.sources[self.name])

    def sensors(self) -> tuple[Sensor, ...]:
        return self._sensors

    @property
    def catching_up(self) -> bool:
        return bool(self.backfills or self._batch.history)

    def hold_back(self, congested: bool) -> list[str]:
        """Make the driver wait while the log is congested, if it can. Returns the names of the sensors that wait."""
        with self.lock:
            self.held_back = congested and self.can_wait and self._timed
            return [channel.name for channel in self.sensor_map.channels.values()] if self.held_back else []

    def put(
        self,
        records: Sequence[Record | Rejected],
        sample: bytes | str = b"",
        cursor: Any = None,
        on_commit: Callable[[bool], None] | None = None,
    ) -> str | None:
        """Queue all of this as one, so that a cursor is never committed apart from its readings. Hold the lock."""
        problem, now, before = None, time.time(), self.count
        following = self._arrival + ARRIVAL_STEP
        self._arrival = now if following < now else following if following < now + MAX_LEAD else now + MAX_LEAD
        for record in records:
            if isinstance(record, Rejected):
                found: str | None = self.reject(str(record), sample)
            else:
                found = self._take(record, now, sample)
            if found and found not in _ORDINARY:
                problem = problem or found
        self.load += 1
        if self.count > before:
            if self.unstored.messages:
                self.unstored.clear()
        elif sample and not records and not self.count:
            self.unstored.add(NO_NUMBERS, printable(sample))
        self._header = self.parser.table.header
        if cursor is not None:
            self.cursor = cursor
        if on_commit:
            self._batch.waiting.append(on_commit)
        return problem

    def reject(self, reason: str, sample: bytes | str) -> str:
        if reason not in self.rejected and len(self.rejected) >= MAX_REASONS:
            reason = "other reasons"
        shown = printable(sample)
        self.last_rejected = f"{reason}: {shown}" if shown else reason
        self.rejected[reason] += 1
        self.load += 1
        if reason != REPEAT and not (reason == UNLISTED and self.count):  # a wildcard brings other topics too
            self.unstored.add(reason, shown)
        if self.on_reject:
            self.on_reject(reason, shown)
        elif self.rejected[reason] == 1 and reason not in _ORDINARY:
            log.warning("%s: rejected %s (more like it are only counted)", self.name, self.redact(self.last_rejected))
        return reason

    def drain(self, into: Arrivals) -> None:
        with self.lock:
            mine, self._batch, self.load = self._batch, Arrivals(), 0
            state: dict[str, Any] = {"header": self._header or None}
            if self.cursor is not self._drained_cursor:
                state["cursor"] = self._drained_cursor = self.cursor
            if self.units.changes != self._unit_changes:
                self._unit_changes, state["units"] = self.units.changes, self.units.first.copy()
                self.sensor_map.changed = True
            if self.parser.repeats.changes != self._stamp_changes and time.monotonic() >= self.stamps_due:
                self._stamp_changes, state["stamps"] = self.parser.repeats.changes, self.parser.repeats.to_json()
                self.stamps_due = time.monotonic() + STAMPS_EVERY
            if self.sensor_map.changed:
                self.sensor_map.changed, self._sensors = False, self.sensor_map.sensors()
                state["sensors"] = self.sensor_map.remembered() or None
            if (changes := self.parser.devices.changes) != self._device_changes:
                self._device_changes, state["devices"] = changes, self.parser.devices.owners.copy()
            self.lock.notify_all()
        into.readings += mine.readings
        into.history += mine.history
        into.waiting += mine.waiting
        for part, value in state.items():
            if (text := json.dumps(value)) != self._saved[part]:
                into.cursors[self._keys[part]] = self._saved[part] = text

    def _take(self, record: Record, now: float, sample: bytes | str) -> str | None:
        when, problem = self._arrival if record.time is None else min(record.time, now), None
        if (self.backfills or record.time is not None) and (problem := self._wrong_time(record.time, now)):
            return self.reject(problem, sample or f"time {record.time}")
        queue: list[Reading] = self._batch.history if self.backfills else self._batch.readings
        sensor_map, before, wanted = self.sensor_map, len(queue), False
        self._timed = record.time is not None
        self.load += len(record.fields)
        channels = sensor_map.channels
        for key, given in record.fields.items():
            if type(given) is float:
                raw: float | None = given
                unit = None
            elif type(given) is Stated and type(given.value) is float:
                raw, unit = given.value, given.unit
            else:
                raw, unit = number_and_unit(given)
            channel = channels.get(key)
            if channel and raw is not None and abs(raw) < channel.plain_below and channel.plain_unit == unit:
                queue.append((when, channel.name, raw))
                wanted = True
                continue
            if raw is None and not (channel or sensor_map.source.sensors):
                continue
            found = convert(sensor_map, key, given, raw, unit, now)
            if found is None:
                continue
            wanted = True
            if isinstance(found, str):
                shown = given.value if isinstance(given, Stated) else given
                found = self.reject(found, f"{key}={shown!s:.{SAMPLE_LENGTH}}")
                problem = problem or (None if found == NO_VALUE else found)
            else:
                queue.append((when, *found))
        if len(queue) > before:
            self.count += len(queue) - before
            self.last_reading = now
        return problem if wanted else self.reject(UNLISTED, sample)

    def _wrong_time(self, stated: float | None, now: float) -> str | None:
        if stated is None:
            return "an old row with no time" if self.backfills else None
        if not stated <= now + MAX_AHEAD:
            return "from the future"
        return "late" if stated < (EARLIEST if self.backfills else now - self.sensor_map.source.max_delay) else None


def printable(sample: bytes | str, length: int = SAMPLE_LENGTH) -> str:
    """The start of what a device sent, safe for a terminal and the journal, and without a station's key."""
    start = sample[:length]
    text = start if isinstance(start, str) else start.decode(errors="backslashreplace")
    return one_line(_STATION_KEY.sub(r"\1***", text.strip("\r\n"))) + "…" * (len(sample) > length)


def _loaded(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return None
