"""Readings a second through the real daemon: JSON lines on a serial port, parsed, put on the grid and committed."""

import argparse
import json
import os
import pty
import time
import tty

from benchmarks.rig import Figures, cpu_seconds, megabytes, scratch_daemon, simulated
from tests.service.rig import query

SENSORS = 200  # on each line, so that even 100,000 readings a second have their own milliseconds


def measure(figures, rate, seconds, least):
    history = simulated(rate * seconds // SENSORS, SENSORS)
    lines = [json.dumps(dict(zip(history.sensors, row, strict=True)))[1:] for row in history.values.tolist()]
    master, slave = pty.openpty()
    tty.setraw(slave)
    source = {"driver": "serial", "port": os.ttyname(slave), "time_field": "at", "max_sensors": SENSORS}
    with scratch_daemon() as daemon, os.fdopen(master, "wb") as port:
        daemon.start({"period": 1, "sources": {"bus": source}}).status(lambda it: it.sources[0].state == "up")
        began, cpu = time.time(), cpu_seconds(daemon.process.pid)
        for number, line in enumerate(lines):
            due = began + number * SENSORS / rate
            time.sleep(max(due - time.time(), 0))
            port.write(f'{{"at": {due:.3f}, {line}\n'.encode())  # waits when the daemon falls behind
            port.flush()
        sending, cpu = time.time() - began, cpu_seconds(daemon.process.pid) - cpu
        daemon.stores_until(due - 0.001)
        behind, peak = time.time() - due, megabytes(daemon.process.pid, "VmHWM")
        daemon.stop()
        stored = query(daemon.state, "select count(*) n from readings")[0]["n"]
    os.close(slave)
    name = f"offered {rate:,} a second:"
    figures.show(f"{name} stored a second", round(stored / max(sending, seconds)), least=least)
    figures.show(f"{name} readings lost", len(lines) * SENSORS - stored, most=0)
    figures.show(f"{name} the last is seen in the log after", behind, "s")
    figures.show(f"{name} share of one core", 100 * cpu / sending, "%")
    figures.show(f"{name} peak memory", peak, "MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20)
    options = parser.parse_args()
    with Figures() as figures:
        measure(figures, 20_000, options.seconds, least=None)
        measure(figures, 60_000, options.seconds, least=20_000)


if __name__ == "__main__":
    main()
