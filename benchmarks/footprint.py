"""The real daemon with 62 sensors at 1 Hz and the dashboard open: memory, CPU, and the time to be ready."""

import argparse
import re
import statistics
import threading
import time

from benchmarks.rig import Figures, await_training, building, core_share, fetch, megabytes, scratch_daemon

SENSORS, RESTARTS = 62, 5


def watch(url, done):
    """As a browser does with the front page left open."""
    while not done.wait(float(re.findall(r'data-refresh="(\d+)"', fetch(url))[0])):
        pass


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=40, help="over which each share of a core is taken")
    seconds = parser.parse_args().seconds
    with Figures() as figures, scratch_daemon() as daemon:
        await_training(daemon.start(building(SENSORS, 3600)), 1)
        pid = daemon.process.pid
        figures.show("share of one core", core_share(pid, seconds), "%", most=3)
        figures.show("memory", megabytes(pid), "MB", most=150)

        url, done = daemon.url, threading.Event()
        for link in {*re.findall(r'href="(/[^"]*)"', fetch(url))}:
            fetch(url + link)
        browser = threading.Thread(target=watch, args=(url, done))
        browser.start()
        figures.show("with the dashboard open: share of one core", core_share(pid, seconds), "%", most=3)
        done.set()
        browser.join()
        figures.show("with the dashboard open: memory", megabytes(pid), "MB", most=150)
        figures.show(
            "peak memory, with the first start's backlog and training", megabytes(pid, "VmHWM"), "MB", most=110
        )

        starts = []
        for _ in range(RESTARTS):
            daemon.stop()
            daemon.start()
            starts.append(time.time() - daemon.started)
            assert daemon.status().generation == 1
        figures.show(
            f"from a restart to READY with the model serving, median of {RESTARTS}",
            statistics.median(starts),
            "s",
            most=2,
        )


if __name__ == "__main__":
    main()
