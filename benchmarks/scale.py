"""How the real daemon grows from 62 sensors to 620, and whether 1,000 keep up at 1 Hz on one core."""

import argparse
import os
import time

from benchmarks.rig import Figures, await_training, building, core_share, megabytes, scratch_daemon
from tests.service.rig import query


def measure(figures, sensors, rows, seconds):
    with scratch_daemon() as daemon:
        training, trainer = await_training(daemon.start(building(sensors, rows)), 1)
        daemon.stop()
        pid = daemon.start().process.pid  # again, so that every step that is timed has the model
        core = {min(os.sched_getaffinity(pid))}
        for thread in os.listdir(f"/proc/{pid}/task"):  # noqa: PTH208
            os.sched_setaffinity(int(thread), core)
        daemon.stores_until(time.time() + 3)
        began, share = time.time() - 2, core_share(pid, seconds)
        status = daemon.status(lambda it: it.time > began + seconds + 2)
        count = "select count(*) n from readings where unix_time > ? and unix_time <= ?"
        stored = query(daemon.state, count, round(began), round(began) + seconds)[0]["n"]
        found = {
            "first training": (training, "s"),
            "trainer's peak memory": (trainer, "MB"),
            "daemon's peak memory": (megabytes(pid, "VmHWM"), "MB"),
            "median step": (status.gauges["step_seconds"] * 1e3, "ms"),
        }
    for name, figure in found.items():
        figures.show(f"{sensors:,} sensors: {name}", *figure)
    figures.show(f"{sensors:,} sensors: share of one core at 1 Hz", share, "%", most=100)
    figures.show(
        f"{sensors:,} sensors: readings lost or late", sensors * seconds - stored + status.counters["late"], most=0
    )
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, nargs="+", default=[62, 620, 1000])
    parser.add_argument("--rows", type=int, default=1440, help="of history to train on")
    parser.add_argument("--seconds", type=int, default=20, help="to watch each size for")
    options = parser.parse_args()
    with Figures() as figures:
        found = {sensors: measure(figures, sensors, options.rows, options.seconds) for sensors in options.sensors}
        for name in found[62] if {62, 620} <= found.keys() else ():
            figures.show(f"620 ÷ 62 sensors: {name}", found[620][name][0] / found[62][name][0], "×", most=12)


if __name__ == "__main__":
    main()
