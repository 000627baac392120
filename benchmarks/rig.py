"""What the daemon's benchmarks share: a real daemon on the simulated building, and its figures from /proc."""

import os
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.request import urlopen

import numpy as np
from iotcad_drivers.simulator.building import points, simulate

from iotcad.detect.records import History
from tests.service.rig import NO_SCHEDULE, Daemon, query

TRAINING_PATIENCE = 3600.0  # seconds


class Figures:
    """Prints each figure beside its target. The benchmark exits with 1 if one falls short."""

    def __init__(self):
        self.short = False
        print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}", flush=True)

    def show(self, name, value, unit="", most=None, least=None):
        missed = (most is not None and not value <= most) or (least is not None and not value >= least)
        target = f"at most {most:,}" if most is not None else f"at least {least:,}" if least is not None else ""
        number = f"{value:,.0f}" if value >= 100 or isinstance(value, int) else f"{value:.3g}"
        print(f"{name:62}{number:>10} {unit:6}{target}{'  SHORT' * missed}".rstrip(), flush=True)
        self.short |= missed

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        if error is None:
            sys.exit(int(self.short))


@contextmanager
def scratch_daemon():
    with tempfile.TemporaryDirectory() as folder, closing(Daemon(Path(folder))) as daemon:
        yield daemon


def building(sensors, history, period=1.0, **keys):
    source = {"driver": "simulator", "size": sensors, "max_sensors": sensors, "history": history, "incidents": False}
    return {"period": period, "sources": {"building": source}, "training": NO_SCHEDULE} | keys


def simulated(rows, sensors, period=60.0):
    names = tuple(point.name for point in points(sensors))
    return History(1_767_225_600 + period * np.arange(rows), names, simulate(rows, sensors))


def await_training(daemon, number):
    """The training's seconds, and the trainer's CPU seconds and peak memory in MB."""
    cpu = peak = 0.0

    def ended():
        nonlocal cpu, peak
        for pid in daemon.children():
            with suppress(OSError):  # it has just ended
                cpu, peak = max(cpu, cpu_seconds(pid)), max(peak, megabytes(pid, "VmHWM"))
        return query(daemon.state, "select * from trainings where id = ? and outcome != 'running'", number)

    (training,) = daemon.wait_for(ended, "the training", patience=TRAINING_PATIENCE, pause=0.5)
    assert training["outcome"] == "ok", training["detail"]
    return training["seconds"], cpu, peak


def fetch(url):
    with urlopen(url, timeout=60) as page:
        return page.read().decode(errors="replace")


def _field(pid, file, name):
    try:
        lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    except OSError:
        return 0
    return next((int(line.split()[1]) for line in lines if line.startswith(f"{name}:")), 0)


def megabytes(pid, name="VmRSS"):
    return _field(pid, "status", name) * 1024 / 1e6


def bytes_written(pid):
    """Those that the process wrote, and those of the disk's blocks that it changed."""
    return np.array([_field(pid, "io", "wchar"), _field(pid, "io", "write_bytes")])


def cpu_seconds(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def core_share(pid, seconds):
    """The percentage of one core that a process takes over that time."""
    before, began = cpu_seconds(pid), time.monotonic()
    time.sleep(seconds)
    return 100 * (cpu_seconds(pid) - before) / (time.monotonic() - began)
