"""Modbus RTU devices that misbehave as real ones do: late, silent, or quick to hang up."""

import os
import select
import socket
import struct
import threading
from collections import deque
from contextlib import suppress

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.framer import FramerRTU

from tests.ingest.rig import DEADLINE


class Bus:
    """Holding registers by (device, address). A list gives a word at each read, and its last one stays."""

    def __init__(self, words):
        self.words = {place: list(each) if isinstance(each, list) else [each] for place, each in words.items()}
        self.requests = []  # device, address, count
        self.ignores_bad_addresses = False
        self._stopped, self._threads = threading.Event(), []

    def on_serial(self, board):
        self._start(self._serve, board.plug().master, float("inf"))
        return f"driver: modbus, port: {board.link}"

    def on_tcp(self, idle=float("inf"), reset=False):
        """As a transparent gateway, which closes a connection that is `idle` for so many seconds."""
        listener = socket.create_server(("127.0.0.1", 0))
        self.connections = 0
        self._start(self._accept, listener, idle, reset)
        return f"driver: modbus, host: 127.0.0.1, port: {listener.getsockname()[1]}, framing: rtu"

    def close(self):
        self._stopped.set()
        for thread in self._threads:
            thread.join()

    def _start(self, work, *arguments):
        self._threads.append(threading.Thread(target=work, args=arguments))
        self._threads[-1].start()

    def _accept(self, listener, idle, reset):
        with listener:
            while self._readable(listener, float("inf")):
                with listener.accept()[0] as connection, suppress(ConnectionError):
                    self.connections += 1
                    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
                    self._serve(connection.fileno(), idle)

    def _readable(self, line, seconds):
        while seconds > 0 and not self._stopped.is_set():
            if select.select([line], [], [], 0.01)[0]:
                return True
            seconds -= 0.01
        return False

    def _serve(self, line, idle):
        patience = float("inf")
        while self._readable(line, patience) and (request := os.read(line, 8)):
            self._receive(line, request)
            patience = idle

    def _receive(self, line, request):
        os.write(line, self._frame(request))

    def _frame(self, request):
        """Empty if the request gets no answer."""
        device, function, address, count = struct.unpack(">BBHH", request[:6])
        self.requests.append((device, address, count))
        answer = self._answer(device, function, address, count)
        return answer + FramerRTU.compute_CRC(answer).to_bytes(2) if answer else b""

    def _answer(self, device, function, address, count):
        found = [self.words.get((device, address + offset)) for offset in range(count)]
        if all(found):
            words = [(each.pop(0) if each[1:] else each[0]) & 0xFFFF for each in found]
            return struct.pack(f">BBB{count}H", device, function, 2 * count, *words)
        present = any(own == device for own, _ in self.words)
        return bytes([device, function | 0x80, 2]) if present and not self.ignores_bad_addresses else None


class SlowBus(Bus):
    """A bus on a simulated clock, which advances only while the client waits for an answer.

    The bytes cross the real line, but a wait times out exactly when no answer is due within it, and takes no real time.
    """

    def __init__(self, words, monkeypatch):
        super().__init__(words)
        self.delays = {}  # seconds, by the request's number; any other answer takes 1
        self.ignores_requests_while_busy = False
        self._now = self._busy_until = 0
        self._answers = deque()  # when it is due, the line, the frame
        self._received = threading.Semaphore(0)
        monkeypatch.setattr("iotcad_drivers.modbus.line.time", self)
        for kind in (ModbusSerialClient, ModbusTcpClient):
            self._intercept(kind, monkeypatch)

    def monotonic(self):
        return self._now

    def _receive(self, line, request):
        if not (self.ignores_requests_while_busy and self._now < self._busy_until) and (frame := self._frame(request)):
            self._busy_until = max(self._now, self._busy_until) + self.delays.get(len(self.requests), 1)
            self._answers.append((self._busy_until, line, frame))
        self._received.release()

    def _intercept(self, kind, monkeypatch):
        real_send, real_recv = kind.send, kind.recv

        def send(client, request, addr=None):
            size = real_send(client, request, addr)
            assert self._received.acquire(timeout=DEADLINE)
            return size

        def recv(client, size):
            timeout_at = self._now + client.comm_params.timeout_connect
            if not self._answers or self._answers[0][0] > timeout_at:
                self._now = timeout_at
                return b""
            self._now, line, frame = self._answers.popleft()
            os.write(line, frame)
            return real_recv(client, size)

        monkeypatch.setattr(kind, "send", send)
        monkeypatch.setattr(kind, "recv", recv)
