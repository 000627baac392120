"""Real counterparts for the drivers, all on this machine."""

import asyncio
import getpass
import http.client
import os
import select
import socket
import subprocess
import threading
import tty
from concurrent.futures import ThreadPoolExecutor

from paho.mqtt import publish
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.ingest.rig import DEADLINE, free_port, wait_for


class Board:
    """A pseudo-terminal behind a link, as udev makes one."""

    def __init__(self, link):
        self.link, self.master = link, None

    def plug(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.link.symlink_to(os.ttyname(self.slave))
        return self

    def unplug(self):
        if self.master is not None:
            self.link.unlink()
            os.close(self.master)
            os.close(self.slave)
            self.master = None

    def send(self, data):
        while data:
            data = data[os.write(self.master, data) :]


class Broker:
    def __init__(self, mosquitto, folder):
        self.mosquitto, self.config, self.port, self.process = mosquitto, folder / "mosquitto.conf", free_port(), None

    def start(self, settings="allow_anonymous true"):
        self.config.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self.process = subprocess.Popen([self.mosquitto, "-c", self.config], stderr=subprocess.DEVNULL)
        wait_for(self._listens)
        return self

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait(DEADLINE)

    def send(self, *messages, retain=False, **login):
        queued = [(topic, payload, 1, retain) for topic, payload in messages]
        publish.multiple(queued, "127.0.0.1", self.port, **login)

    @property
    def source(self):
        return f"driver: mqtt, host: 127.0.0.1, port: {self.port}"


class Meter:
    """A Modbus server with ten holding registers, three input registers and sixteen bits of each kind."""

    def __init__(self):
        self.port, self.requests, self.server = free_port(), [], None
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()

    def start(self, serial_port=None):
        holding = [0x4366, 0x199A, 0xFFCE, 0x199A, 0x4366, 0x0001, 0x0002, 0x7FC0, 0x0000, 0x3412]
        tables = (
            [SimData(0, values=[True, False] * 8, datatype=DataType.BITS)],
            [SimData(0, values=[False, True] * 8, datatype=DataType.BITS)],
            [SimData(0, values=holding, datatype=DataType.REGISTERS)],
            [SimData(0, values=[7, 8, 9], datatype=DataType.REGISTERS)],
        )

        def trace(sending, pdu):
            if not sending:
                self.requests.append((pdu.function_code, pdu.address, pdu.count))
            return pdu

        async def serve():
            device, options = SimDevice(1, simdata=tables), {"trace_pdu": trace, "ignore_missing_devices": True}
            if serial_port:
                self.server = ModbusSerialServer(device, port=str(serial_port), baudrate=115200, **options)
            else:
                self.server = ModbusTcpServer(device, address=("127.0.0.1", self.port), **options)
            await self.server.serve_forever(background=True)

        asyncio.run_coroutine_threadsafe(serve(), self.loop).result(DEADLINE)
        return self

    def stop(self):
        if self.server:
            asyncio.run_coroutine_threadsafe(self.server.shutdown(), self.loop).result(DEADLINE)
            self.server = None

    def close(self):
        self.stop()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join(DEADLINE)
        self.loop.close()

    @property
    def source(self):
        return f"driver: modbus, host: 127.0.0.1, port: {self.port}"


def cable(one, other, unplugged):
    """Joins two boards, until the event is set."""
    while not unplugged.is_set():
        for ready in select.select([one.master, other.master], [], [], 0.05)[0]:
            (other if ready == one.master else one).send(os.read(ready, 4096))


def request(port, body, path="/", headers=None, method="POST"):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE)
    try:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def post(rig, port, *arguments, **options):
    """A request, while the rig commits."""
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(request, port, *arguments, **options)
        rig.until(answer.done)
        return answer.result()


def write_tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
