"""A broker and real nodes on this machine, on a simulated pump station. As a program, it is one node's sensors."""

import getpass
import json
import logging
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import yaml

from iotcad.errors import IotcadError
from iotcad.store.queries.hub import NORMAL

PERIOD, WINDOW = 0.2, 10
LABELLED_ROWS = 6000
STAGE = 100  # rows that an incident lasts; twice as many are calm
LEVELS = {
    "intake": {"level": 3.2, "flow": 41.0, "suction": 0.9},
    "pumps": {"current": 18.0, "vibration": 2.4, "bearing": 52.0},
    "main": {"pressure": 5.5, "flow": 40.0, "turbidity": 1.1},
}
EFFECTS = {  # in per cent of the level, in the order above
    "burst pipe": (-6, 12, -8, 9, 0, 0, -15, -10, 14),
    "blocked intake": (8, -14, -16, -7, 12, 0, -9, -14, 0),
    "worn bearing": (0, -5, 0, 10, 25, 12, -6, -5, 0),
}
TIMEOUT = 15.0  # seconds for a process to start or stop

log = logging.getLogger(__name__)


def station(row: int) -> tuple[str, dict[str, float]]:
    """What is going on, and what each NODE/SENSOR reads. A function of the row alone, so all processes agree."""
    turn, stage = divmod((row - 1) // STAGE, 3)
    name = list(EFFECTS)[turn % len(EFFECTS)] if stage == 2 else NORMAL
    levels = {f"{node}/{node}.{field}": level for node, own in LEVELS.items() for field, level in own.items()}
    demand = 1.5 * np.sin(row % 470 / 470 * 2 * np.pi)
    change = np.add(EFFECTS.get(name, 0), demand + np.random.default_rng(row).normal(0, 1.5, len(levels)))
    return name, dict(zip(levels, (np.array([*levels.values()]) * (1 + change / 100)).round(3).tolist(), strict=True))


def write_labelled(path: Path, rows: range, period: float = PERIOD) -> None:
    lines = [",".join(["time", "label", *station(1)[1]])]
    for row in rows:
        name, values = station(row)
        lines.append(",".join([f"{row * period:.3f}", name, *map(str, values.values())]))
    path.write_text("\n".join(lines) + "\n")


@contextmanager
def fleet(folder: Path) -> Iterator[Path]:
    """Starts the broker and the nodes, and yields the hub's config file."""
    if (mosquitto := shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")) is None:
        raise IotcadError("the demo needs the Mosquitto broker; on Debian or Ubuntu: sudo apt install mosquitto")
    with socket.create_server(("127.0.0.1", 0)) as free:
        broker = {"host": "127.0.0.1", "port": free.getsockname()[1]}
    anywhere = {"listen": "127.0.0.1:0"}
    with ExitStack() as stack:
        settings = f"user {getpass.getuser()}\nlistener {broker['port']} 127.0.0.1\nallow_anonymous true\n"
        (folder / "mosquitto.conf").write_text(settings + "set_tcp_nodelay true\n")
        stack.enter_context(_running(folder / "mosquitto.log", mosquitto, "-c", folder / "mosquitto.conf"))
        for node in LEVELS:
            source = {"driver": "command", "command": [sys.executable, "-m", __name__, node], "time_field": "time"}
            config = {"period": 1, "sources": {node: source}, "uplink": broker | {"name": node}, "web": anywhere}
            (folder / f"{node}.yaml").write_text(yaml.safe_dump(config))
            flags = ("--config", folder / f"{node}.yaml", "--state", folder / node)
            stack.enter_context(_running(folder / f"{node}.log", sys.executable, "-m", "iotcad", "run", *flags))
        now = int(time.time() / PERIOD) // STAGE * STAGE
        write_labelled(folder / "labelled.csv", range(now - LABELLED_ROWS + 1, now + 1))
        config = {"broker": broker, "period": PERIOD, "window": WINDOW, "labelled_file": "labelled.csv"}
        (folder / "hub.yaml").write_text(yaml.safe_dump(config | {"web": anywhere}))
        log.info("a broker and %d nodes run on a simulated pump station; their files are in %s", len(LEVELS), folder)
        yield folder / "hub.yaml"


@contextmanager
def _running(journal: Path, *command: str | Path) -> Iterator[None]:
    with journal.open("wb") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield
        finally:
            process.terminate()
            try:
                process.wait(TIMEOUT)
            except subprocess.TimeoutExpired:
                process.kill()


def _sense(node: str) -> None:
    row = int(time.time() / PERIOD) + 1
    while True:
        time.sleep(max((stamp := (row - 0.5) * PERIOD) - time.time(), 0))
        own = {name.rpartition(".")[2]: value for name, value in station(row)[1].items() if name.startswith(f"{node}/")}
        print(json.dumps({"time": round(stamp, 3)} | own), flush=True)
        row = max(row + 1, int(time.time() / PERIOD) - STAGE)


if __name__ == "__main__":
    _sense(sys.argv[1])
