"""The points of BACnet/IP devices, and of devices behind their routers."""

import asyncio
import math
import time
from typing import Self

from iotcad_drivers.asynchronous import every, run_until_stopped, summary
from iotcad_drivers.bacnet.address import Address
from iotcad_drivers.bacnet.device import Device, DeviceKeys, Prefixes, WrittenAddress
from iotcad_drivers.bacnet.network import TRIES, Network
from iotcad_drivers.bacnet.objects import MAX_INSTANCE
from pydantic import Field, model_validator

from iotcad.ingest.driver import Driver, Duration, Listen, Many, Sink

WHO_IS_SECONDS = 3600.0  # between two searches, since every device on the network answers each
MAX_DEVICES = 1000  # that a search may add
CHECK_SECONDS = 0.1  # between two looks at the devices' problems
WARNING_PERIODS = 3  # between two changes of the warning
OVERRUNS = 3  # polls in a row that take longer than the interval, before that is worth a warning


class Bacnet(Driver):
    devices: Many[DeviceKeys] = ()
    who_is: WrittenAddress | None = None
    listen: Listen | None = None
    interval: Duration | None = Field(None, gt=0)
    timeout: Duration = Field(3.0, gt=0, le=60)
    trunk_share: float = Field(0.5, ge=0.01, le=1)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.devices or self.who_is):
            raise ValueError("list the `devices`, or give `who_is` a broadcast address such as 192.168.1.255")
        if self.who_is and self.who_is.network:
            raise ValueError("who_is is an IP address, such as 192.168.1.255; routers pass the search on")
        addresses = [device.address for device in self.devices]
        for address in addresses:
            if addresses.count(address) > 1:
                raise ValueError(f"the device at {address} is listed twice")
        return self

    def run(self, sink: Sink) -> None:
        run_until_stopped(_Site(self, sink).run(), sink)


class _Site:
    """Polls each device in a task of its own, so that a slow or dead one delays no other."""

    def __init__(self, keys: Bacnet, sink: Sink) -> None:
        self._keys = keys
        self._sink = sink
        self._network = Network(sink, keys.timeout, keys.trunk_share)
        self._prefixes = Prefixes(sink)
        self._devices: dict[Address, Device] = {}
        self._tasks: dict[Address, asyncio.Task[None]] = {}
        self._overrun: set[Address] = set()
        self._warning: str | None = None
        self._warned_at = -math.inf

    async def run(self) -> None:
        who_is = self._keys.who_is
        # Most devices broadcast their answer to a Who-Is, to the network's own port.
        host, port = self._keys.listen or ("0.0.0.0", who_is.port if who_is else 0)
        async with self._network.bound(host, port, broadcasts=who_is is not None):
            try:
                for keys in self._keys.devices:
                    self._add(keys)
                if who_is:
                    self._network.on_announcement = self._found
                await self._supervise()
            finally:
                for task in self._tasks.values():
                    task.cancel()

    async def _supervise(self) -> None:
        began = search_at = time.monotonic()
        while True:
            if self._keys.who_is and time.monotonic() >= search_at:
                self._network.search(self._keys.who_is)
                search_at = time.monotonic() + WHO_IS_SECONDS
            await asyncio.sleep(CHECK_SECONDS)
            for task in self._tasks.values():
                if task.done():
                    task.result()
            failures = [device.failure for device in self._devices.values() if device.failure]
            searching = self._keys.who_is and time.monotonic() - began < TRIES * self._keys.timeout
            if len(failures) == len(self._devices) and not searching:
                raise ConnectionError(summary(failures) or f"no device answered the Who-Is to {self._keys.who_is}")
            problems = failures + [device.remark for device in self._devices.values() if device.remark]
            problems += sorted(f"the device at {address} is too slow for the interval" for address in self._overrun)
            self._warn(f"misses readings: {summary(problems)}" if problems else None)

    def _warn(self, text: str | None) -> None:
        """Changes the warning at most once in a while, or devices that fail together would each get a journal line."""
        if text != self._warning and time.monotonic() - self._warned_at >= WARNING_PERIODS * self._sink.period:
            self._warning = text
            self._warned_at = time.monotonic()
            self._sink.warn(text)

    def _found(self, address: Address, instance: int) -> None:
        if instance > MAX_INSTANCE:  # a device that has not been commissioned
            return
        listed = {keys.address for keys in self._keys.devices}
        for known, device in list(self._devices.items()):
            moved = device.keys.instance == instance and known != address
            replaced = device.keys.instance != instance and known == address
            if device.failure and known not in listed and (moved or replaced):
                self._tasks.pop(known).cancel()
                self._overrun.discard(known)
                del self._devices[known]
        if address not in self._devices and len(self._devices) < MAX_DEVICES:
            self._add(DeviceKeys.model_construct(address=address, instance=instance))

    def _add(self, keys: DeviceKeys) -> None:
        device = self._devices[keys.address] = Device(keys, self._network, self._prefixes, self._sink)
        self._tasks[keys.address] = asyncio.create_task(self._keep_polling(device))

    async def _keep_polling(self, device: Device) -> None:
        overruns = 0
        async for _ in every(self._keys.interval, self._sink):
            began = time.monotonic()
            await device.poll()
            late = time.monotonic() - began > (self._keys.interval or self._sink.period)
            overruns = overruns + 1 if late and not device.failure else 0
            if overruns >= OVERRUNS:
                self._overrun.add(device.keys.address)
            else:
                self._overrun.discard(device.keys.address)
