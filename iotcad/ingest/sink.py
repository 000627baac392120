"""The `Sink` that one run of a driver is given."""

import json
import threading
import time as clock
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from iotcad.detect.records import Role
from iotcad.ingest.driver import STOPPED
from iotcad.ingest.intake import MAX_WAITING, Intake, printable
from iotcad.ingest.payloads.lines import MAX_LINE, Lines
from iotcad.ingest.payloads.repeats import REPEAT
from iotcad.ingest.payloads.values import Record, Rejected
from iotcad.ingest.sensor_map import Channel
from iotcad.ingest.unstored import NO_LINE_END

HEARTBEAT_SECONDS = 0.25  # a waiting driver updates `alive_at` this often
MAX_WARNING = 600  # characters


class Attempt:
    """One run of a driver. Once `closed` it ignores all input, so a hung driver that wakes up adds no duplicates."""

    def __init__(
        self, intake: Intake, on_up: Callable[[], None], tap: Callable[[str, bytes], None] | None, retrying: bool
    ) -> None:
        self.name = intake.name
        self.retrying = retrying
        self.probing = tap is not None
        self.stopping = threading.Event()
        self.closed = False
        self.alive_at = clock.monotonic()
        self._intake, self._on_up, self._tap = intake, on_up, tap
        self._lines = Lines()
        self._parsing = threading.Lock()
        self._backfills = 0
        self._up = False

    @property
    def period(self) -> float:
        return self._intake.period

    @property
    def cursor(self) -> Any:
        return self._intake.cursor

    @property
    def detecting(self) -> bool:
        return self._intake.detecting

    def values(
        self,
        fields: Mapping[str, object],
        *,
        time: float | None = None,
        cursor: Any = None,
        on_commit: Callable[[bool], None] | None = None,
        stamp: object = None,
    ) -> None:
        named = {str(key): value for key, value in fields.items()}
        if stamp is not None and self._intake.parser.source.repeat_window != 0:
            with self._parsing:
                named = self._intake.parser.repeats.without_repeats(named, stamp)
        found = Record(named, None if time is None else float(time)) if named else Rejected(REPEAT)
        self._put([found] if fields else [], b"", cursor, on_commit)

    def message(
        self,
        payload: bytes,
        *,
        prefix: str = "",
        own_time: bool = False,
        cursor: Any = None,
        on_commit: Callable[[bool], None] | None = None,
    ) -> str | None:
        if self._tap:
            self._tap(prefix, payload)
        with self._parsing:  # also while waiting for room, so that many threads hold one parsed message between them
            records = [] if self.closed else self._intake.parser.parse(payload, prefix, own_time)
            return self._put(records, payload, cursor, on_commit)

    def stream(self, chunk: bytes) -> None:
        self.alive_at = clock.monotonic()
        lines = self._lines.feed(chunk)
        if self._lines.partial and not (lines or self._intake.count):
            with self._intake.lock:
                self._intake.unstored.add(NO_LINE_END, printable(self._lines.partial))
        for line in lines:
            if line is None:
                self.reject(f"a line of over {MAX_LINE} bytes")
            elif line.strip():
                self.message(line)

    def reject(self, reason: str, sample: bytes | str = b"") -> None:
        self._put([Rejected(reason)], sample)

    def describe(
        self,
        field: str,
        *,
        unit: str | None = None,
        location: str | None = None,
        device: str | None = None,
        role: str | None = None,
    ) -> None:
        if role and role not in tuple(Role):
            raise ValueError(f"the role of {field!r} must be one of {', '.join(Role)}, not {role!r}")
        with self._intake.lock:
            self._intake.sensor_map.describe(field, [hint and str(hint) for hint in (unit, location, device, role)])

    def watch(self, field: str, wanted: bool = True) -> bool:
        with self._intake.lock:
            found = None if self.closed else self._intake.sensor_map.watch(field, wanted)
            if isinstance(found, str):
                self._intake.reject(found, field)
            return isinstance(found, Channel)

    def warn(self, text: str | None) -> None:
        with self._intake.lock:
            if not self.closed:
                self._intake.warning = text and printable(text, MAX_WARNING)

    def is_missing(self, field: str, value: float) -> bool:
        sensor_map = self._intake.sensor_map
        return value in (sensor_map.channels.get(field) or sensor_map.configured(field) or sensor_map.source).missing

    def is_own_topic(self, topic: str) -> bool:
        return self._intake.sensor_map.config.own_topics.fullmatch(topic) is not None

    def connected(self) -> None:
        if not (self._up or self.closed):
            self._up = True
            self._on_up()

    @contextmanager
    def catching_up(self) -> Iterator[None]:
        self._count_backfill(1)
        try:
            yield
        finally:
            self._count_backfill(-1)

    def wait(self, seconds: float = 0) -> bool:
        self.alive_at = clock.monotonic()
        until = self.alive_at + seconds
        while self.alive_at < until and not self.stopping.wait(min(HEARTBEAT_SECONDS, until - self.alive_at)):
            self.alive_at = clock.monotonic()
        return not self.stopping.is_set()

    def wait_for_log(self) -> bool:
        intake = self._intake
        intake.can_wait = True
        if not intake.held_back:
            return False
        warning = intake.warning
        self.warn("waits until the log takes writes again, and will then read on")
        while intake.held_back and self.wait(HEARTBEAT_SECONDS):
            pass
        self.warn(warning)
        return True

    def every(self, seconds: float | None = None) -> Iterator[None]:
        due = clock.monotonic()
        while self.wait(due - clock.monotonic()):
            began = clock.monotonic()
            yield
            step, now = seconds or self.period, clock.monotonic()
            rest = max(0.0, began + step / 4 - now)
            # Aim at the middle of a row: at its edge, jitter would give one row two readings and the next none.
            due = now + rest + (min(step, self.period) / 2 - clock.time() - rest) % step

    def close(self) -> None:
        with self._intake.lock:
            self._count_backfill(-self._backfills)
            if not (self.closed or self.probing):
                self._intake.warning = None
            self.closed = True
            self.stopping.set()

    def _count_backfill(self, change: int) -> None:
        with self._intake.lock:
            if not self.closed:
                self._backfills += change
                self._intake.backfills += change

    def _put(
        self,
        records: Sequence[Record | Rejected],
        sample: bytes | str,
        cursor: Any = None,
        on_commit: Callable[[bool], None] | None = None,
    ) -> str | None:
        intake = self._intake
        if cursor is not None:
            cursor = json.loads(json.dumps(cursor))  # a copy; and if it is not JSON, the driver fails and not the loop
        with intake.mutex:
            intake.throttled += intake.load >= MAX_WAITING
            while intake.load >= MAX_WAITING and not self.stopping.is_set():
                intake.lock.wait(HEARTBEAT_SECONDS)
                self.alive_at = clock.monotonic()
            self.alive_at, before = clock.monotonic(), intake.count
            if self.closed or (intake.load >= 2 * MAX_WAITING and self.stopping.is_set()):
                self.close()
                if on_commit:
                    on_commit(False)
                return STOPPED
            problem = intake.put(records, sample, cursor, on_commit)
            if not self._up and intake.count > before:
                self.connected()
        return problem
