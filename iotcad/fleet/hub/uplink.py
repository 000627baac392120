"""A node's side: a thread that counts abnormal sensors and answers the hub.

It stores nothing. The node's log is its spool, from which it makes up whatever an outage or a restart held back.
"""

import logging
import math
import queue
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from iotcad.config.hub import UplinkConfig
from iotcad.errors import IotcadError
from iotcad.fleet.hub import gate, wire
from iotcad.fleet.hub.link import Change, Link
from iotcad.fleet.hub.moments import GRACE, Collector, Frame, Rows
from iotcad.fleet.hub.reports import Courier, condition
from iotcad.ingest.records import Reading
from iotcad.store import database, history, node, readings

TICK = 0.25  # seconds
LOOK_EVERY = 2.0  # seconds between looks at the node's health and verdicts
COMMITTED = GRACE + 1.0  # seconds after its end by which a moment is in the log
REMEMBERED = 64  # moments; the hub asks for them before they are committed
MAX_CELLS = 500_000  # read from the log for one answer
MAX_QUEUED = 2000  # turns' readings, if this thread falls behind; the hub then asks for a recount
STOP_PATIENCE = 2.0  # seconds

log = logging.getLogger(__name__)


class Uplink:
    def __init__(self, folder: Path, config: UplinkConfig) -> None:
        self._folder, self._name = folder, config.name
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._orders: wire.Orders | None = None
        self._collector: Collector | None = None
        self._recent: dict[int, Rows] = {}
        self._courier = Courier()
        self._told: wire.Condition | None = None
        self._looked = self._beaten = -math.inf  # on the monotonic clock
        self._connected = self._stopping = False
        self._failure = ""
        self._link = Link(config, config.name, lambda _, event: self._events.put(event))
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)
        self._thread.start()

    def hear(self, arrived: Sequence[Reading]) -> bool:
        """For the daemon's loop. False while there is no gate."""
        gated = bool(self._orders and self._orders.judges)
        if gated and arrived and self._events.qsize() < MAX_QUEUED:
            self._events.put(list(arrived))
        return gated

    def stop(self) -> None:
        self._stopping = True
        self._events.put(None)
        self._thread.join(STOP_PATIENCE)

    def _run(self) -> None:
        while not self._stopping:
            try:
                event = self._events.get(timeout=TICK)
            except queue.Empty:
                event = None
            try:
                self._take(event)
                self._count()
                if self._connected and time.monotonic() - self._looked >= LOOK_EVERY:
                    self._report()
            except Exception as error:  # whatever it is, the hub asks again, and this thread must be there to answer
                if str(error) != self._failure:
                    log.warning("the uplink failed: %s", error, exc_info=not isinstance(error, IotcadError))
                self._failure = str(error)
        self._link.close()

    def _take(self, event: object) -> None:
        match event:
            case list() if self._collector:
                self._collector.add(event, time.time())
            case Change.LOST:
                self._connected = False
            case Change.CONNECTED | wire.RollCall():
                self._connected, self._looked, self._beaten = True, -math.inf, -math.inf
                self._courier.restart()
            case wire.Orders():
                self._obey(event)
            case wire.Filed():
                if self._courier.filed(event):
                    self._looked = -math.inf
            case wire.Recount() if self._orders and self._orders.judges:
                self._recount(event.first, event.last)
            case wire.Upload() if self._orders:
                for moment in filter(self._is_ready, event.moments):
                    self._upload(moment)

    def _obey(self, orders: wire.Orders) -> None:
        frame = Frame(orders.period, orders.window)
        if not (self._collector and self._orders and self._frame == frame and self._orders.judges == orders.judges):
            self._collector, self._recent = Collector(frame, orders.judges, time.time()), {}
            if orders.judges:
                log.info("the hub's gate watches %d of this node's sensors", len(orders.judges))
        self._orders, self._looked, self._beaten = orders, -math.inf, -math.inf

    @property
    def _frame(self) -> Frame:
        assert self._collector
        return self._collector.frame

    def _count(self) -> None:
        for moment, rows in self._collector.close(time.time()) if self._collector else ():
            self._recent.pop(moment, None)
            self._recent[moment] = rows
            if len(self._recent) > REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._send(wire.Counts(first=moment, counts=self._counts(self._stack(rows)[None])))

    def _stack(self, rows: Rows) -> np.ndarray:
        assert self._orders
        return self._frame.stack(rows, self._orders.judges)

    def _counts(self, moments: np.ndarray) -> list[int | None]:
        assert self._orders
        counts, heard = gate.count(list(self._orders.judges.values()), moments), np.isfinite(moments).any(axis=(1, 2))
        return [int(count) if known else None for count, known in zip(counts, heard, strict=True)]

    def _is_ready(self, moment: int) -> bool:
        assert self._collector
        past = moment * self._frame.length + COMMITTED < time.time()
        return moment in self._recent or (past and moment not in self._collector.open)

    def _logged(self, sensors: Sequence[str], first: int, last: int) -> np.ndarray:
        """(moments, window, sensors)."""
        frame = self._frame
        with database.read(self._folder) as db:
            rows = history.raw(
                db, sensors, (first - 1) * frame.length + frame.period, last * frame.length, frame.period
            )
        return rows.values.reshape(last - first + 1, frame.window, len(sensors))

    def _recount(self, first: int, last: int) -> None:
        assert self._orders
        sensors = list(self._orders.judges)
        last = min(last, first + min(wire.MAX_BATCH, MAX_CELLS // len(sensors) // self._frame.window) - 1)
        last = next((moment - 1 for moment in range(first, last + 1) if not self._is_ready(moment)), last)
        if last >= first:
            moments = self._logged(sensors, first, last)
            for moment, rows in self._recent.items():
                if first <= moment <= last:
                    moments[moment - first] = self._stack(rows)
            self._send(wire.Counts(first=first, counts=self._counts(moments)))

    def _upload(self, moment: int) -> None:
        """All sensors, not only the gate's, so that the next training can take in new ones."""
        assert self._orders
        if (rows := self._recent.get(moment)) is None:
            with database.read(self._folder) as db:
                sensors = list(dict.fromkeys([*self._orders.judges, *(it.name for it in node.sensors(db))]))
            rows = dict(zip(sensors, self._logged(sensors, moment, moment)[0].T, strict=True))
        heard = [name for name in rows if np.isfinite(rows[name]).any() and len(name) <= wire.MAX_TEXT]
        judges = self._orders.judges
        kept = sorted(heard, key=lambda name: name not in judges)[: wire.MAX_SENSORS]
        self._send(wire.Readings(moment=moment, rows={name: list(map(_short, rows[name])) for name in kept}))

    def _report(self) -> None:
        self._looked = time.monotonic()
        with database.read(self._folder) as db:
            found = condition(db, self._folder, self._orders.judges if self._orders else ())
            if found != self._told or self._looked - self._beaten >= wire.BEAT:
                self._told, self._beaten = found, self._looked
                orders = self._orders.id if self._orders else None
                self._send(wire.Health(time=time.time(), condition=found, orders=orders, closed=self._closed(db)))
            if news := self._courier.news(db):
                self._send(news)

    def _closed(self, db: database.Db) -> int | None:
        if self._collector is None:
            return None
        ended = self._frame.moment(time.time() - COMMITTED) - 1
        return max(self._collector.closed, min(ended, self._frame.moment(readings.last_time(db) or 0))) or None

    def _send(self, message: wire.Message) -> None:
        self._link.send(self._name, message)


def _short(value: float) -> float | None:
    """A mean has 17 digits, of which no sensor fills half."""
    return float(f"{value:.9g}") if abs(value) < 1e300 else None
