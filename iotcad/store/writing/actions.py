"""The requests that need nothing but the database. Each may be done twice without harm, as after a kill."""

import io
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iotcad.detect.records import Ending
from iotcad.store.db.database import Db
from iotcad.store.records import acceptance, health, node, verdicts
from iotcad.store.times import iso
from iotcad.store.timeseries import readings, unscored
from iotcad.store.writing.inbox import Request, RequestOutcome

Action = Callable[[Db, Request], RequestOutcome]


def label(db: Db, request: Request) -> RequestOutcome:
    """Labels the verdict `id`, or all the verdicts `ids` or none of them."""
    numbers = list(dict.fromkeys(map(int, request.arguments.get("ids") or [request.arguments["id"]])))
    word, category = request.arguments.get("label"), request.arguments.get("category")
    for number in numbers:
        verdicts.set_label(db, number, verdicts.Label(word) if word else None, category, time.time())
    if len(numbers) == 1:
        subject, have, are, their = f"Verdict {numbers[0]}", "has", "is", "its"
    else:
        subject, have, are, their = f"{len(numbers):,} verdicts", "have", "are", "their"
    if not word:
        return RequestOutcome(True, f"{subject} {have} no label now.")
    effect = "returns to" if word == verdicts.Label.FALSE_ALARM else "stays out of"
    return RequestOutcome(True, f"{subject} {are} labelled “{word}”; {their} time {effect} the training data.")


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


def save_health(db: Db, request: Request) -> RequestOutcome:
    """The payload has a line for each sensor."""
    health.save(db, map(health.from_json, request.payload.decode().split("\n")), float(request.arguments["time"]))
    return RequestOutcome(True, "The assessment is stored.")


ALWAYS: dict[str, Action] = {"label": label, "mute": mute, "readings": add_readings, "health": save_health}
