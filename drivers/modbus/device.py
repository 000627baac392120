"""Polls one device. A request that it refuses or ignores is split, so that a bad address blocks no other."""

import itertools
import math
from collections import deque

from iotcad_drivers.modbus.line import Read
from iotcad_drivers.modbus.registers import Register, RegisterBlock, Words

from iotcad.ingest.driver import Sink

MAX_SKIPS = 30  # polls for which a request that gets no answer is left out
MAX_EXPONENT = 10  # of a scale factor, by SunSpec
NOT_IMPLEMENTED = -0x8000  # SunSpec's scale factor for a value that the device lacks

_REFUSALS = {1: "not a table that it has", 2: "no such address (manuals often count from 1; the config, from 0)"}
_BUSY = (5, 6)  # exception codes that say nothing of the address


class Device:
    def __init__(self, requests: list[RegisterBlock], read: Read, sink: Sink) -> None:
        self._requests, self._read, self._sink = requests, read, sink
        self._probes = itertools.cycle([part for request in requests for part in request.parts() or [request]])
        self._silent = False

    def poll(self) -> bool:
        """Returns whether the device answered. While it is silent, each poll tries just one register, in turn."""
        if self._silent and not self._answers(next(self._probes)):
            return False
        answered, missed = self._ask_all()
        if not answered:  # it may be ignoring the request because of one address in it
            parts = missed[0].parts() if missed else []
            answered = any(map(self._answers, parts[:1] + parts[1:][-1:]))
        self._silent = not answered
        for request in missed if answered and self._sink.wait() else ():
            self._missed(request)
        return answered

    def _ask_all(self) -> tuple[bool, list[RegisterBlock]]:
        """Whether any request was answered, and those that were not."""
        answered, missed = False, []
        waiting = deque(sorted(self._requests, key=lambda request: request.misses))
        while waiting and self._sink.wait():
            request = waiting.popleft()
            if request.skips and not self._silent:
                request.skips -= 1
            elif (instead := self._ask(request)) is None:
                missed.append(request)
            else:
                answered = True
                waiting.extendleft(reversed(instead))
        return answered, missed

    def _answers(self, request: RegisterBlock) -> bool:
        return self._read(request.device_id, request.table, request.reads[0]) is not None

    def _ask(self, request: RegisterBlock) -> list[RegisterBlock] | None:
        """Delivers its values. Returns the requests that replace it if it is refused, and None if it gets no answer."""
        words: dict[int, int] = {}
        for span in request.reads:
            if (reply := self._read(request.device_id, request.table, span)) is None:
                return None
            self._sink.connected()
            found = dict(zip(span, map(int, () if reply.isError() else reply.registers or reply.bits), strict=False))
            if len(found) < len(span):
                request.misses = request.skips = 0
                return self._refused(request, span, reply.exception_code)
            if any(words.setdefault(address, word) != word for address, word in found.items()):
                self._sink.reject("a scale factor that changed while its value was read", *request.registers)
                return []
        request.misses = request.skips = 0
        self._sink.values({name: self._value(name, each, words) for name, each in request.registers.items()})
        return []

    def _value(self, name: str, register: Register, words: Words) -> float:
        raw, exponent = register.raw(words), register.exponent(words)
        if exponent == NOT_IMPLEMENTED or any(self._sink.is_missing(name, it) for it in register.spellings(raw)):
            return math.nan
        if abs(exponent) > MAX_EXPONENT:
            self._sink.reject(f"a scale factor outside -{MAX_EXPONENT} to {MAX_EXPONENT}", f"{name}: {exponent}")
            return math.nan
        return register.scaled(raw, exponent)

    def _refused(self, request: RegisterBlock, span: range, code: int) -> list[RegisterBlock]:
        if code not in _BUSY and (parts := self._split(request)):
            return parts
        self._reject(request, span, _REFUSALS.get(code, f"exception code {code}"))
        return []

    def _missed(self, request: RegisterBlock) -> None:
        """One miss can be noise on the line. After more, the request is split, or else asked less and less often."""
        request.misses += 1
        if request.misses == 1 or not self._split(request):
            request.skips = min(2 ** min(request.misses - 1, MAX_SKIPS) - 1, MAX_SKIPS)
            self._reject(request, request.span, "no answer")

    def _split(self, request: RegisterBlock) -> list[RegisterBlock]:
        if parts := request.parts():
            at = self._requests.index(request)
            self._requests[at : at + 1] = parts
        return parts

    def _reject(self, request: RegisterBlock, span: range, cause: str) -> None:
        reason = f"device {request.device_id}, {request.table} address {span.start}: {cause}"
        self._sink.reject(reason, ", ".join(request.registers))
