"""A real supervisor, drained as the service drains it."""

import socket
import textwrap
import time

from iotcad.config import load
from iotcad.ingest.supervisor import Supervisor

DEADLINE = 30.0


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, explain=lambda: ""):
    deadline = time.monotonic() + DEADLINE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out {explain()}"
        time.sleep(0.01)
    return result


class Rig:
    def __init__(self, folder):
        self.folder, self.path = folder, folder / "config.yaml"
        self.cursors, self.readings, self.history = {}, [], []
        self.supervisor, self.detecting = None, False

    def write(self, source, top=""):
        """The keys of one source named `s`, as the inside of a YAML flow mapping."""
        self.path.write_text(f"period: 50ms\n{textwrap.dedent(top)}\nsources:\n  s: {{{source}}}\n")
        return load(self.path)

    def start(self, source, top=""):
        self.config = self.write(source, top)
        return self.restart()

    def restart(self):
        self.stop()
        self.supervisor = Supervisor(self.config, self.cursors)
        self.supervisor.start()
        return self

    def reload(self, source, top=""):
        self.config = self.write(source, top)
        self.supervisor.apply(self.config)

    def stop(self):
        if self.supervisor:
            self.supervisor.stop()
            self.commit()
            self.supervisor = None

    def crash(self):
        """Whatever was not committed is lost."""
        self.supervisor.stop()
        self.supervisor = None

    def commit(self):
        batch = self.supervisor.drain(self.detecting)
        self.readings += batch.readings
        self.history += batch.history
        self.cursors |= batch.cursors
        batch.acknowledge()

    def until(self, condition):
        def check():
            self.commit()
            return condition()

        result = wait_for(check, lambda: f"with {self.supervisor.health()} and {self.readings[-9:]}")
        self.commit()
        return result

    def up(self):
        self.until(lambda: self.health.state == "up")
        return self

    def down(self):
        self.until(lambda: self.health.state == "down")
        return self.health.error

    def got(self, sensor, value):
        self.until(lambda: value in self.values(sensor))

    def values(self, sensor):
        return [value for _, name, value in self.history + self.readings if name == sensor]

    def latest(self):
        return {name: value for _, name, value in self.history + self.readings}

    @property
    def health(self):
        return self.supervisor.health()[0]

    @property
    def names(self):
        return [sensor.name for sensor in self.supervisor.sensors()]
