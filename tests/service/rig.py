"""A real daemon process, and a board that talks to it over a pseudo-terminal. The benchmarks use them too."""

import contextlib
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tty
from pathlib import Path

import numpy as np
import yaml

from iotcad.errors import IotcadError
from iotcad.store.db import database
from iotcad.store.records import node
from iotcad.store.times import iso

PERIOD = 0.05  # seconds; short, so that the rows that learning takes pass quickly
CYCLE = 900  # rows
FIELDS = ("t1", "t2", "t3", "t4", "t5", "t6")
PATIENCE = 120.0  # seconds; only a failing test waits this long
COMMAND = (sys.executable, "-m", "iotcad")
NO_SCHEDULE = {"partial_every": "off", "full_every": "off", "on_growth": "off"}


def iotcad(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def query(state, sql, *parameters):
    with database.read(Path(state)) as db:
        found = db.execute(sql, parameters)
        return [dict(zip((column[0] for column in found.description), row, strict=True)) for row in found]


def wait_for(condition, what="", patience=PATIENCE, pause=0.05, working=lambda: False):
    """Time does not count against the patience while `working()` is true."""
    now = time.monotonic()
    while not (found := condition()):
        before, now = now, time.monotonic()
        patience -= 0 if working() else now - before
        assert patience > 0, f"gave up waiting for {what or condition}"
        time.sleep(pause)
    return found


def room(row, count, lengths=(211, 59, 23)):
    """What `count` thermometers in one room read. A function of the row alone, so any two stretches agree."""
    waves = sum(size * np.sin(2 * np.pi * (row % it) / it) for size, it in zip((0.5, 0.25, 0.1), lengths, strict=True))
    return 20 + waves + 0.1 * np.arange(count) + np.random.default_rng(row).normal(0, 0.01, count)


def live_room(row, count):
    """The room at PERIOD, where the time of day decides the rows. It repeats, so every test run sees the same data."""
    return room(row % CYCLE, count, (180, 60, 20))


def write_recording(path, first, rows, change=lambda row, values: values, period=PERIOD):
    """A wide CSV of the room. `change` gets each row's place in the file, and its values."""
    lines = ["time," + ",".join(f"board.{field}" for field in FIELDS)]
    for place in range(rows):
        values = change(place, (live_room if period == PERIOD else room)(first + place, len(FIELDS)))
        lines.append(iso((first + place) * period) + "," + ",".join(f"{x:.3f}".replace("nan", "") for x in values))
    path.write_text("\n".join(lines) + "\n")
    return path


class Board:
    """Prints the room's readings once a period. `offsets` makes sensors lie, and `stamped` adds the board's time."""

    def __init__(self):
        self._master, self._slave = pty.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)
        self.fields, self.offsets, self.stamped = FIELDS, {}, True
        self.slow_by = 0.0  # seconds by which its clock is slow
        self.sent = []  # when each line was written, and its stamp
        self._done, self._writing = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._talk, daemon=True)
        self._thread.start()

    def say(self, line):
        with self._writing, contextlib.suppress(BlockingIOError):  # nobody is listening
            os.write(self._master, line.encode() + b"\n")

    def _talk(self):
        row = int(time.time() / PERIOD) + 1
        while not self._done.wait(max((row - 0.5) * PERIOD - time.time(), 0)):
            fields, offsets, stamp = self.fields, self.offsets, (row - 0.5) * PERIOD
            values = live_room(row, len(fields))
            pairs = [f"{field}={x + offsets.get(field, 0):.3f}" for field, x in zip(fields, values, strict=True)]
            self.say(" ".join([f"at={stamp - self.slow_by:.3f}"] * self.stamped + pairs))
            self.sent.append((time.time(), stamp))
            row += 1

    def config(self, source=None, **keys):
        sensors = {f"board.{field}": {"field": field, "unit": "°C", "range": [-10, 60]} for field in self.fields}
        serial = {"driver": "serial", "port": self.port, "sensors": sensors} | (
            {"time_field": "at"} if self.stamped else {}
        )
        training = NO_SCHEDULE | keys.pop("training", {})
        return {"period": PERIOD, "sources": {"board": serial | (source or {})}, "training": training} | keys

    def close(self):
        self._done.set()
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)


class Daemon:
    """`iotcad run` in a folder, with this object in systemd's place."""

    def __init__(self, folder):
        self.folder, self.state, self.config = folder, folder / "state", folder / "config.yaml"
        self.environment, self.process, self.notices, self._lines = {}, None, [], []
        self._socket_folder = tempfile.TemporaryDirectory()  # a socket's path must be short
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(f"{self._socket_folder.name}/notify")
        self._socket.setblocking(False)

    def configure(self, config):
        config = {"web": {"listen": "127.0.0.1:0"}} | config
        self.config.write_text(yaml.safe_dump(config, allow_unicode=True), encoding="utf-8")

    def start(self, config=None, wait=True):
        if config:
            self.configure(config)
        self.heard()
        self._stale = self._last_status()
        self.notices, self._lines, self.started = [], [], time.time()
        systemd = {"NOTIFY_SOCKET": self._socket.getsockname(), "WATCHDOG_USEC": "1000000"}
        self.process = subprocess.Popen(
            [*COMMAND, "run", "--config", self.config, "--state", self.state],
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | systemd | self.environment,
        )
        self._reader = threading.Thread(target=self._lines.extend, args=(self.process.stderr,), daemon=True)
        self._reader.start()
        if wait:
            self.wait_for(lambda: "READY=1" in self.heard(), "READY=1", pause=0.01)
        return self

    @property
    def journal(self):
        return "".join(self._lines)

    @property
    def url(self):
        return self.wait_for(lambda: re.findall(r"dashboard is at (\S+)", self.journal), "the dashboard")[-1]

    def heard(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                self.notices += self._socket.recv(4096).decode().splitlines()
        return self.notices

    def wait_for(self, condition, what="", **timing):
        def checked():
            self.heard()
            assert self.process.poll() is None, f"the daemon exited with {self.process.returncode}"
            return condition()

        try:
            return wait_for(checked, what, working=self._is_training, **timing)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.journal}") from None

    def rows(self, sql, *parameters):
        """Waits until the query finds something."""
        return self.wait_for(lambda: query(self.state, sql, *parameters), f"{sql} {parameters}")

    def status(self, condition=lambda status: True):
        """Waits for a heartbeat of this run that meets the condition."""

        def fitting():
            status = self._last_status()
            return status if status and status != self._stale and condition(status) else None

        return self.wait_for(fitting, "a status")

    def _last_status(self):
        with contextlib.suppress(IotcadError), database.read(self.state) as db:
            return node.last_status(db)

    def stores_until(self, moment):
        self.rows("select 1 from readings where unix_time >= ? limit 1", moment)

    def run(self, *arguments):
        return iotcad(*arguments, "--state", self.state)

    def reload(self, config=None):
        if config:
            self.configure(config)
        before = self.heard().count("READY=1")
        self.process.send_signal(signal.SIGHUP)
        self.wait_for(lambda: self.heard().count("READY=1") > before, "the reload")

    def children(self):
        pid = self.process.pid
        tasks = [int(child) for child in _read(f"/proc/{pid}/task/{pid}/children").split()]
        return [child for child in tasks if is_alive(child) and "worker" in _read(f"/proc/{child}/cmdline")]

    def _is_training(self):
        """Whether the trainer is computing or waits for a core. It is niced, so a busy machine can starve it."""
        tasks = (task for child in self.children() for task in _listed(f"/proc/{child}/task"))
        return any(_state(task) == ["R"] for task in tasks)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        status = self.process.wait(PATIENCE)
        self._reader.join()
        self.process.stderr.close()
        return status

    def close(self):
        if self.process:
            self.stop(signal.SIGKILL)
        self._socket.close()
        self._socket_folder.cleanup()


def _read(path):
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def _listed(folder):
    try:
        return list(Path(folder).iterdir())
    except OSError:
        return []


def _state(task):
    return _read(f"{task}/stat").rpartition(")")[2].split()[:1]


def is_alive(pid):
    return _state(f"/proc/{pid}") not in ([], ["Z"], ["X"])
