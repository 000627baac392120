"""cmhs through a real broker, hub and three nodes: accuracy, traffic, and the time from a reading to its class.

    python -m benchmarks.fleet.hub_live binary|states [--timed MOMENTS] [--tolerance E] [--keep DIR]

The hub learns from a labelled file. The test cycles then go into the nodes' serial ports as fast as they are taken,
and after that, for the timing, a row every tenth of a second.
"""

import argparse
import shutil
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import closing
from pathlib import Path

import numpy as np
from paho.mqtt import client as paho

from benchmarks.fleet import hub_cmhs as cmhs
from benchmarks.papers.common import header, row
from iotcad.fleet.hub import wire
from iotcad.fleet.hub.learning import balanced_accuracy
from iotcad.store.db import database
from iotcad.store.queries import hub
from tests.fleet.hub.rig import Fleet

PERIOD = 0.1  # seconds: ten times the rig's speed
EPOCH = 1_200_000_000  # of the labelled file; a multiple of a moment
AHEAD = 8  # moments that the feed may be ahead of the hub
FRAMING = 6  # bytes that MQTT 5 adds to a topic and its payload


def write_labelled(path, part, fleet):
    with path.open("w") as file:
        print("time,label", *cmhs.SENSORS, sep=",", file=file)
        for number, moment, name in zip(part.numbers, part.moments, part.names, strict=True):
            for place, values in enumerate(moment.tolist()):
                print(f"{EPOCH + fleet.stamp(number, place):.3f}", name, *values, sep=",", file=file)


def named_rows(moment):
    return [dict(zip(cmhs.SENSORS, values, strict=True)) for values in moment.tolist()]


def listen(fleet):
    """Counts the bytes that nodes send, by type of message and by moment."""
    sizes = defaultdict(Counter)

    def heard(client, _, message):
        said = vars(wire.UP.validate_json(message.payload))
        size = len(message.payload) + len(message.topic) + FRAMING
        sizes[said["type"]][said.get("moment", said.get("first"))] += size

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = heard
    client.connect(fleet.address["host"], fleet.address["port"])
    client.subscribe("iotcad-hub/1/up/+")
    client.loop_start()
    return client, sizes


def accuracy(fleet, task, test):
    client, sizes = listen(fleet)
    numbers = fleet.moment(ago=60) - len(test.moments) + np.arange(len(test.moments))
    counted = "select count(*) from _nodes having min(coalesce(counted, 0)) >= ?"
    for number, moment in zip(numbers.tolist(), test.moments, strict=True):
        fleet.feed(number, named_rows(moment))
        if number - AHEAD >= numbers[0]:
            fleet.hub.rows(counted, number - AHEAD)
    fleet.hub.rows(counted, int(numbers[-1]))
    fleet.hub.rows("select 1 where not exists (select 1 from _moments where nodes < ?)", len(fleet.nodes))
    client.disconnect()
    client.loop_stop()

    classed = dict(fleet.hub.query("select moment, class from _moments"))
    named = np.array([classed.get(number, cmhs.NORMAL) for number in numbers])
    calm = numbers[test.names == cmhs.NORMAL]
    sent = sum(sizes[kind][number] for kind in ("counts", "readings") for number in calm) / len(calm)
    upload, count = (np.mean([size for size in sizes[kind].values() if size]) for kind in ("readings", "counts"))
    header(
        "test moments", "F1", "balanced accuracy", "normal withheld", "bytes: counts", "an upload", "saved if normal"
    )
    withheld = np.mean([number not in classed for number in calm])
    figures = cmhs.f1(test.names, named), balanced_accuracy(named, test.names), withheld
    row(len(numbers), *(f"{it:.4f}" for it in figures), round(count), round(upload), f"{1 - sent / upload:.3f}")
    if task == "states":
        header(*cmhs.STATE_NAMES)
        row(*cmhs.by_state(test.names, named))


def latency(fleet, test, moments):
    """From just before a moment's last row is written until another process can read its class in the log."""
    first, written, seen, done = fleet.moment(ago=0) + 3, {}, {}, threading.Event()

    def watch():
        with closing(database.connect_read_only(fleet.hub.state / hub.NAME)) as db:
            whole = "select moment from _moments where moment >= ? and nodes = ?"
            while not done.wait(0.005):
                for (number,) in db.execute(whole, (max(seen, default=first) - AHEAD, len(fleet.nodes))).fetchall():
                    seen.setdefault(number, time.time())

    watcher = threading.Thread(target=watch)
    watcher.start()
    random, abnormal = np.random.default_rng(0), test.moments[test.names != cmhs.NORMAL]
    for number, moment in enumerate(random.permutation(abnormal)[:moments], first):
        for place, values in enumerate(named_rows(moment)):
            jitter = random.uniform(-0.4, 0.4) * PERIOD  # or the feed would keep step with the nodes' loops
            time.sleep(max(fleet.stamp(number, place) + jitter - time.time(), 0))
            written[number] = time.time()
            for node in fleet.nodes.values():
                node.say(fleet.stamp(number, place), values)
    time.sleep(3)
    done.set()
    watcher.join()
    waits = [1000 * (seen[number] - at) for number, at in written.items() if number in seen]
    header("moments fed", "classed", "median, ms", "95th percentile", "longest")
    row(len(written), len(waits), *(round(it) for it in np.percentile(waits, [50, 95, 100])))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("task", choices=cmhs.WINDOWS)
    parser.add_argument("--timed", type=int, default=100, help="moments to time")
    parser.add_argument("--tolerance", type=int, help="e, in place of the hub's own choice")
    parser.add_argument(
        "--keep", type=Path, help="keeps the labelled file and the model, so that the next run has them"
    )
    flags = parser.parse_args()
    given, test = cmhs.load(flags.task)
    mosquitto, window = shutil.which("mosquitto") or "/usr/sbin/mosquitto", cmhs.WINDOWS[flags.task]
    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(Fleet(Path(scratch), mosquitto, cmhs.SENSORS, PERIOD, window)) as fleet,
    ):
        kept = Path(flags.keep or scratch).absolute() / flags.task
        if (kept / "models").exists():
            shutil.copytree(kept / "models", fleet.hub.state / "models")
        else:
            kept.mkdir(parents=True, exist_ok=True)
            write_labelled(kept / "labelled.csv", given, fleet)
        fleet.start(labelled_file=str(kept / "labelled.csv"), tolerance=flags.tolerance)
        fleet.hub.wait_for(lambda: "serves" in fleet.hub.journal, "a model", patience=3600, pause=1)
        fleet.gated()
        shutil.copytree(fleet.hub.state / "models", kept / "models", dirs_exist_ok=True)
        print(*(line for line in fleet.hub.journal.splitlines() if "serves" in line or "training" in line), sep="\n")
        accuracy(fleet, flags.task, test)
        if flags.timed:
            latency(fleet, test, flags.timed)


if __name__ == "__main__":
    main()
