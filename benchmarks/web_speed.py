"""The dashboard's speed: python -m benchmarks.web_speed [pages] [daemon] [--keep DIR]

pages: each page on a log of 1,000 sensors and a year. daemon: a real daemon's step, with and without a viewer.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from iotcad.config.web import WebConfig
from iotcad.context.layout import Cluster, Layout
from iotcad.detect.records import Ending, Estimate, Fault, Incident, Kind, Sensor, Step
from iotcad.store.db import database
from iotcad.store.records import node
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from iotcad.web.server import Dashboard

END, YEAR = 1_767_225_600.0, 365 * 86400
SENSORS, VERDICTS, OPEN = 1000, 20_000, 12
PAGES = ["/", "/incidents", f"/incidents/{VERDICTS}", "/sensors", "/clusters", "/clusters/distances.png", "/system"]
PAGES += [f"/sensor?name=s0&last={days * 86400}" for days in (1, 30, 365)] + ["/api/v1/status", "/metrics"]
PERIOD, ROWS = 0.05, 1100  # of the daemon's run; each phase outlasts the 1,000 steps that its gauges cover

fetch = build_opener(ProxyHandler({})).open


def build(folder):
    """A year at an hour a reading, and its last two hours at 10 s; s0 has 10 s all year."""
    random, names = np.random.default_rng(0), [f"s{number}" for number in range(SENSORS)]
    groups = [tuple(names[first : first + 10]) for first in range(0, SENSORS, 10)]
    homes = np.arange(SENSORS) // 10
    distances = np.where(homes[:, None] == homes, 0.2, 0.9) + random.random((SENSORS, SENSORS)) / 10
    clusters = tuple(Cluster(number, group, 0.25, 0.95) for number, group in enumerate(groups))
    with Writer(folder, "replay") as store:
        store.set_sensors([Sensor(name, "°C") for name in names])
        store.set_layout(Layout(tuple(names), clusters, distances, (random.random((100, 256)) < 0.35)[homes]), 1)
        store.set_status(node.NodeStatus(END, END - YEAR, 10.0, 1))
        spans = [(group, np.arange(END - YEAR, END, 3600)) for group in groups]
        spans += [(names, np.arange(END - 7200, END, 10)), (names[:1], np.arange(END - YEAR, END, 10))]
        for group, times in spans:
            wave = 20 + 2 * np.sin(times / 13751) + 4 * np.sin(times / 5e6)
            store.add_readings(
                Batch.wide(times, group, (wave[:, None] + random.normal(0, 0.1, (len(times), len(group)))).round(2))
            )
            store.commit()
        for number, at in enumerate(np.linspace(END - YEAR, END - 1800, VERDICTS).tolist(), 1):
            group, is_open = groups[number % len(groups)], number > VERDICTS - OPEN
            ending = (None, None) if is_open else (at + 600, Ending.RECOVERED)
            fault = (number, Kind.SDA, group[:1], 0, Fault.DRIFT, at, at + 60, 2.0, "It drifted.", 1)
            estimates = [Estimate(t, group[0], 20, 19, 21) for t in np.arange(at, END, 10)] if is_open else []
            store.add_step(Step([Incident(*fault, *ending, dict.fromkeys(group, 0.3) | {group[0]: 2.0})], estimates))
    print(f"{SENSORS:,} sensors, {store.added:,} readings over a year, {VERDICTS:,} verdicts, {OPEN} open")


def pages(folder):
    if not (folder / database.NAME).exists():
        build(folder)
    with Dashboard(folder) as dashboard:
        dashboard.apply(WebConfig(listen="127.0.0.1:0"))
        for path in PAGES:
            spent = []
            for _ in range(5):
                began = time.process_time()
                size = len(fetch(dashboard.url + path).read())
                spent.append(time.process_time() - began)
            print(f"{path:36}{np.median(spent) * 1000:6.0f} ms of CPU {size / 1000:6.0f} KB", flush=True)


def daemon(folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    sources = {"simulated": {"driver": "simulator", "size": 62}}
    config = {"period": PERIOD, "web": {"listen": address}, "sources": sources}
    config["training"] = {"partial_every": "off", "full_every": "off", "on_growth": False}
    folder.mkdir()
    (folder / "config.yaml").write_text(json.dumps(config))
    with subprocess.Popen([sys.executable, "-m", "iotcad", "run"], cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and not serving(folder):
                time.sleep(1)
            for name, paths, pause in (
                ("nobody looks", [], 1),
                ("the first screen is open", ["/"], 3),
                ("pages are fetched without pause", ["/", "/sensors", "/clusters", "/incidents"], 0),
            ):
                until = time.monotonic() + ROWS * PERIOD
                while time.monotonic() < until:
                    for path in paths:
                        fetch(f"http://{address}{path}").read()
                    time.sleep(pause)
                report(name, f"http://{address}")
        finally:
            process.terminate()


def serving(folder):
    with suppress(database.NoLog), database.read(folder) as db:
        return (beat := node.last_status(db)) and beat.generation


def report(name, url):
    families = text_string_to_metric_families(fetch(f"{url}/metrics").read().decode())
    found = {(it.name, *it.labels.values()): it.value for family in families for it in family.samples}
    mean, p99 = found["iotcad_step_seconds",] * 1000, found["iotcad_step_seconds_p99",] * 1000
    memory, late = found["process_resident_memory_bytes",] / 1e6, found["iotcad_events_total", "late"]
    step = f"step {mean:.2f} ms, p99 {p99:.2f} ms"
    print(f"{name:36}{step}, {memory:.0f} MB, {late:.0f} late, load {os.getloadavg()[0]:.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["pages", "daemon"])
    parser.add_argument("--keep", type=Path, help="build the large log here, or use the one that is there")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if "pages" in options.parts:
            pages(options.keep or Path(scratch, "pages"))
        if "daemon" in options.parts:
            daemon(Path(scratch, "daemon"))


if __name__ == "__main__":
    main()
