"""1,000 points through the BACnet and OPC UA drivers and the real daemon, with the server away for a while."""

import argparse
import time
from contextlib import closing, suppress
from datetime import UTC, datetime

from asyncua import ua

from benchmarks.rig import Figures, cpu_seconds, megabytes, scratch_daemon
from tests.drivers.controllers import Site, temperatures
from tests.drivers.plc import Plc
from tests.service.rig import query

PERIOD = 10  # seconds
DEVICES = 10
STEADY_STEPS, AWAY_STEPS, LATER_STEPS = 6, 2, 4  # periods before, during and after the restart


class Building:
    """Ten controllers. They keep no history, so a value that they held only while away could not have been read."""

    keeps_history = False

    def __init__(self, points, timeout):
        self.site = Site()
        self.objects = [temperatures(points // DEVICES) for _ in range(DEVICES)]
        self.controllers = [self.site.controller(f"AHU{n}", n, objects) for n, objects in enumerate(self.objects)]
        addresses = [controller.address for controller in self.controllers]
        self.source = {"driver": "bacnet", "listen": "127.0.0.1:0", "devices": addresses, "timeout": timeout}
        self.close = self.site.close

    def write(self, value):
        for objects in self.objects:
            for point in objects:
                point.presentValue = value

    def set_away(self, away):
        for controller in self.controllers:
            controller.dead = away


class Plant:
    """One server, whose history goes on while it takes no connections."""

    keeps_history = True

    def __init__(self, points, timeout):
        self.plc = Plc()
        self.history = self.plc.server.iserver.history_manager.storage
        self.nodes = [self.plc.add(f"T{number}", 0.0, unit="°C") for number in range(points)]
        for node in self.nodes:
            self.plc.run(node.write_attribute(ua.AttributeIds.Historizing, ua.DataValue(True)))
            self.plc.run(self.history.new_historized_node(node.nodeid, None))
        self.source = {"driver": "opcua", "url": self.plc.start().url, "timeout": timeout}
        self.close = self.plc.close

    def write(self, value):
        async def write_all():
            for node in self.nodes:
                data = ua.DataValue(value, SourceTimestamp=datetime.now(UTC))
                await self.history.save_node_value(node.nodeid, data)
                await self.plc.server.write_attribute_value(node.nodeid, data)

        self.plc.run(write_all())

    def set_away(self, away):
        if away:
            self.plc.stop()
        else:
            self.plc.start()


def measure(figures, name, server, points):
    """Every point takes the number of the step as its value, at the start of each period."""
    back = STEADY_STEPS + AWAY_STEPS
    steps = range(back + LATER_STEPS)
    with scratch_daemon() as daemon:
        server.write(-1.0)
        daemon.start({"period": PERIOD, "sources": {name: server.source}})
        sensors = "select count(distinct sensor) n from readings"
        daemon.wait_for(lambda: query(daemon.state, sensors)[0]["n"] == points, "all points", patience=300, pause=1)
        for step in steps:
            time.sleep(-time.time() % PERIOD)
            if step == 0:
                began, cpu = time.time(), cpu_seconds(daemon.process.pid)
            if step in (STEADY_STEPS, back):
                server.set_away(step == STEADY_STEPS)
            if step == STEADY_STEPS:
                steady = 100 * (cpu_seconds(daemon.process.pid) - cpu) / (time.time() - began)
            server.write(float(step))
        last = f"{sensors} where value = {steps[-1]}"
        with suppress(AssertionError):  # what never comes is counted as lost
            daemon.wait_for(lambda: query(daemon.state, last)[0]["n"] == points, "the end", patience=180, pause=5)
        time.sleep(1.5 * PERIOD)
        overall = 100 * (cpu_seconds(daemon.process.pid) - cpu) / (time.time() - began)
        peak = megabytes(daemon.process.pid, "VmHWM")
        daemon.stop()
        rows = query(daemon.state, "select value, count(distinct sensor) n from readings group by value")
    stored = {row["value"]: row["n"] for row in rows}
    kept = [step for step in steps if server.keeps_history or not STEADY_STEPS <= step < back]
    lost = sum(points - stored.get(step, 0) for step in kept)
    figures.show(f"{name}: share of one core", steady, "%", most=10)
    figures.show(f"{name}: the same, with the restart", overall, "%", most=10)
    figures.show(f"{name}: peak memory", peak, "MB")
    figures.show(f"{name}: lost, of {points * len(kept):,} values that the server offered", lost, most=0)


def main():
    servers = {"bacnet": Building, "opcua": Plant}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drivers", nargs="+", choices=servers, default=list(servers))
    parser.add_argument("--points", type=int, default=1000, help=f"a multiple of {DEVICES}")
    parser.add_argument("--timeout", default="3s", help="for an answer; more on a busy machine")
    options = parser.parse_args()
    with Figures() as figures:
        for name in options.drivers:
            with closing(servers[name](options.points, options.timeout)) as server:
                measure(figures, name, server, options.points)


if __name__ == "__main__":
    main()
