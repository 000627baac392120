"""A node's side: a thread that counts abnormal sensors and answers the hub.

It stores nothing. What an outage or a restart held back, it reads from the node's log.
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
from iotcad.fleet.hub.link import Link, LinkState
from iotcad.fleet.hub.moments import GRACE, Collector, MomentGrid, Rows
from iotcad.fleet.hub.reports import VerdictSender, condition
from iotcad.ingest.records import Reading
from iotcad.store.db import database
from iotcad.store.records import node
from iotcad.store.timeseries import history, readings

TICK = 0.25  # seconds
CHECK_EVERY = 2.0  # seconds between checks of the node's health and verdicts
COMMITTED = GRACE + 1.0  # seconds after its end by which a moment is in the log
REMEMBERED = 64  # moments; the hub asks for them before they are committed
MAX_CELLS = 500_000  # read from the log for one answer
MAX_QUEUED = 2000  # turns' readings, if this thread falls behind; the hub then asks for a recount
STOP_SECONDS = 2.0

log = logging.getLogger(__name__)


class Uplink:
    def __init__(self, folder: Path, config: UplinkConfig) -> None:
        self._folder, self._name = folder, config.name
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._settings: wire.GateSettings | None = None
        self._collector: Collector | None = None
        self._recent: dict[int, Rows] = {}
        self._verdicts = VerdictSender()
        self._told: wire.Condition | None = None
        self._checked = self._reported = -math.inf  # on the monotonic clock
        self._connected = self._stopping = False
        self._failure = ""
        self._link = Link(config, config.name, lambda _, event: self._events.put(event))
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)
        self._thread.start()

    def hear(self, arrived: Sequence[Reading]) -> bool:
        """For the daemon's loop. False while there is no gate."""
        gated = bool(self._settings and self._settings.gates)
        if gated and arrived and self._events.qsize() < MAX_QUEUED:
            self._events.put(list(arrived))
        return gated

    def stop(self) -> None:
        self._stopping = True
        self._events.put(None)
        self._thread.join(STOP_SECONDS)

    def _run(self) -> None:
        while not self._stopping:
            try:
                event = self._events.get(timeout=TICK)
            except queue.Empty:
                event = None
            try:
                self._take(event)
                self._count()
                if self._connected and time.monotonic() - self._checked >= CHECK_EVERY:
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
            case LinkState.LOST:
                self._connected = False
            case LinkState.CONNECTED | wire.HealthRequest():
                self._connected, self._checked, self._reported = True, -math.inf, -math.inf
                self._verdicts.restart()
            case wire.GateSettings():
                self._configure(event)
            case wire.VerdictsAck():
                if self._verdicts.acknowledge(event):
                    self._checked = -math.inf
            case wire.Recount() if self._settings and self._settings.gates:
                self._recount(event.first, event.last)
            case wire.Upload() if self._settings:
                for moment in filter(self._is_ready, event.moments):
                    self._upload(moment)

    def _configure(self, settings: wire.GateSettings) -> None:
        grid = MomentGrid(settings.period, settings.window)
        if not (self._collector and self._settings and self._grid == grid and self._settings.gates == settings.gates):
            self._collector, self._recent = Collector(grid, settings.gates, time.time()), {}
            if settings.gates:
                log.info("the hub's gate watches %d of this node's sensors", len(settings.gates))
        self._settings, self._checked, self._reported = settings, -math.inf, -math.inf

    @property
    def _grid(self) -> MomentGrid:
        assert self._collector
        return self._collector.grid

    def _count(self) -> None:
        for moment, rows in self._collector.close(time.time()) if self._collector else ():
            self._recent.pop(moment, None)
            self._recent[moment] = rows
            if len(self._recent) > REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._send(wire.Counts(first=moment, counts=self._counts(self._stack(rows)[None])))

    def _stack(self, rows: Rows) -> np.ndarray:
        assert self._settings
        return self._grid.stack(rows, self._settings.gates)

    def _counts(self, moments: np.ndarray) -> list[int | None]:
        assert self._settings
        counts, heard = gate.count(list(self._settings.gates.values()), moments), np.isfinite(moments).any(axis=(1, 2))
        return [int(count) if known else None for count, known in zip(counts, heard, strict=True)]

    def _is_ready(self, moment: int) -> bool:
        assert self._collector
        past = moment * self._grid.length + COMMITTED < time.time()
        return moment in self._recent or (past and moment not in self._collector.open)

    def _logged(self, sensors: Sequence[str], first: int, last: int) -> np.ndarray:
        """(moments, window, sensors)."""
        grid = self._grid
        with database.read(self._folder) as db:
            rows = history.raw(db, sensors, (first - 1) * grid.length + grid.period, last * grid.length, grid.period)
        return rows.values.reshape(last - first + 1, grid.window, len(sensors))

    def _recount(self, first: int, last: int) -> None:
        assert self._settings
        sensors = list(self._settings.gates)
        last = min(last, first + min(wire.MAX_BATCH, MAX_CELLS // len(sensors) // self._grid.window) - 1)
        last = next((moment - 1 for moment in range(first, last + 1) if not self._is_ready(moment)), last)
        if last >= first:
            moments = self._logged(sensors, first, last)
            for moment, rows in self._recent.items():
                if first <= moment <= last:
                    moments[moment - first] = self._stack(rows)
            self._send(wire.Counts(first=first, counts=self._counts(moments)))

    def _upload(self, moment: int) -> None:
        """All sensors, not only the gate's, so that the next training can take in new ones."""
        assert self._settings
        if (rows := self._recent.get(moment)) is None:
            with database.read(self._folder) as db:
                sensors = list(dict.fromkeys([*self._settings.gates, *(it.name for it in node.sensors(db))]))
            rows = dict(zip(sensors, self._logged(sensors, moment, moment)[0].T, strict=True))
        heard = [name for name in rows if np.isfinite(rows[name]).any() and len(name) <= wire.MAX_TEXT]
        gates = self._settings.gates
        kept = sorted(heard, key=lambda name: name not in gates)[: wire.MAX_SENSORS]
        self._send(wire.MomentReadings(moment=moment, rows={name: list(map(_short, rows[name])) for name in kept}))

    def _report(self) -> None:
        self._checked = time.monotonic()
        clash = self._link.clash.warning
        with database.read(self._folder) as db:
            found = condition(db, self._folder, self._settings.gates if self._settings else (), clash)
            if found != self._told or self._checked - self._reported >= wire.HEALTH_EVERY:
                self._told, self._reported = found, self._checked
                settings = self._settings.id if self._settings else None
                self._send(
                    wire.HealthReport(time=time.time(), condition=found, settings=settings, closed=self._closed(db))
                )
            if news := self._verdicts.news(db):
                self._send(news)

    def _closed(self, db: database.Db) -> int | None:
        if self._collector is None:
            return None
        ended = self._grid.moment(time.time() - COMMITTED) - 1
        return max(self._collector.closed, min(ended, self._grid.moment(readings.last_time(db) or 0))) or None

    def _send(self, message: wire.HubMessage) -> None:
        self._link.send(self._name, message)


def _short(value: float) -> float | None:
    """Nine digits, which is more than any sensor has."""
    return float(f"{value:.9g}") if abs(value) < 1e300 else None
