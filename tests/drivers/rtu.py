"""Modbus RTU devices that misbehave as real ones do: late, silent, or quick to hang up."""

import os
import select
import socket
import struct
import threading
from contextlib import suppress

from pymodbus.framer import FramerRTU


class Bus:
    """Holding registers by (device, address). A list gives a word at each read, and its last one stays."""

    def __init__(self, words):
        self.words = {place: list(each) if isinstance(each, list) else [each] for place, each in words.items()}
        self.requests = []  # device, address, count
        self.delays = {}  # seconds, by the request's number
        self.ignores_bad_addresses = self.ignores_requests_while_busy = False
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
            device, function, address, count = struct.unpack(">BBHH", request[:6])
            self.requests.append((device, address, count))
            answer, patience = self._answer(device, function, address, count), idle
            self._stopped.wait(self.delays.get(len(self.requests), 0))
            if self.ignores_requests_while_busy and select.select([line], [], [], 0)[0]:
                os.read(line, 4096)
            if answer:
                os.write(line, answer + FramerRTU.compute_CRC(answer).to_bytes(2))

    def _answer(self, device, function, address, count):
        found = [self.words.get((device, address + offset)) for offset in range(count)]
        if all(found):
            words = [(each.pop(0) if each[1:] else each[0]) & 0xFFFF for each in found]
            return struct.pack(f">BBB{count}H", device, function, 2 * count, *words)
        present = any(own == device for own, _ in self.words)
        return bytes([device, function | 0x80, 2]) if present and not self.ignores_bad_addresses else None
