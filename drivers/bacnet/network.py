"""The UDP socket: matches answers to requests, and paces the requests on each trunk behind a router.

It answers nothing, so iotcad is not a device on the network and cannot be written to.
"""

import asyncio
import itertools
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from bacpypes3.apdu import APDU
from iotcad_drivers.bacnet import messages
from iotcad_drivers.bacnet.address import Address
from iotcad_drivers.bacnet.messages import Reference, Refusal, Value

from iotcad.ingest.driver import Sink

TRIES = 2  # for each request, since UDP loses datagrams
MAX_TURN_SECONDS = 1.0  # after this long without an answer, the next device on the trunk may be asked


@dataclass
class Trunk:
    """Devices that answer take turns, and silent ones take turns apart from them, so that they delay no other."""

    answering: asyncio.Lock = field(default_factory=asyncio.Lock)
    silent: asyncio.Lock = field(default_factory=asyncio.Lock)
    free_at: float = 0.0


class Network(asyncio.DatagramProtocol):
    def __init__(self, sink: Sink, timeout: float, trunk_share: float) -> None:
        self.on_announcement: Callable[[Address, int], None] = lambda address, instance: None
        self._sink = sink
        self._timeout = timeout
        self._trunk_share = trunk_share
        self._transport: asyncio.DatagramTransport
        self._invoke_ids: dict[Address, itertools.cycle[int]] = defaultdict(lambda: itertools.cycle(range(256)))
        self._waiting: dict[tuple[Address, int | None], asyncio.Future[APDU]] = {}
        self._trunks: dict[Address, Trunk] = defaultdict(Trunk)
        self._silent: set[Address] = set()

    @asynccontextmanager
    async def bound(self, host: str, port: int, broadcasts: bool) -> AsyncIterator[None]:
        try:
            self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: self, local_addr=(host, port), allow_broadcast=broadcasts
            )
        except OSError as error:
            raise ConnectionError(f"cannot listen on UDP {host}:{port}: {error.strerror}; set `listen`") from None
        try:
            yield
        finally:
            self._transport.close()

    def search(self, address: Address) -> None:
        """Asks all devices to announce themselves."""
        self._transport.sendto(messages.search_datagram(), (address.host, address.port))

    async def who_is(self, address: Address) -> int | None:
        """Returns the instance number of one device, or None if its I-Am does not come here."""
        try:
            return messages.announced_instance(await self._ask(address, messages.who_is_request(), None))
        except TimeoutError:
            return None

    async def read(self, address: Address, references: Sequence[Reference]) -> list[Value] | Refusal:
        """Sends one request. Returns a value for each reference or a refusal of all, or raises TimeoutError."""
        invoke_id = next(self._invoke_ids[address])
        answer = await self._ask(address, messages.read_request(references, invoke_id), invoke_id)
        return messages.answered_values(answer, references)

    async def _ask(self, address: Address, request: APDU, invoke_id: int | None) -> APDU:
        datagram = messages.request_datagram(request, address)
        answer = self._waiting[address, invoke_id] = asyncio.get_running_loop().create_future()
        try:
            for _ in range(TRIES):
                await self._exchange(datagram, address, answer)
                if answer.done():
                    self._silent.discard(address)
                    return answer.result()
                self._silent.add(address)
        finally:
            del self._waiting[address, invoke_id]
        raise TimeoutError

    def datagram_received(self, data: bytes, origin: tuple[str, int]) -> None:
        try:
            opened = messages.opened(data, *origin[:2])
            if opened is None:
                return
            sender, message = opened
            instance = messages.announced_instance(message)
        except messages.MALFORMED:
            self._sink.reject("a datagram that is not valid BACnet/IP", f"from {origin[0]}")
            return
        if instance is not None:
            self.on_announcement(sender, instance)
        if instance is not None or messages.is_answer(message):
            answer = self._waiting.get((sender, message.apduInvokeID if instance is None else None))
            if answer and not answer.done():
                answer.set_result(message)

    def error_received(self, error: Exception) -> None:
        self._sink.reject("a request that could not be sent", str(error))

    async def _exchange(self, datagram: bytes, address: Address, answer: asyncio.Future[APDU]) -> None:
        """Sends the datagram when it is the device's turn, and waits for the answer or the timeout."""
        if address.trunk is None:
            await self._send_and_wait(datagram, address, answer, self._timeout)
            return
        trunk = self._trunks[address.trunk]
        if address in self._silent:
            async with trunk.silent:
                await self._send_and_wait(datagram, address, answer, self._timeout)
            return
        turn = min(self._timeout, MAX_TURN_SECONDS)
        async with trunk.answering:
            await asyncio.sleep(trunk.free_at - time.monotonic())
            began = time.monotonic()
            await self._send_and_wait(datagram, address, answer, turn)
            if answer.done():
                trunk.free_at = began + (time.monotonic() - began) / self._trunk_share
        await asyncio.wait([answer], timeout=self._timeout - turn)

    async def _send_and_wait(
        self, datagram: bytes, address: Address, answer: asyncio.Future[APDU], seconds: float
    ) -> None:
        self._transport.sendto(datagram, (address.host, address.port))
        await asyncio.wait([answer], timeout=seconds)
