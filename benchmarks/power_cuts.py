"""Simulated power cuts, in a workload that does all that the store does and in the real daemon. It needs strace."""

import argparse
import logging
import os
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from random import Random
from unittest.mock import patch

from benchmarks.rig import Figures
from iotcad.store.timeseries import readings
from tests.service import rig
from tests.service.alerts.receivers import Webhook
from tests.store.power import disk
from tests.store.power.cuts import MOST_LOST, Run, after_a_cut

SYNCS = ["iotcad.db-wal", "iotcad.db", "iotcad.db-journal", "models/*/*", "models/.aside-*", "models", "state", "root"]
FAULTS = 6


def workload(figures, scratch, count):
    runs = [Run("strace", scratch / str(upgrade), upgrade) for upgrade in (False, True)]
    found = [cut for run in runs for cut in run.cut(count // 2)]
    for doing, cuts in Counter(doing for doing, _ in found).items():
        wrong = Counter(wrong for own, wrong in found if own == doing and wrong)
        figures.show(f"{doing}: failures in {cuts} cuts", wrong.total(), most=0)
        print(*(f"  {times} times: {what}\n" for what, times in wrong.items()), sep="", end="")
    for unsynced in SYNCS:
        failures = sum(bool(wrong) for run in runs for _, wrong in run.cut(count // 4, unsynced=unsynced))
        figures.show(f"without the syncs of {unsynced}: failures in {count // 4 * 2} cuts", failures, least=1)


def daemon(figures, scratch, count):
    (root := scratch / "daemon").mkdir()
    record, alerted, random = scratch / "record", {}, Random(0)
    with closing(rig.Board()) as board, closing(Webhook()) as hook, closing(rig.Daemon(root)) as node:
        (root / "url").write_text(hook.url())
        alerts = {"routes": {"hook": {"url": {"file": "url"}, "digest_every": "off"}}}
        untrained = {"learn_for": 20_000 * rig.PERIOD}  # the trainer's process is not recorded
        node.configure(board.config(alerts=alerts, training=untrained))
        played = disk.Disk(root)
        with patch.object(rig, "COMMAND", (*disk.recording("strace", record), *rig.COMMAND)):
            node.start().stores_until(began := time.time() + MOST_LOST)
        time.sleep(3 * MOST_LOST)  # with no alert, only the heartbeat syncs
        for field in rig.FIELDS[:FAULTS]:
            board.offsets |= {field: 100}
            node.wait_for(lambda: any(title.endswith(field) for title in hook.titles()), pause=0.005)  # noqa: B023
            alerted[f'["board.{field}"]'] = time.time()
            time.sleep(random.uniform(0, MOST_LOST))
        ended = time.time()
        node.stop()
    moments = sorted([*alerted.values(), *(random.uniform(began, ended) for _ in range(count - FAULTS))])
    losses, forgotten = [], 0
    for call in filter(played.holds, disk.calls(record)):
        while moments and moments[0] < call.time:
            now = moments.pop(0)
            with after_a_cut(played, random) as store:
                losses.append(now - readings.last_time(store.db))
                stored = {sensors for (sensors,) in store.db.execute("select sensors from verdicts")}
            forgotten += sum(at <= now and sensors not in stored for sensors, at in alerted.items())
        played.play(call)
    figures.show(f"the daemon, {len(losses)} cuts: the most readings lost", max(losses), "s", most=MOST_LOST)
    figures.show(f"the daemon, {len(losses)} cuts: alerted verdicts lost", forgotten, most=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cuts", type=int, default=500)
    count = parser.parse_args().cuts
    logging.disable()
    with Figures() as figures, tempfile.TemporaryDirectory() as scratch:
        workload(figures, Path(os.path.realpath(scratch)), count)
        daemon(figures, Path(os.path.realpath(scratch)), count // 5)


if __name__ == "__main__":
    main()
