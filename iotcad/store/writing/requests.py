"""Asking for a change: of the daemon if one runs, or else of the database itself."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from iotcad.errors import IotcadError
from iotcad.store.db import database, lock
from iotcad.store.records import node
from iotcad.store.timeseries import drift
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing import actions, edits, inbox
from iotcad.store.writing.inbox import RequestOutcome

POLL = 0.02  # seconds
READINGS_PER_REQUEST = 50_000  # about 50 ms of the daemon's loop
IMPORT_PATIENCE = 120.0  # seconds


def submit(
    folder: Path, action: str, arguments: dict[str, Any], wait: float = 30.0, payload: bytes = b""
) -> RequestOutcome:
    """Have the work done, and return its outcome. A refusal is raised; a request not served in time stays queued."""
    if not lock.daemon_runs(folder):
        with database.read(folder):  # a mistyped folder gets an error, and no inbox
            pass
    path = inbox.post(folder, action, arguments, payload)
    deadline = time.monotonic() + wait
    while (outcome := inbox.collect(path)) is None:
        if lock.holder(folder) is None:
            if action not in (*actions.ALWAYS, *edits.NAMES, "accept"):
                return RequestOutcome(False, "No daemon is running; the request waits for its next start.")
            _serve_directly(folder, path)
            if not path.exists():
                continue
        if time.monotonic() > deadline:
            return RequestOutcome(False, "The request is queued, but has not been served yet.")
        time.sleep(POLL)
    if outcome.refused:
        raise IotcadError(outcome.message)
    return outcome


def _serve_directly(folder: Path, path: Path) -> None:
    from iotcad.store.writing.writer import Writer

    try:
        with suppress(lock.StateBusy), Writer(folder, role="request") as store:
            served = store.serve_requests({}, {"accept": actions.accept_while_stopped, **edits.actions(folder)})
            if any(request.action == "accept" for request in served) and not inbox.waiting(folder, ["retrain"]):
                inbox.post(folder, "retrain", {"full": False})
            if any(request.action in edits.NAMES for request in served):
                store.stage("health", drift.refresh)
    except (IotcadError, OSError):
        path.unlink(missing_ok=True)  # the caller is told that it failed, so it must not happen later
        raise


@contextmanager
def importing(folder: Path) -> Iterator[Callable[..., int]]:
    """Yields `add(batch, units=None)`, which stores readings durably and returns how many were new."""
    from iotcad.store.writing.writer import Writer

    if lock.daemon_runs(folder):
        yield partial(_hand_over, folder)
        return
    with Writer(folder, role="import") as store:

        def add(batch: Batch, units: Mapping[str, str | None] | None = None) -> int:
            before = store.added
            store.add_readings(batch)
            store.stage("units", lambda db: node.suggest_units(db, units or {}))
            store.commit()
            return store.added - before

        yield add
        store.stage("health", drift.refresh)


def _hand_over(folder: Path, batch: Batch, units: Mapping[str, str | None] | None = None) -> int:
    added, arguments = 0, {"sensors": list(batch.sensors), "units": dict(units or {})}
    for first in range(0, len(batch), READINGS_PER_REQUEST):
        payload = actions.pack(batch.part(slice(first, first + READINGS_PER_REQUEST)))
        outcome = submit(folder, "readings", arguments, IMPORT_PATIENCE, payload)
        if not outcome.done:
            raise IotcadError("the daemon is not taking readings; see `iotcad status`, then import again")
        added += outcome.result["added"]
    return added
