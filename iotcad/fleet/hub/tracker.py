"""Tracks the nodes and their counts, requests uploads, and classifies each moment. It never blocks on a node."""

import hashlib
import json
import logging
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from iotcad.config.hub import NODE_NAME, HubConfig
from iotcad.fleet.hub import examples, incidents, wire
from iotcad.fleet.hub.model import HubModel, node_of
from iotcad.fleet.hub.moments import CLOCK_STEP, MomentGrid
from iotcad.store.db.database import Db
from iotcad.store.generations import Loaded
from iotcad.store.times import duration

MAX_NODES = 200
IN_FLIGHT = 16  # uploads that one node owes at a time, so that a backlog floods neither it nor the broker
BACKFILL = 7 * 86400.0  # seconds of an outage that are made up for, and that counts are kept
KEPT = 30 * 86400.0  # seconds that uploads are kept, unless they are labelled
SILENT = 2.5 * wire.HEALTH_EVERY  # seconds after which a node is gone, though the broker has not said so
SKEW = 5.0  # seconds between two clocks that cause a warning

log = logging.getLogger(__name__)


@dataclass
class _Peer:
    """A node that is online. Times are on the monotonic clock."""

    heard: float
    configured: bool = False  # it has the current settings
    newest: int = 0  # the latest moment that it can count
    settings_sent: float = -math.inf
    recounting: float = -math.inf
    asked: dict[int, float] = field(default_factory=dict)


class FleetTracker:
    def __init__(self, db: Db, config: HubConfig, send: Callable[[str, wire.HubMessage], None]) -> None:
        self.db, self.config, self.send = db, config, send
        self.grid = MomentGrid(config.period, config.window)
        self.serving: Loaded[HubModel] | None = None
        self.peers: dict[str, _Peer] = {}
        self._deadlines: dict[int, float] = {}
        self._health_requested = -math.inf

    def adopt(self, serving: Loaded[HubModel]) -> None:
        self.serving = serving
        for peer in self.peers.values():
            peer.configured, peer.settings_sent = False, -math.inf
        self.resume()

    def resume(self) -> None:
        """Takes up the moments that were undecided when the hub last stopped, or failed to write."""
        undecided = """
            select moment from _moments m
            where nodes < (select count(rows) from _uploads u where u.moment = m.moment) and moment > ?1
            union select moment from _counts where moment > ?2"""
        newest = self.db.execute("select coalesce(max(moment), 0) from _counts").fetchone()[0]
        spans = (newest - seconds / self.grid.length - 1 for seconds in (BACKFILL, 2 * self.config.wait))
        for (moment,) in self.db.execute(undecided, tuple(spans)).fetchall():
            self._deadlines.setdefault(moment, time.monotonic() + self.config.wait)

    def hear(self, node: str, message: wire.Up) -> None:
        if isinstance(message, wire.Offline):
            return self.mark_offline(node)
        if isinstance(message, wire.HealthReport):
            return self._health(node, message)
        if (peer := self.peers.get(node)) is None:
            if time.monotonic() - self._health_requested >= wire.RETRY:
                self.request_health()
            return None
        peer.heard = time.monotonic()
        self.db.execute("update _nodes set heard_at = ? where name = ?", (time.time(), node))
        if isinstance(message, wire.Counts):
            return self._counts(node, peer, message)
        if isinstance(message, wire.MomentReadings):
            return self._readings(node, peer, message)
        return self._verdicts(node, message)

    def request_health(self) -> None:
        self._health_requested = time.monotonic()
        self.send(wire.EVERYONE, wire.HealthRequest())

    def mark_offline(self, node: str) -> None:
        if self.peers.pop(node, None):
            self.db.execute("update _nodes set online = 0 where name = ?", (node,))
            log.warning("%s is offline", node)
            for moment in list(self._deadlines):
                self._review(moment)

    def turn(self) -> None:
        now = time.monotonic()
        for moment in sorted(moment for moment, deadline in self._deadlines.items() if deadline <= now):
            self._review(moment, overdue=True)
        for node, peer in list(self.peers.items()):
            if now - peer.heard > SILENT:
                self.mark_offline(node)
            elif peer.configured:
                self._ask(node, peer, now)
            elif now - peer.settings_sent >= wire.RETRY:
                peer.settings_sent = now
                self.send(node, self._settings(node))

    def tidy(self) -> None:
        backfill, kept = (self.grid.moment(time.time() - seconds) for seconds in (BACKFILL, KEPT))
        self.db.execute("delete from _counts where moment < ?", (backfill,))
        self.db.execute(
            "delete from _uploads where moment < ? and moment not in (select moment from _examples)", (kept,)
        )
        self.db.execute("delete from _moments where moment < ? and incident is null", (kept,))

    def _settings(self, node: str) -> wire.GateSettings:
        gates = self.serving.model.node_gates.get(node, {}) if self.serving else {}
        mark = hashlib.sha256(repr((self.grid, gates)).encode()).hexdigest()[:12]
        return wire.GateSettings(id=mark, period=self.grid.period, window=self.grid.window, gates=gates)

    def _health(self, node: str, health: wire.HealthReport) -> None:
        if node not in self.peers:
            if len(self.peers) >= MAX_NODES or not re.fullmatch(NODE_NAME, node):
                log.warning("%.80s is refused: a hub takes %d nodes, with plain names", node, MAX_NODES)
                return
            log.info("%s is online", node)
        peer = self.peers.setdefault(node, _Peer(0))
        peer.heard, peer.configured = time.monotonic(), health.settings == self._settings(node).id
        it, skew = health.condition, health.time - time.time()
        clock = f"its clock is {duration(abs(skew))} {'ahead of' if skew > 0 else 'behind'} the hub's"
        warnings = json.dumps(it.warnings + [clock] * (abs(skew) > SKEW), ensure_ascii=False)
        new = self._counted(node) is None
        self.db.execute(
            "replace into _nodes values (?, 1, ?, ?, ?, ?, ?, ?, ?)",
            (node, time.time(), it.state, it.model, it.sensors, it.open, warnings, self._counted(node)),
        )
        if new:
            incidents.want_examples(self.db)
        if peer.configured and self._is_gated(node):
            peer.newest = min(health.closed or 0, self._horizon())
            self._advance(node, peer, peer.newest + 1, peer.newest)

    def _counts(self, node: str, peer: _Peer, message: wire.Counts) -> None:
        last = message.first + len(message.counts) - 1
        if not (peer.configured and self._is_gated(node)) or last > self._horizon():
            return
        peer.newest = max(peer.newest, last)
        self._advance(node, peer, message.first, last)
        for moment, count in enumerate(message.counts, message.first):
            fresh = self.db.execute("insert or ignore into _counts values (?, ?, ?)", (moment, node, count)).rowcount
            if fresh or moment in self._deadlines:
                self._review(moment)

    def _advance(self, node: str, peer: _Peer, first: int, last: int) -> None:
        """Notes that a node's counts are complete up to `last`, unless there is a hole before `first`."""
        counted = self._counted(node)
        if last > 0 and (counted is None or first - 1 <= max(counted, self._oldest(peer)) < last):
            self.db.execute("update _nodes set counted = ? where name = ?", (last, node))
            peer.recounting = -math.inf

    def _readings(self, node: str, peer: _Peer, message: wire.MomentReadings) -> None:
        peer.asked.pop(message.moment, None)
        rows = {name: values for name, values in message.rows.items() if len(values) == self.grid.window}
        store = "update _uploads set rows = ? where moment = ? and node = ? and rows is null"
        if self.db.execute(store, (json.dumps(rows, separators=(",", ":")), message.moment, node)).rowcount:
            self._review(message.moment)

    def _verdicts(self, node: str, message: wire.VerdictBatch) -> None:
        for verdict in message.verdicts:
            incidents.store_verdict(self.db, self.grid, node, verdict)
        ends = "select coalesce(max(id), 0), min(id) filter (where ended_at is null) from _verdicts where node = ?"
        newest, open_since = self.db.execute(ends, (node,)).fetchone()
        self.send(node, wire.VerdictsAck(batch=message.batch, since=open_since or newest, newest=newest))

    def _ask(self, node: str, peer: _Peer, now: float) -> None:
        wanted = "select moment from _uploads where node = ? and rows is null and moment <= ? order by 1 desc limit ?"
        ended = max(peer.newest, self.grid.moment(time.time()) - 1)
        owed = [moment for (moment,) in self.db.execute(wanted, (node, ended, IN_FLIGHT))]
        if due := [moment for moment in owed if now - peer.asked.get(moment, -math.inf) >= wire.RETRY]:
            peer.asked |= dict.fromkeys(due, now)
            self.send(node, wire.Upload(moments=due))
        counted = self._counted(node)
        if counted is not None and counted < peer.newest and now - peer.recounting >= wire.RETRY:
            peer.recounting = now
            self.send(node, wire.Recount(first=max(counted, self._oldest(peer)) + 1, last=peer.newest))

    def _review(self, moment: int, overdue: bool = False) -> None:
        """Requests uploads for a moment or classifies it, or sets a deadline while a node has yet to answer."""
        deadline = self._deadlines.pop(moment, time.monotonic() + self.config.wait)
        if self.serving is None:
            return
        node_gates = self.serving.model.node_gates
        found = self.db.execute("select node, count from _counts where moment = ?", (moment,))
        counts = {node: count for node, count in found if node in node_gates}
        awaited = not overdue and any(
            (self._counted(node) or 0) < moment for node in (node_gates.keys() & self.peers.keys()) - counts.keys()
        )
        # Without some nodes the total is lower, so e shrinks to the share of the sensors that were heard.
        share = 1 if awaited else sum(len(node_gates[node]) for node in counts) / len(self.serving.model.gates)
        passed = self.db.execute("select 1 from _moments where moment = ?", (moment,)).fetchone()
        if counts and (passed or sum(counts.values()) > self.tolerance * share):
            note = "insert into _moments (moment, abnormal) values (?1, ?2) on conflict do update set abnormal = ?2"
            self.db.execute(note, (moment, sum(counts.values())))
            self.db.executemany("insert or ignore into _uploads values (?, ?, null)", [(moment, it) for it in counts])
            owing = self.db.execute("select node from _uploads where moment = ? and rows is null", (moment,))
            awaited |= not overdue and any(node in self.peers and node in counts for (node,) in owing.fetchall())
            if not awaited:
                self._classify(moment)
        if awaited:
            self._deadlines[moment] = deadline

    @property
    def tolerance(self) -> int:
        assert self.serving
        return self.serving.model.tolerance if self.config.tolerance is None else self.config.tolerance

    def _classify(self, moment: int) -> None:
        assert self.serving
        model, rows = self.serving.model, examples.uploaded(self.db, moment)
        nodes = len({node_of(sensor) for sensor in rows if sensor in model.gates})
        if nodes > self.db.execute("select nodes from _moments where moment = ?", (moment,)).fetchone()[0]:
            (probabilities,) = model.probabilities(self.grid.stack(rows, model.gates)[None])
            name, confidence = model.classes[np.argmax(probabilities)], round(float(probabilities.max()), 3)
            incidents.record(self.db, self.grid, moment, name, confidence, nodes, self.serving.number)

    def _counted(self, node: str) -> int | None:
        found = self.db.execute("select counted from _nodes where name = ?", (node,)).fetchone()
        return found[0] if found else None

    def _is_gated(self, node: str) -> bool:
        return self.serving is not None and node in self.serving.model.node_gates

    def _oldest(self, peer: _Peer) -> int:
        return peer.newest - math.ceil(BACKFILL / self.grid.length)

    def _horizon(self) -> int:
        """A later moment comes from a wrong clock, and would leave the node's true moments looking counted."""
        return self.grid.moment(time.time() + CLOCK_STEP)
