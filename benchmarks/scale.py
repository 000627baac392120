"""How the real daemon's training, steps, memory and pages grow with its sensors, at 1 Hz on one core."""

import argparse
import os
import statistics
import time
from itertools import pairwise

from benchmarks.rig import Figures, await_training, building, core_share, fetch, megabytes, scratch_daemon
from iotcad.train.settings import MIN_ROWS
from tests.service.rig import NO_SCHEDULE, query

PAGES = ("/", "/sensors", "/sensor?name=building.room101.co2", "/coverage", "/clusters", "/incidents", "/metrics")
WARM_UP_PACE = 100  # sensors a second, with room to spare: a large node puts its model to work a section at a time


def page_seconds(url):
    """The median of three."""
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        fetch(url)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def measure(figures, sensors, rows, seconds):
    """The figures that should grow no faster than the sensors."""

    def show(name, *figure, **target):
        figures.show(f"{sensors:,} sensors: {name}", *figure, **target)

    with scratch_daemon() as daemon:
        daemon.start(building(sensors, rows, training=NO_SCHEDULE | {"learn_for": MIN_ROWS, "deadline": "6h"}))
        _, training, trainer = await_training(daemon, 1)
        show("rows trained on", query(daemon.state, "select json_extract(report, '$.rows') n from trainings")[0]["n"])
        show("first training, CPU", training, "s")
        show("trainer's peak memory", trainer, "MB", most=2000)
        warm_up = 3 + sensors // WARM_UP_PACE
        time.sleep(warm_up)
        late = daemon.status().counters["late"]
        peak = megabytes(daemon.process.pid, "VmHWM")
        daemon.stop()

        pid = daemon.start().process.pid  # again, so that the steps that are timed have the model
        show("from a restart to READY", time.time() - daemon.started, "s")
        core = {min(os.sched_getaffinity(pid))}
        for thread in os.listdir(f"/proc/{pid}/task"):  # noqa: PTH208
            os.sched_setaffinity(int(thread), core)
        first = round(time.time()) + 3
        time.sleep(warm_up)
        share = core_share(pid, max(seconds, warm_up))
        step = daemon.status().gauges["step_seconds"] * 1e3
        show("median step", step, "ms")
        show("share of one core", share, "%", most=100)
        show("slowest page", max(page_seconds(daemon.url + path) for path in PAGES), "s", most=2)
        last = round(time.time())
        late += daemon.status(lambda it: it.time > last + 3).counters["late"]
        show("daemon's peak memory", max(peak, megabytes(pid, "VmHWM")), "MB", most=500)
        daemon.stop()
        count = "select count(*) n from readings where unix_time > ? and unix_time <= ?"
        lost = sensors * (last - first) - query(daemon.state, count, first, last)[0]["n"]
        show("readings lost or late", lost + late, most=0)
    return {"first training": training, "median step": step}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--rows", type=int, default=1440, help="of history to train on")
    parser.add_argument("--seconds", type=int, default=20, help="to watch each size for, at least")
    options = parser.parse_args()
    with Figures() as figures:
        found = {sensors: measure(figures, sensors, options.rows, options.seconds) for sensors in options.sensors}
        for few, many in pairwise(found):
            for name in found[few]:
                ratio = found[many][name] / found[few][name]
                figures.show(f"{many:,} ÷ {few:,} sensors: {name}", ratio, "×", most=many / few)


if __name__ == "__main__":
    main()
