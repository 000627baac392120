"""A real broker, hub and nodes, each a process, on loopback. The benchmarks use them too."""

import os
import pty
import re
import signal
import subprocess
import time
import tty

import yaml

from iotcad.errors import IotcadError
from iotcad.store.queries import hub
from tests.drivers.devices import Broker
from tests.service.rig import COMMAND, NO_SCHEDULE, PATIENCE, Daemon, wait_for


class HubProcess:
    def __init__(self, folder):
        self.config, self.state, self.process = folder / "hub.yaml", folder / "hub", None
        self._journal = folder / "hub.log"

    def start(self, config=None):
        if config:
            self.config.write_text(yaml.safe_dump({"web": {"listen": "127.0.0.1:0"}} | config))
        return self.run("--config", self.config)

    def run(self, *flags):
        with self._journal.open("w") as journal:
            self.process = subprocess.Popen([*COMMAND, "hub", *flags, "--state", self.state], stderr=journal)
        self.wait_for(lambda: "the hub is ready" in self.journal, "the hub")
        return self

    @property
    def journal(self):
        return self._journal.read_text()

    @property
    def url(self):
        return re.findall(r"dashboard is at (\S+)", self.journal)[-1]

    def query(self, sql, *parameters):
        with hub.read(self.state) as db:
            return db.execute(sql, parameters).fetchall()

    def wait_for(self, condition, what="", patience=5 * PATIENCE, **timing):
        def checked():
            assert self.process.poll() is None, f"the hub exited with {self.process.returncode}"
            return condition()

        try:
            return wait_for(checked, what, patience, **timing)
        except (AssertionError, IotcadError) as error:
            raise AssertionError(f"{error}\n{self.journal}") from None

    def rows(self, sql, *parameters):
        """Waits until the query finds something."""
        return self.wait_for(lambda: self.query(sql, *parameters), f"{sql} {parameters}", PATIENCE)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)


class Node(Daemon):
    """`iotcad run` with an uplink, reading lines from a pseudo-terminal. It never trains a detector of its own."""

    def __init__(self, folder, sensors, uplink, period):
        folder.mkdir()
        super().__init__(folder)
        self._master, self._slave = pty.openpty()
        tty.setraw(self._slave)
        self.fields = {name: f"f{place}" for place, name in enumerate(sensors)}
        listed = {name: {"field": field, "range": [-1e4, 1e4]} for name, field in self.fields.items()}
        source = {"driver": "serial", "port": os.ttyname(self._slave), "time_field": "at", "sensors": listed}
        self.settings = {"period": period, "sources": {"line": source}, "uplink": uplink | {"name": folder.name}}
        self.settings["training"] = NO_SCHEDULE | {"learn_for": "1y", "history": "1y"}

    def listens(self):
        self.status(lambda status: status.sources[0].state == "up")

    def say(self, stamp, values):
        """`values` are by NODE/SENSOR, and may hold those of other nodes."""
        pairs = [f"{field}={values[f'{self.folder.name}/{name}']}" for name, field in self.fields.items()]
        line = f"at={stamp:.3f} {' '.join(pairs)}\n".encode()
        while line:
            line = line[os.write(self._master, line) :]

    def close(self):
        super().close()
        os.close(self._master)
        os.close(self._slave)


class Fleet:
    def __init__(self, folder, mosquitto, sensors, period, window):
        self.period, self.window = period, window
        self.broker, self.hub = Broker(mosquitto, folder), HubProcess(folder)
        self.address = {"host": "127.0.0.1", "port": self.broker.port}
        self.settings = {"broker": self.address, "period": period, "window": window}
        owned = {}
        for sensor in sensors:
            owned.setdefault(sensor.partition("/")[0], []).append(sensor.partition("/")[2])
        self.nodes = {name: Node(folder / name, own, self.address, period) for name, own in owned.items()}

    def start_broker(self):
        self.broker.start("allow_anonymous true\nset_tcp_nodelay true")

    def start(self, **keys):
        self.start_broker()
        for node in self.nodes.values():
            node.start(node.settings, wait=False)
        self.hub.start(self.settings | keys)
        for node in self.nodes.values():
            node.listens()
        self.online(len(self.nodes))

    def online(self, count):
        self.hub.rows("select count(*) from nodes having total(online) = ?", count)

    def gated(self):
        for node in self.nodes.values():
            self.hub.wait_for(lambda node=node: "the hub's gate watches" in node.journal, "a gate")

    def moment(self, ago):
        return int((time.time() - ago) / self.period / self.window)

    def stamp(self, moment, row):
        return ((moment - 1) * self.window + row + 0.5) * self.period

    def feed(self, moment, rows, nodes=None):
        """One whole moment at once, stamped as its number says."""
        for name in self.nodes if nodes is None else nodes:
            for row, values in enumerate(rows):
                self.nodes[name].say(self.stamp(moment, row), values)

    def close(self):
        for node in self.nodes.values():
            node.close()
        if self.hub.process:
            self.hub.stop(signal.SIGKILL)
        self.broker.stop()
