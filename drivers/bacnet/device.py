"""Polls one device, and keeps track of what is wrong with it."""

import time
from typing import Annotated, Any

from iotcad_drivers.bacnet import catalog
from iotcad_drivers.bacnet.address import Address
from iotcad_drivers.bacnet.messages import ObjectId
from iotcad_drivers.bacnet.network import Network
from iotcad_drivers.bacnet.objects import MAX_INSTANCE, Point, parse_object, spelled
from iotcad_drivers.bacnet.reader import NUMBER_BYTES, Reader
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from iotcad.ingest.driver import Many, Section, Sink

RESCAN_SECONDS = 3600.0  # between two readings of a device's list of objects
EARLY_RESCAN_SECONDS = 60.0  # the same while an object is missing, as it is while a controller starts
POINTS_AT_ONCE = 150  # are read and then handed in, so that a reading's time is near that of its answer

WrittenAddress = Annotated[Address, PlainValidator(lambda given: Address.parse(str(given))), PlainSerializer(str)]
WrittenObject = Annotated[ObjectId, BeforeValidator(lambda given: parse_object(str(given))), PlainSerializer(spelled)]


class DeviceKeys(Section):
    address: WrittenAddress
    name: str | None = Field(None, min_length=1)
    instance: int | None = Field(None, ge=0, le=MAX_INSTANCE)
    objects: Many[WrittenObject] = ()

    @model_validator(mode="before")
    @classmethod
    def _address_alone(cls, given: Any) -> Any:
        return {"address": given} if isinstance(given, str) else given


class Prefixes:
    """Gives each device the first part of its fields' names.

    Device names should be unique but often are not. The source's cursor records which instance had a name first,
    so that two devices never swap their histories at a restart.
    """

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._instances: dict[str, int] = dict(sink.cursor or {})
        self._addresses: dict[str, Address] = {}

    def claim(self, keys: DeviceKeys, identity: catalog.Identity) -> str:
        prefix = keys.name or identity.name
        if not keys.name:
            if self._instances.setdefault(prefix, identity.device.instance) != identity.device.instance:
                prefix = f"{prefix}-{identity.device.instance}"
            self._sink.values({}, cursor=self._instances)
        owner = self._addresses.setdefault(prefix, keys.address)
        if owner != keys.address:
            raise catalog.CatalogError(f"is called {prefix}, as is the one at {owner}: give each a `name`")
        return prefix

    def release(self, address: Address) -> None:
        """Frees the names of a silent device, which may come back at another address."""
        self._addresses = {prefix: owner for prefix, owner in self._addresses.items() if owner != address}


class Device:
    def __init__(self, keys: DeviceKeys, network: Network, prefixes: Prefixes, sink: Sink) -> None:
        self.keys = keys
        self.failure: str | None = None  # why the last poll gave nothing at all
        self.remark: str | None = None  # what is wrong although it can be read
        self._network = network
        self._prefixes = prefixes
        self._sink = sink
        self._reader = Reader(network, keys.address)
        self._identity: catalog.Identity | None = None
        self._points: list[Point] = []
        self._rescan_at = 0.0

    async def poll(self) -> None:
        """Hands in the value of each point that the config wants."""
        try:
            if self.failure and self._identity:
                await self._check_identity(self._identity)
            if time.monotonic() >= self._rescan_at:
                await self._scan()
            wanted = [point for point in self._points if self._sink.watch(point.field)]
            self._sink.connected()
            for start in range(0, len(wanted), POINTS_AT_ONCE):
                await self._read(wanted[start : start + POINTS_AT_ONCE])
        except TimeoutError:
            self.failure = f"no answer from the device at {self.keys.address}"
            self._prefixes.release(self.keys.address)
        except catalog.CatalogError as error:
            self.failure = f"the device at {self.keys.address} {error}"
            self._rescan_at = 0.0
        else:
            self.failure = None

    async def _check_identity(self, known: catalog.Identity) -> None:
        """Another device may have taken the address of one that was silent."""
        if await catalog.identify(self._reader, self.keys.instance) == known:
            self._prefixes.claim(self.keys, known)
        else:
            self._rescan_at = 0.0

    async def _scan(self) -> None:
        reader = Reader(self._network, self.keys.address)
        identity = await catalog.identify(reader, self.keys.instance)
        reader.fit(identity.max_apdu)
        prefix = self._prefixes.claim(self.keys, identity)
        objects = list(dict.fromkeys(self.keys.objects)) or await catalog.object_list(reader, identity.device)
        points, unknown = await catalog.points(reader, objects, prefix)
        missing = f"has no object {', '.join(map(spelled, unknown[:5]))}" if unknown else None
        if not points:
            raise catalog.CatalogError(missing or "has no object with a number as its value")
        for point in points:
            self._sink.describe(point.field, unit=point.unit, role=point.role)
        self.remark = missing and f"the device at {self.keys.address} {missing}"
        self._reader, self._identity, self._points = reader, identity, points
        self._rescan_at = time.monotonic() + (EARLY_RESCAN_SECONDS if unknown else RESCAN_SECONDS)

    async def _read(self, points: list[Point]) -> None:
        references = [reference for point in points for reference in point.references]
        values = await self._reader.read_all(references, NUMBER_BYTES)
        readings = {}
        for point in points:
            reading = point.reading(values)
            if isinstance(reading, str):
                self._sink.reject(reading, f"{point.field} ({spelled(point.object)})")
            else:
                readings[point.field] = reading
        self._sink.values(readings)
