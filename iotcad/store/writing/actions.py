"""The requests that need nothing but the database. Each may be done twice without harm, as after a kill."""

import io
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iotcad.detect.records import Ending
from iotcad.store.db.database import Db
from iotcad.store.records import acceptance, node, verdicts
from iotcad.store.times import iso
from iotcad.store.timeseries import readings, unscored
from iotcad.store.writing.inbox import Request, RequestOutcome

Action = Callable[[Db, Request], RequestOutcome]


def label(db: Db, request: Request) -> RequestOutcome:
    incident_id, word = int(request.arguments["id"]), request.arguments.get("label")
    verdicts.set_label(
        db, incident_id, verdicts.Label(word) if word else None, request.arguments.get("category"), time.time()
    )
    effect = "returns to" if word == verdicts.Label.FALSE_ALARM else "stays out of"
    if not word:
        return RequestOutcome(True, f"Verdict {incident_id} has no label now.")
    return RequestOutcome(True, f"Verdict {incident_id} is labelled “{word}”; its time {effect} the training data.")


def mute(db: Db, request: Request) -> RequestOutcome:
    until = request.arguments.get("until")
    for sensor in request.arguments["sensors"]:
        node.mute(db, str(sensor), None if until is None else float(until))
    return RequestOutcome(True, "No longer muted." if until is None else f"Muted until {iso(until)}.")


def pack(batch: readings.Batch) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, np.stack([batch.index, batch.times, batch.values], dtype=float))
    return buffer.getvalue()


def add_readings(db: Db, request: Request) -> RequestOutcome:
    index, times, values = np.load(io.BytesIO(request.payload), allow_pickle=False)
    batch = readings.Batch(tuple(map(str, request.arguments["sensors"])), index.astype(np.int64), times, values)
    batch = batch.sound()
    unscored.mark(db, batch)
    added = readings.insert(db, batch)
    node.suggest_units(db, dict(request.arguments["units"]))
    return RequestOutcome(True, f"{added} readings were new.", {"added": added})


def accept_while_stopped(db: Db, request: Request) -> RequestOutcome:
    """A running daemon accepts through its engine instead."""
    incident = acceptance.require_acceptable(db, int(request.arguments["id"]))
    _, last = readings.span(db) or (0.0, incident.detected_at)
    verdicts.save(db, [replace(incident, ended_at=max(last, incident.detected_at), ending=Ending.ACCEPTED)])
    return RequestOutcome(
        True, f"Verdict {incident.id} is accepted as normal; the daemon retrains when it next starts."
    )


ALWAYS: dict[str, Action] = {"label": label, "mute": mute, "readings": add_readings}
