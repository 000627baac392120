"""The variables of an OPC UA server, by subscription."""

import time
from typing import Annotated

from asyncua import Client
from iotcad_drivers.asynchronous import every, run_until_stopped, summary
from iotcad_drivers.opcua.connection import Server, session
from iotcad_drivers.opcua.history import fill_gap
from iotcad_drivers.opcua.subscription import Subscription
from iotcad_drivers.opcua.variables import Search, parse_node, search
from pydantic import AfterValidator, Field

from iotcad.ingest.driver import Driver, Duration, Many, Sink

OBJECTS_FOLDER = "i=85"
RESCAN_SECONDS = 3600.0  # between two searches of the address space
EARLY_RESCAN_SECONDS = 60.0  # the same while a node is missing, as it is while a PLC starts


def _node_id(text: str) -> str:
    parse_node(text)
    return text


NodeId = Annotated[str, AfterValidator(_node_id)]


class OpcUa(Driver, Server):
    nodes: dict[str, NodeId] = Field(default_factory=dict)
    browse: Many[NodeId] = ()
    interval: Duration | None = Field(None, gt=0)

    def run(self, sink: Sink) -> None:
        run_until_stopped(self._run(sink), sink)

    async def _run(self, sink: Sink) -> None:
        """Each run makes a new session and subscription, since a server that restarts has lost both."""
        async with session(self) as client:
            found = await self._search(client, sink)
            searched_at = time.monotonic()
            subscription = Subscription(client, sink, self.interval or sink.period, self.timeout)
            await subscription.open()
            gap_start = sink.cursor  # when the server last vouched for the values
            async for _ in every(self.interval, sink):
                incomplete = found.problems or subscription.is_incomplete
                rescan = time.monotonic() - searched_at > (EARLY_RESCAN_SECONDS if incomplete else RESCAN_SECONDS)
                if rescan:
                    found = await self._search(client, sink)
                    searched_at = time.monotonic()
                wanted = [variable for variable in found.variables if sink.watch(variable.field)]
                subscribed_at = time.time()
                await subscription.monitor(wanted, retry=rescan)
                if gap_start is not None:
                    await subscription.confirm()  # which tells the server's clock
                    await fill_gap(client, wanted, (gap_start, subscribed_at), subscription.clock.offset, sink)
                    gap_start = None
                await subscription.confirm()
                sink.connected()
                sink.warn(_warning(found, subscription))
                now = time.time()
                sink.values(subscription.quiet_values(now), cursor=now)

    async def _search(self, client: Client, sink: Sink) -> Search:
        found = await search(client, self.nodes, self.browse or (() if self.nodes else (OBJECTS_FOLDER,)))
        if not found.variables:
            raise ConnectionError(summary(found.problems))
        for variable in found.variables:
            sink.describe(variable.field, unit=variable.unit, role=variable.role)
        return found


def _warning(found: Search, subscription: Subscription) -> str | None:
    refusals = [
        f"the server will not report {variable.field} ({why})" for variable, why in subscription.refusals.items()
    ]
    if found.problems or refusals:
        return f"misses readings: {summary(found.problems + refusals)}"
    if subscription.clock.offset:
        side = "behind" if subscription.clock.offset > 0 else "ahead of"
        return f"shifts the server's times, since its clock is {side} this machine's"
    return None
