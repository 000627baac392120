"""Cuts the power at many points of the workload, and checks what each cut leaves."""

import copy
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path
from random import Random

from iotcad.errors import IotcadError
from iotcad.store import generations
from iotcad.store.db import database
from iotcad.store.records import node
from iotcad.store.writing.writer import Writer
from tests.store.power import disk, workload
from tests.store.samples import DAY, query

MOST_LOST = 7  # seconds of readings, as the manual says
OLD = "select sensor, unix_time, value from readings where sensor glob 'room.*'"


@contextmanager
def after_a_cut(played, random):
    """The writer of a daemon that starts on what is left. Fails unless the log is whole."""
    with tempfile.TemporaryDirectory() as scratch:
        played.cut(Path(scratch, "root"), random)
        with Writer(Path(scratch, "root", "state")) as store:
            assert node.note(store.db, "damage") is None, "the log was set aside"
            assert store.db.execute("pragma integrity_check").fetchall() == [("ok",)], "the log is damaged"
            yield store


class Run:
    """One recorded run of the workload, from an empty folder or from release 1's state."""

    def __init__(self, strace, scratch, upgrade):
        root, record, output = scratch / "root", scratch / "record", scratch / "output"
        root.mkdir(parents=True)
        if upgrade:
            shutil.copytree(workload.RELEASE_1, root / "state")
        self.upgrade, self.old = upgrade, set(query(root / "state", OLD)) if upgrade else set()
        self.start = disk.Disk(root)
        with output.open("w") as file:
            command = [*disk.recording(strace, record), sys.executable, "-m", workload.__name__, root / "state"]
            done = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, cwd=Path(__file__).parents[3])
        assert done.returncode == 0, done.stderr
        self.calls = [it for it in disk.calls(record) if self.start.holds(it) or it.paths == (output,)]
        self._check_the_record(root, scratch / "played")
        self.spared, self.model = set(query(root / "state", OLD)), workload.model()

    def _check_the_record(self, root, target):
        played = copy.deepcopy(self.start)
        for call in filter(played.holds, self.calls):
            played.play(call)
        played.cut(target)
        real, rebuilt = (
            {path.relative_to(top): path.is_dir() or path.read_bytes() for path in top.rglob("*")}
            for top in (root, target)
        )
        assert real == rebuilt, "the record misses some write"

    def _points(self):
        """The places of the calls, by what the workload was doing."""
        points, doing = defaultdict(list), ""
        for place, call in enumerate(self.calls):
            if call.data.startswith(b"doing ") and not self.start.holds(call):
                doing = call.data.decode().partition(" ")[2].strip()
            checkpoint = call.paths[0].name == database.NAME and "start" not in doing
            points["checkpoint" if checkpoint else doing].append(place)
        return points

    def cut(self, count, seed=0, unsynced=None):
        """Yields (activity, what is wrong or None). The syncs of the paths that match `unsynced` are taken out."""
        random, points, chosen = Random(seed), list(self._points().items()), defaultdict(list)
        for number in range(count):
            doing, places = points[number % len(points)]
            chosen[random.choice(places)].append(doing)
        played, said = copy.deepcopy(self.start), defaultdict(list)
        for place, call in enumerate(self.calls):
            if not played.holds(call):
                word, _, value = call.data.decode().strip().partition(" ")
                said[word].append(int(value) if value.isdecimal() else value)
            elif not (unsynced and call.name == "sync" and call.paths[0].match(unsynced)):
                played.play(call)
            for doing in chosen.get(place, ()):
                try:
                    with after_a_cut(played, random) as store:
                        self._check(store, said)
                    yield doing, None
                except (AssertionError, IotcadError, sqlite3.DatabaseError) as error:
                    yield doing, str(error).partition("\n")[0]

    def _check(self, store, said):
        db, rows = store.db, node.cursors(store.db).get("rows", 0)
        stored = {number for (number,) in db.execute("select id from verdicts")}
        assert stored >= {*said["alerted"], *[1, 2, 3] * self.upgrade}, "a verdict is lost"
        assert rows >= max(said["rows"], default=0) - MOST_LOST, "too many readings are lost"

        sent = {
            (name, workload.time_of(row), value)
            for row in range(rows)
            for name, value in zip(workload.SENSORS, workload.values_of(row).tolist(), strict=True)
        }
        found = db.execute("select sensor, unix_time, value from readings").fetchall()
        days_begun = said["doing"].count("retention and packing")
        oldest = workload.time_of((days_begun - 1) * workload.ROWS_A_DAY) // DAY * DAY - workload.KEPT.readings
        due = {reading for reading in sent | self.old if reading[1] >= oldest} | self.spared
        assert len(found) == len(set(found)) and due <= set(found) <= sent | self.old, "the readings are wrong"

        if newest := max([self.upgrade, *said["model"]]):
            loaded = generations.load(store.folder, dict)
            assert loaded and loaded.number >= newest and loaded.model == self.model, "the newest model is lost"
