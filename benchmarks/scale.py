"""How the real daemon's training, CPU time, memory and pages grow with its sensors, at 1 Hz."""

import argparse
import os
import time
from itertools import pairwise

from benchmarks.rig import Figures, await_training, building, core_share, fetch, megabytes, scratch_daemon
from iotcad.train.settings import MIN_ROWS
from tests.service.rig import NO_SCHEDULE, query

PAGES = ("/", "/sensors", "/sensor?name=building.room101.co2", "/coverage", "/clusters", "/incidents", "/metrics")
WARM_UP_RATE = 100  # sensors a second, with room to spare: a large node puts its model to work a section at a time


def page_seconds(url):
    """As a person browses: the second visit, with a pause after each."""
    for _ in range(2):
        began = time.perf_counter()
        fetch(url)
        seconds = time.perf_counter() - began
        time.sleep(2 * seconds)
    return seconds


def train(daemon, show, sensors, rows):
    """The trainer's CPU seconds."""
    daemon.start(building(sensors, rows, training=NO_SCHEDULE | {"learn_for": MIN_ROWS, "deadline": "6h"}))
    _, seconds, peak = await_training(daemon, 1)
    daemon.stop()
    show("rows trained on", query(daemon.state, "select json_extract(report, '$.rows') n from trainings")[0]["n"])
    show("first training, CPU", seconds, "s")
    show("trainer's peak memory", peak, "MB", most=2000)
    return seconds


def pin(pid, cores):
    for thread in os.listdir(f"/proc/{pid}/task"):  # noqa: PTH208
        os.sched_setaffinity(int(thread), cores)


def watch(daemon, show, sensors, seconds):
    """Runs the trained daemon on one core, then through a retrain on all. Returns its share of the core."""
    pid = daemon.start().process.pid
    show("from a restart to READY", time.time() - daemon.started, "s")
    cores = os.sched_getaffinity(pid)
    pin(pid, {min(cores)})
    first = round(time.time()) + 3
    time.sleep(3 + sensors / WARM_UP_RATE)
    show("share of one core", share := core_share(pid, seconds), "%", most=100)
    show("slowest page", max(page_seconds(daemon.url + path) for path in PAGES), "s", most=3)
    show("daemon's memory", megabytes(pid, "VmHWM"), "MB")
    pin(pid, cores)
    daemon.run("retrain", "--partial", "--no-wait")
    show("partial retrain, CPU", await_training(daemon, 2)[1], "s")
    time.sleep(3 + sensors / WARM_UP_RATE)
    last = round(time.time())
    daemon.stores_until(last)
    late = daemon.status(lambda it: it.time > last + 3).counters["late"]
    show("daemon's peak memory, with the change of model", megabytes(pid, "VmHWM"), "MB", most=500)
    daemon.stop()
    count = "select count(*) n from readings where unix_time > ? and unix_time <= ?"
    lost = sensors * (last - first) - query(daemon.state, count, first, last)[0]["n"]
    show(f"readings lost or late in {last - first} s", lost + late, most=0)
    named = query(daemon.state, "select count(distinct sensor) n from verdict_sensors")[0]["n"]
    show("sensors in verdicts, which add to the load", named)
    return share


def measure(figures, sensors, rows, seconds):
    """The figures that should grow no faster than the sensors."""

    def show(name, *figure, **target):
        figures.show(f"{sensors:,} sensors: {name}", *figure, **target)

    with scratch_daemon() as daemon:
        return {"first training": train(daemon, show, sensors, rows), "running": watch(daemon, show, sensors, seconds)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--rows", type=int, default=1440, help="of history to train on")
    parser.add_argument("--seconds", type=int, default=20, help="to watch each size for")
    options = parser.parse_args()
    with Figures() as figures:
        found = {sensors: measure(figures, sensors, options.rows, options.seconds) for sensors in options.sensors}
        for few, many in pairwise(found):
            for name in found[few]:
                ratio = found[many][name] / found[few][name]
                figures.show(f"{many:,} ÷ {few:,} sensors: {name}", ratio, "×", most=many / few)


if __name__ == "__main__":
    main()
