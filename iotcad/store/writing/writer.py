"""The one writer of a state folder. Work is staged in memory, and each commit writes all of it or none."""

import logging
import math
import sqlite3
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from iotcad.context.layout import Layout
from iotcad.detect.records import Coverage, Incident, Sensor, Step
from iotcad.errors import IotcadError, closed_on_error
from iotcad.store.db import damage, database, disk, lock, opening, outage
from iotcad.store.db.database import Db
from iotcad.store.db.outage import OutageCause
from iotcad.store.records import clusters, node, scored_spans, totals, trainings, verdicts
from iotcad.store.records.coverage import save as save_coverage
from iotcad.store.records.trainings import Training
from iotcad.store.timeseries import packing, retention
from iotcad.store.timeseries.readings import Batch
from iotcad.store.timeseries.retention import Retention
from iotcad.store.writing import actions, inbox
from iotcad.store.writing.inbox import Request, RequestOutcome
from iotcad.store.writing.staging import MAX_READINGS, Staging

DAEMON_PATIENCE = 0.05  # seconds that the loop may wait for someone else's lock
PAUSE_FACTOR = 10  # after a write that the disk refused, the next try waits this many times as long as it took
LONGEST_PAUSE = 10.0  # seconds
OUTAGE_AFTER = 5.0  # seconds for which writes must fail before people are told
SWEEP_EVERY = 3600.0  # seconds on the node's clock
REQUESTS_PER_CALL = 8  # so that a full inbox cannot hold up the loop

log = logging.getLogger(__name__)


class Writer(AbstractContextManager["Writer"]):
    """A daemon's writer outlasts a locked, full, failing or damaged database; in other roles, trouble is raised."""

    def __init__(self, folder: Path, role: str = "daemon") -> None:
        self.folder, self.role, self.path = folder, role, folder / database.NAME
        self.added = self.refused = self.dropped = 0  # readings: new, unstorable, and lost while commits failed
        self.problem: str | None = None  # why commits fail now
        self.outage: OutageCause | None = None  # the same, once they have failed for a while
        self._failing_since = math.inf
        self._patience = DAEMON_PATIENCE if role == "daemon" else database.PATIENCE
        self._staged = Staging()
        self._paused_until = -math.inf
        self._sweep: Iterator[None] | None = None
        self._swept: tuple[float, Retention] | None = None
        self._in_wal = self._locked = False
        self._aside: Path | None = None
        self._damage_check = damage.DamageCheck(folder)
        disk.make_folder(folder)
        self._lock = lock.acquire(folder, role)
        with closed_on_error(self._lock):
            self._open()

    def _open(self) -> None:
        try:
            if self.role == "daemon" and self.path.exists():
                damage.check_if_small(self.path)
            self.db = opening.open_for_writing(self.path, self._patience)
        except database.Damaged:
            if self.role != "daemon":
                raise
            if (cause := outage.probe(self.folder)) in outage.DISK_FAULTS:
                raise IotcadError(f"{self.path} cannot be read, and {cause}") from None
            self._start_anew(damage.set_aside(self.path))
        # An import or a replay may add readings to rows that were scored before. A daemon's clock may have gone back.
        status = None if self.role == "daemon" else node.last_status(self.db)
        self._scored_until = status.time if status else -math.inf
        self._next_training = first = trainings.next_id(self.db)
        self.stage("interrupted", lambda db: trainings.mark_interrupted(db, first))
        if self.role in ("daemon", "replay"):
            self.set_note("role", self.role)
        with suppress(OSError):
            disk.make_folder(self.folder / inbox.FOLDER)
        self.commit()

    def _start_anew(self, aside: Path) -> None:
        self.db, message = damage.start_anew(self.path, aside, self._patience)
        self._in_wal, self._sweep, self._aside = False, None, None
        self.set_note("damage", {"time": time.time(), "message": message})

    def _replace_damaged(self) -> None:
        if outage.probe(self.folder) in outage.DISK_FAULTS:
            return
        self.db.close()
        self._aside = damage.set_aside(self.path)
        self._transact(lambda _: None)  # starts the new log; each later one tries again if the disk has no room

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._lock.closed:
            return
        try:
            with suppress(sqlite3.Error):  # the last chance for what is staged is worth a wait
                self.db.execute(f"pragma busy_timeout = {round(database.PATIENCE * 500)}")
            self._paused_until = -math.inf
            self._staged.estimates_due = True
            if not self.commit():
                log.error("%d readings were not stored: %s", self._staged.readings(), self.problem)
        finally:
            opening.close(self.db)
            self._lock.close()

    def stage(self, key: Hashable, write: Callable[[Db], object]) -> None:
        """Have `write` run in the next commit. It runs again if that commit fails."""
        self._staged.records[key] = write

    def add_readings(self, batch: Batch, cursors: Mapping[str, Any] | None = None, scored: bool = True) -> None:
        """Without `scored`, the readings are only history, and an export never gives them the flag for a pass."""
        sound = batch.sound()
        self.refused += len(batch) - len(sound)
        if len(sound):
            self._staged.batches.append(sound)
        unscored = sound.part(sound.times <= self._scored_until) if scored else sound
        if len(unscored):
            self._staged.unscored.append(unscored)
        self._staged.cursors.update(cursors or {})
        if self.role != "daemon" and self._staged.readings() > MAX_READINGS // 2:
            self._write_readings()

    def _write_readings(self) -> None:
        """Write the staged readings ahead of the commit, to bound memory. Storing them a second time adds nothing."""
        added: list[int] = []
        self._transact(lambda db: added.append(self._staged.write_readings(db)), sync=False)
        self.added += sum(added)
        self._staged.batches, self._staged.unscored = [], []

    @property
    def congested(self) -> bool:
        """Whether commits fail and so many readings wait in memory that some will soon be dropped."""
        return self.problem is not None and self._staged.readings() > MAX_READINGS // 2

    def spare(self, sensors: Iterable[str]) -> None:
        """Drop no reading of these sensors until the next commit. Their source must have stopped sending."""
        self._staged.spared.update(sensors)

    def add_step(self, step: Step) -> None:
        self.add_incidents(step.incidents)
        self._staged.add_estimates(step.estimates)

    def add_incidents(self, incidents: Iterable[Incident]) -> None:
        for incident in incidents:
            self.stage(("incident", incident.id), partial(_save_incident, incident=incident))

    def set_sensors(self, sensors: Sequence[Sensor], sources: Mapping[str, str] | None = None) -> None:
        watched, origins = tuple(sensors), dict(sources or {})
        self.stage("sensors", lambda db: node.set_sensors(db, watched, origins))

    def set_layout(self, layout: Layout | Sequence[Layout], generation: int | None) -> None:
        """A large node has one for each section."""
        layouts = [layout] if isinstance(layout, Layout) else layout
        self.stage("layout", lambda db: clusters.save(db, layouts, generation))

    def set_coverage(self, coverage: Sequence[Coverage]) -> None:
        """Replace all coverage. A watched sensor that is left out shows as `not yet`."""
        self.stage("coverage", partial(save_coverage, coverage=tuple(coverage)))

    def set_note(self, key: str, value: Any) -> None:
        """Keep a small JSON value, for `node.note`."""
        self.stage(("note", key), lambda db: node.set_note(db, key, value))

    def set_status(self, status: node.NodeStatus) -> None:
        self.stage("status", partial(_save_status, status=status))

    def add_gap(self, start: float, end: float, cause: str) -> None:
        self.stage(("gap", start), lambda db: node.add_gap(db, node.Gap(start, end, cause)))

    def start_training(self, now: float, kind: str, trigger: str) -> Training:
        self.save_training(training := Training(self._next_training, now, kind, trigger))
        self._next_training += 1
        return training

    def save_training(self, training: Training) -> None:
        self.stage(("training", training.id), lambda db: trainings.save(db, training))

    def commit(self, sync: bool = True) -> bool:
        """Write what is staged. If that fails it stays staged, less the oldest readings past a limit.

        Without `sync` the commit outlasts a kill, but outlasts a power cut only once a later one is synced. A commit
        with a record in it, such as a verdict or the heartbeat, is always synced.
        """
        if not self._staged:
            return True
        staged, added, began = self._staged, [], time.monotonic()
        sync = sync or bool(staged.records)
        if began < self._paused_until or not self._transact(lambda db: added.append(staged.write_all(db)), sync):
            if began >= self._paused_until and not self._locked:
                self._paused_until = began + min(PAUSE_FACTOR * (time.monotonic() - began), LONGEST_PAUSE)
                if staged.records and self._transact(staged.write_records):  # there may be room for a verdict
                    staged.records.clear()
            self.dropped += staged.trim()
            return False
        self.added += added[0]
        staged.clear_written()
        if self.problem:
            log.warning("%s takes writes again; %d readings have been dropped in all", self.path, self.dropped)
        self.problem, self._failing_since = None, math.inf
        self._announce(None)
        return True

    def _announce(self, cause: OutageCause | None) -> None:
        if cause != self.outage:
            self.outage = cause
            outage.announce(self._lock, cause)

    def _transact(self, write: Callable[[Db], object], sync: bool = True) -> bool:
        try:
            if self._aside:
                self._start_anew(self._aside)
        except IotcadError as error:
            self._note_failure(str(error), outage.probe(self.folder))
            return False
        try:
            if not self._in_wal:  # tried each time, because a reader of the stopped node's file can hold it off
                self.db.execute("pragma journal_mode = wal")
                self._in_wal = True
            self.db.execute(f"pragma synchronous = {'full' if sync else 'normal'}")
            with self.db:
                self.db.execute("begin immediate")
                write(self.db)
        except (sqlite3.ProgrammingError, sqlite3.IntegrityError):
            raise  # a bug, which no retry would cure
        except sqlite3.DatabaseError as error:
            self.failed(error)
            return False
        return True

    def failed(self, error: sqlite3.DatabaseError | OSError) -> None:
        """Deal with an error from the log or its folder. One that the disk is not to blame for is raised again."""
        if isinstance(error, OSError):
            if self.role != "daemon" or (cause := outage.cause_of(error)) is None:
                raise error
            return self._note_failure(f"{self.path}: {cause}", cause)
        trouble, code = database.explain(error, self.path), database.code(error)
        if self.role != "daemon":
            raise trouble from error
        self._locked = code == sqlite3.SQLITE_BUSY
        if self._locked:
            return self._note_failure(str(trouble), OutageCause.LOCKED)
        cause = OutageCause.FULL if code == sqlite3.SQLITE_FULL else outage.probe(self.folder)
        # SQLite reports a read that fails as damage, but a log is not set aside for the fault of the whole disk.
        if isinstance(trouble, database.Damaged) and cause not in outage.DISK_FAULTS:
            self._note_failure(str(trouble), cause)
            return self._replace_damaged()
        self._note_failure(f"{self.path}: {cause}" if cause else str(trouble), cause)
        with suppress(sqlite3.DatabaseError, IotcadError):
            if code == sqlite3.SQLITE_READONLY and cause is None:  # it was opened while the disk was read-only
                before, self.db = self.db, opening.open_for_writing(self.path, self._patience)
                before.close()
            self.db.execute("pragma wal_checkpoint(restart)")  # the WAL's own space can then be used again
        return None

    def _note_failure(self, problem: str, cause: OutageCause | None) -> None:
        if self.problem is None:
            log.warning("%s; detection goes on, and writes wait in memory", problem)
        self.problem, self._failing_since = problem, min(self._failing_since, time.monotonic())
        if time.monotonic() - self._failing_since >= OUTAGE_AFTER:
            self._announce(cause or OutageCause.OTHER)

    def tidy(self, now: float, policy: Retention) -> bool:
        """Do one small batch of retention or of packing release 1's readings, and say whether more is due."""
        if self.outage in outage.DISK_FAULTS:
            return False
        if self.role == "daemon" and self._damage_check.poll():
            self._replace_damaged()
        if self._sweep is None:
            if self._swept and abs(now - self._swept[0]) < SWEEP_EVERY and policy == self._swept[1]:
                return False
            self._sweep = chain(retention.sweep(self.db, now, policy), packing.pack_samples(self.db))
            self._swept = (now, policy)
            inbox.sweep(self.folder)
        sweep = self._sweep

        def batch(_: Db) -> None:
            if next(sweep, StopIteration) is StopIteration:
                self._sweep = None

        if not self._transact(batch, sync=False):
            self._sweep = None
        return self._sweep is not None

    def serve_requests(
        self,
        handlers: Mapping[str, Callable[[dict[str, Any]], str]],
        more: Mapping[str, actions.Action] | None = None,
    ) -> list[Request]:
        """Do what waits in the inbox, and return the requests that succeeded. Unknown actions are left waiting."""
        in_database = {**actions.ALWAYS, **(more or {})}
        served = []

        def carry_out(request: Request) -> RequestOutcome | None:
            outcomes: list[RequestOutcome] = []
            if request.action in handlers:
                outcomes.append(RequestOutcome(True, handlers[request.action](request.arguments)))
                self.commit()
            elif not self._transact(lambda db: outcomes.append(in_database[request.action](db, request))):
                return None
            served.append(request)
            return outcomes[0]

        for path in inbox.waiting(self.folder, {*in_database, *handlers})[:REQUESTS_PER_CALL]:
            self._staged.estimates_due |= bool(more)  # a rename must find every row of its sensor in the log
            if not self.commit():  # a label may be for a verdict that is only staged
                break
            if inbox.serve(path, carry_out) is None:
                break
        return served


def _save_status(db: Db, status: node.NodeStatus) -> None:
    scored_spans.update(db, status)
    node.set_note(db, "status", asdict(status))


def _save_incident(db: Db, incident: Incident) -> None:
    totals.note_change(db, incident)
    verdicts.save(db, [incident])
