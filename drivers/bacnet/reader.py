"""Reads many properties of one device in as few requests as it can answer."""

from collections import deque
from collections.abc import Iterable

from iotcad_drivers.bacnet.address import Address
from iotcad_drivers.bacnet.messages import MAX_APDU, Reference, Refusal, Value
from iotcad_drivers.bacnet.network import Network

SMALLEST_APDU = 50  # bytes that every device can send
NUMBER_BYTES = 16  # that an answer needs for a number or an identifier, with its tags and its share of the object's
TEXT_BYTES = 40  # the same for a usual mix of names and numbers


class Reader:
    """Halves its requests until the device answers them. A request for one property is a plain ReadProperty."""

    def __init__(self, network: Network, address: Address) -> None:
        self._network = network
        self._address = address
        self._max_apdu = SMALLEST_APDU
        self._batch_sizes: dict[int, int] = {}  # by the bytes of each result, where the device wants smaller ones
        self._multiple = True
        self._troublesome: set[Reference] = set()  # these made the device refuse a whole request

    def fit(self, max_apdu: int) -> None:
        """Sizes the requests for answers of this many bytes."""
        self._max_apdu = min(max(max_apdu, SMALLEST_APDU), MAX_APDU)

    async def who_is(self) -> int | None:
        return await self._network.who_is(self._address)

    async def read(self, reference: Reference) -> Value:
        """Returns one property's value, or raises TimeoutError."""
        answer = await self._network.read(self._address, [reference])
        return answer if isinstance(answer, Refusal) else answer[0]

    async def read_all(self, references: Iterable[Reference], bytes_each: int) -> dict[Reference, Value]:
        """Returns the value of each reference, or raises TimeoutError if the device falls silent."""
        values: dict[Reference, Value] = {}
        waiting: deque[Reference] = deque()
        for reference in references:
            if reference in self._troublesome:
                values[reference] = await self.read(reference)
            else:
                waiting.append(reference)
        while waiting:
            batch = [waiting.popleft() for _ in range(min(self.batch_size(bytes_each), len(waiting)))]
            found = await self._read_batch(batch, bytes_each)
            values |= found
            waiting.extendleft(reversed(batch[len(found) :]))
        return values

    def batch_size(self, bytes_each: int) -> int:
        """Returns how many properties go into one request."""
        return self._batch_sizes.get(bytes_each, max(1, self._max_apdu // bytes_each)) if self._multiple else 1

    async def _read_batch(self, batch: list[Reference], bytes_each: int) -> dict[Reference, Value]:
        """Returns the values of the first so many references. If that is not all, the next batch is smaller."""
        if len(batch) == 1:
            return {batch[0]: await self.read(batch[0])}
        try:
            answer = await self._network.read(self._address, batch)
        except TimeoutError:
            first = await self.read(batch[0])  # if this is answered, the device or a router drops large requests
            self._batch_sizes[bytes_each] = len(batch) // 2
            return {batch[0]: first}
        if not isinstance(answer, Refusal):
            return dict(zip(batch, answer, strict=True))
        if answer.reason == "unrecognized-service":
            self._multiple = False
            return {}
        values = {} if answer.aborted else {reference: await self.read(reference) for reference in batch}
        refused = {reference for reference, value in values.items() if isinstance(value, Refusal)}
        self._troublesome |= refused
        if not refused:
            self._batch_sizes[bytes_each] = len(batch) // 2
        return values
