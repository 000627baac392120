"""The coordinator's part: send the weights, wait for the updates that come in time, and average the sound ones."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flwr.app import Message, RecordDict
from flwr.serverapp import Grid

from iotcad.errors import IotcadError
from iotcad.fleet.federated import wire
from iotcad.fleet.federated.compression import Update
from iotcad.train.shared import WIDE, Shared

RATE = 0.004  # in the first round; it falls evenly to nothing
POLL = 0.25  # seconds
MAX_EMPTY_ROUNDS = 3  # in a row without one usable update, after which the run fails
LIFETIME = 10  # times the patience; then Flower gives a message up, and its node is asked again


@dataclass(frozen=True)
class RunSettings:
    forecaster: str
    rounds: int
    rho: float  # per cent of the weights that an update holds
    patience: float  # seconds that a round waits for a node


@dataclass
class NodeStatistics:
    """One node's part in the run."""

    used: int = 0  # rounds
    refused: int = 0
    missed: int = 0
    values: int = 0  # uploaded in the updates that were used
    bytes: int = 0
    delivered: bool = False  # it has confirmed getting the result


class Coordinator:
    """Every site counts the same in the average, so none has to tell how much history it has."""

    def __init__(self, grid: Grid, plan: RunSettings, warn: Callable[[str], None]) -> None:
        self.statistics: dict[int, NodeStatistics] = defaultdict(NodeStatistics)
        self._grid, self._plan, self._warn = grid, plan, warn
        self._late: dict[str, int] = {}  # the node of each message that outlasted its round
        self._troubles: dict[int, str] = {}

    def gather(self, count: int, seconds: float, check: Callable[[], None] = lambda: None) -> int:
        """Waits until that many nodes are connected, or the time is up. Returns how many are."""
        deadline = time.monotonic() + seconds
        while (found := len(list(self._grid.get_node_ids()))) < count and time.monotonic() < deadline:
            check()
            time.sleep(POLL)
        return found

    def train(self, progress: Callable[[float, str], None]) -> Shared:
        from iotcad.train.network import network

        plan, empty = self._plan, 0
        forecaster = plan.forecaster + WIDE
        weights = network(forecaster, 0).initial
        for done in range(plan.rounds):
            progress(done / plan.rounds, f"Round {done + 1} of {plan.rounds}")
            request = wire.RoundRequest(Shared(forecaster, weights), plan.rho, RATE * (1 - done / plan.rounds))
            updates = self._round(request, done + 1)
            empty = 0 if updates else empty + 1
            if empty == min(MAX_EMPTY_ROUNDS, plan.rounds):
                raise IotcadError(f"no node sent a usable update in rounds {done + 2 - empty} to {done + 1}")
            total = np.zeros(len(weights))
            for update in updates:
                total[slice(None) if update.places is None else update.places] += update.values
            weights = (weights + request.rate * total / max(len(updates), 1)).astype(np.float32)
        return Shared(forecaster, weights)

    def deliver(self, shared: Shared) -> None:
        content = wire.pack_request(wire.RoundRequest(shared, self._plan.rho, 0.0))
        for node, reply in self._ask(content, wire.DELIVER, "result").items():
            self.statistics[node].delivered = bool(reply and reply.has_content())

    def _round(self, request: wire.RoundRequest, number: int) -> list[Update]:
        updates = []
        for node, reply in self._ask(wire.pack_request(request), wire.TRAIN, str(number)).items():
            counts = self.statistics[node]
            if reply is None or reply.has_error():
                counts.missed += 1
                self._trouble(node, number, reply.error.reason or "it failed" if reply else "it did not answer in time")
                continue
            try:
                updates.append(wire.unpack_update(reply.content, len(request.shared.weights), request.rho))
            except wire.Unusable as error:
                counts.refused += 1
                self._trouble(node, number, str(error))
                continue
            self._troubles.pop(node, None)
            counts.used += 1
            counts.values += len(updates[-1].values)
            counts.bytes += wire.size_of(reply)
        return updates

    def _ask(self, content: RecordDict, kind: str, group: str) -> dict[int, Message | None]:
        """Each connected node's reply, or None. One that still owes a reply is not asked, so it is waited for once."""
        patience = self._plan.patience
        deadline = time.monotonic() + patience
        while not (nodes := self._free_nodes()) and time.monotonic() < deadline:
            time.sleep(POLL)
        messages = [Message(content, node, kind, ttl=LIFETIME * patience, group_id=group) for node in nodes]
        sent = zip(self._grid.push_messages(messages), nodes, strict=True)
        waiting = {name: node for name, node in sent if name}
        replies: dict[int, Message | None] = dict.fromkeys([*nodes, *self._late.values()])
        deadline = time.monotonic() + patience
        while waiting and time.monotonic() < deadline:
            replies |= self._collect(waiting)
            time.sleep(POLL if waiting else 0)
        self._late |= waiting
        return replies

    def _free_nodes(self) -> list[int]:
        self._collect(self._late)  # late updates are dropped, as they were computed for older weights
        return sorted(set(self._grid.get_node_ids()) - set(self._late.values()))

    def _collect(self, waiting: dict[str, int]) -> dict[int, Message]:
        """Takes the messages that have been answered out of `waiting`."""
        found = self._grid.pull_messages(list(waiting)) if waiting else ()
        replies = {reply.metadata.reply_to_message_id: reply for reply in found}
        return {waiting.pop(name): reply for name, reply in replies.items() if name in waiting}

    def _trouble(self, node: int, number: int, reason: str) -> None:
        """One line when a node's trouble begins, and none while it lasts."""
        if self._troubles.get(node) != reason:
            self._warn(f"round {number} goes on without node {node}: {reason[:200]}")
        self._troubles[node] = reason
