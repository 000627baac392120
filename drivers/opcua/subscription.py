"""A subscription to variables, which hands in each change and knows the values that have not changed.

A server reports only changes, and sends a keep-alive message when there are none (OPC 10000-4, 5.13). So a value is
still current if a message has just come, and nothing is known of it otherwise.
"""

import asyncio
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass

from asyncua import Client, ua
from iotcad_drivers.opcua.values import ServerClock, reading, stated_time
from iotcad_drivers.opcua.variables import Variable, batches, status_name

from iotcad.ingest.driver import Sink

MAX_PUBLISHING_SECONDS = 1.0
LIFETIME_SECONDS = 60.0  # for which the server keeps a subscription that is not asked for messages
QUEUE_SIZE = 10  # changes of a variable that the server keeps while a message is delayed
MISSED_MESSAGES = 3  # in addition to the timeout, before the subscription counts as lost


@dataclass
class Item:
    """A monitored variable."""

    variable: Variable
    server_id: int | None = None
    reported: bool = False  # the server has sent its first value
    value: float | None = None  # None while its status is not Good
    changed_at: float = 0.0  # when its latest value arrived
    changed_before_at: float = 0.0  # and when the one before that did
    vanished: bool = False  # the server has dropped the node, as a PLC does when it gets a new program


class Subscription:
    def __init__(self, client: Client, sink: Sink, interval: float, timeout: float) -> None:
        self.clock = ServerClock()
        self.refusals: dict[Variable, str] = {}
        self._client = client
        self._sink = sink
        self._interval = interval
        self._patience = timeout
        self._id = 0
        self._items: dict[int, Item] = {}
        self._handles = itertools.count(1)
        self._message = asyncio.Event()
        self._ended: str | None = None

    @property
    def is_incomplete(self) -> bool:
        return bool(self.refusals) or any(item.vanished for item in self._items.values())

    async def open(self) -> None:
        publishing = min(self._interval / 4, MAX_PUBLISHING_SECONDS)
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * publishing,
            RequestedLifetimeCount=int(LIFETIME_SECONDS / publishing),
            RequestedMaxKeepAliveCount=1,
            PublishingEnabled=True,
        )
        granted = await self._client.uaclient.create_subscription(parameters, self._on_message)
        self._id = granted.SubscriptionId
        keep_alive = granted.RevisedPublishingInterval / 1000 * max(1, granted.RevisedMaxKeepAliveCount)
        self._patience += MISSED_MESSAGES * keep_alive

    async def monitor(self, variables: Sequence[Variable], retry: bool) -> None:
        """Monitors these variables and no others. With `retry`, it asks again for those refused or dropped."""
        wanted = set(variables)
        self.refusals = {variable: why for variable, why in self.refusals.items() if variable in wanted and not retry}
        stale = [
            handle for handle, item in self._items.items() if item.variable not in wanted or (retry and item.vanished)
        ]
        for handles in batches(stale):
            ids = [self._items.pop(handle).server_id for handle in handles]
            await self._client.uaclient.delete_monitored_items(
                ua.DeleteMonitoredItemsParameters(SubscriptionId=self._id, MonitoredItemIds=ids)
            )
        known = {item.variable for item in self._items.values()} | self.refusals.keys()
        for batch in batches([variable for variable in variables if variable not in known]):
            await self._create(batch)

    async def confirm(self) -> None:
        """Waits for the server's next message, and raises ConnectionError if the subscription is lost."""
        self._message.clear()
        try:
            if not self._ended:
                await asyncio.wait_for(self._message.wait(), self._patience)
        except TimeoutError:
            raise ConnectionError("the server has stopped serving the subscription") from None
        if self._ended:
            raise ConnectionError(f"the connection or its subscription has ended ({self._ended})")

    def quiet_values(self, now: float) -> dict[str, float]:
        """Returns the values that have not changed in this interval, except those that change in every interval."""
        start = now - now % self._interval
        return {
            item.variable.field: item.value
            for item in self._items.values()
            if item.value is not None
            and item.changed_at < start
            and item.changed_before_at < start - 2 * self._interval
        }

    async def _create(self, variables: Sequence[Variable]) -> None:
        items = {next(self._handles): Item(variable) for variable in variables}
        self._items |= items  # the first values may come before the answer
        requests = [
            ua.MonitoredItemCreateRequest(
                ItemToMonitor=ua.ReadValueId(NodeId=item.variable.node, AttributeId=ua.AttributeIds.Value),
                MonitoringMode=ua.MonitoringMode.Reporting,
                RequestedParameters=ua.MonitoringParameters(
                    ClientHandle=handle,
                    SamplingInterval=1000 * self._interval,
                    QueueSize=QUEUE_SIZE,
                    DiscardOldest=True,
                ),
            )
            for handle, item in items.items()
        ]
        results = await self._client.uaclient.create_monitored_items(
            ua.CreateMonitoredItemsParameters(
                SubscriptionId=self._id, TimestampsToReturn=ua.TimestampsToReturn.Both, ItemsToCreate=requests
            )
        )
        for (handle, item), result in zip(items.items(), results, strict=True):
            if result.StatusCode.is_good():
                item.server_id = result.MonitoredItemId
            else:
                self.refusals[item.variable] = result.StatusCode.name
                del self._items[handle]

    def _on_message(self, message: ua.PublishResult) -> None:
        self.clock.note(message.NotificationMessage.PublishTime)
        for notification in message.NotificationMessage.NotificationData or ():
            if isinstance(notification, ua.StatusChangeNotification):
                self._ended = notification.Status.name
            elif isinstance(notification, ua.DataChangeNotification):
                for change in notification.MonitoredItems or ():
                    if change.ClientHandle in self._items:
                        self._take(self._items[change.ClientHandle], change.Value)
        self._message.set()

    def _take(self, item: Item, value: ua.DataValue) -> None:
        number = reading(value)
        is_first = not item.reported
        item.reported = True
        item.vanished = status_name(value) == "BadNodeIdUnknown"
        if isinstance(number, str):
            item.value = None
            self._sink.reject(number, item.variable.field)
            return
        item.value = number
        now = time.time()
        measured = stated_time(value)
        # The first value bears the time of its last change, which may be long ago. It is the value of the present.
        taken_at = now if is_first or measured is None else measured + self.clock.offset
        self._sink.values({item.variable.field: number}, time=taken_at)
        item.changed_before_at = item.changed_at
        item.changed_at = now
