"""Renaming a sensor in the log and in the stored models."""

import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from iotcad.errors import IotcadError
from iotcad.store import generations
from iotcad.store.db import lock
from iotcad.store.db.database import Db
from iotcad.store.records import node, renames
from iotcad.store.times import iso
from iotcad.store.timeseries import readings
from iotcad.store.writing import deleting, mentions
from iotcad.store.writing.inbox import Request, RequestOutcome

MODEL_FILE = "model.json"  # ends the name of each section's file that lists its sensors
DESCRIPTION = (  # the columns of `_sensors` that describe a sensor
    *("position", "source", "unit", "low", "high", "location", "device", "muted_until"),
    *("role", "declared_role", "valid_when", "tolerance", "sensitivity"),
)

log = logging.getLogger(__name__)


def rename(folder: Path, db: Db, request: Request) -> RequestOutcome:
    """Serves a request with `old` and `new`. If the log has both, as after an edit of the config, it joins them.

    The models come first: that step can be repeated, so a request that a kill cuts short is finished later.
    """
    old, new = str(request.arguments["old"]), str(request.arguments["new"])
    node.require_sensor(db, old)
    joins = node.sensor(db, new) is not None
    if joins:
        _require_joinable(db, old, new, lock.daemon_runs(folder))
    for number in generations.numbers(folder):
        _rename_in_model(folder, number, old, new)
    mentions.substitute(db, old, new)
    renames.add(db, old, new)
    if joins:
        _join(db, old, new)
    else:
        db.execute("update _sensors set name = ? where name = ?", (new, old))
    message = f"The history of {old} is joined to that of {new}." if joins else f"{old} is now {new}."
    return RequestOutcome(True, message, {"old": old, "new": new, "joined": joins})


def _require_joinable(db: Db, old: str, new: str, running: bool) -> None:
    if old == new:
        raise IotcadError(f"the sensor is named {new!r} already")
    refusal = f"there is a sensor {new!r} already, and {old!r} cannot be joined to it"
    if running and {old, new} <= {sensor.name for sensor in node.sensors(db)}:
        raise IotcadError(f"{refusal}: the daemon watches both; take one out of the config, and reload")
    old_unit, new_unit = node.require_sensor(db, old).unit, node.require_sensor(db, new).unit
    if old_unit and new_unit and old_unit != new_unit:
        raise IotcadError(f"{refusal}: one is in {old_unit} and the other in {new_unit}")
    old_span, new_span = readings.span(db, [old]), readings.span(db, [new])
    if not (old_span and new_span):
        return
    start, end = max(old_span[0], new_span[0]), min(old_span[1], new_span[1])
    if start <= end:
        raise IotcadError(
            f"{refusal}: both have readings from {iso(start)} to {iso(end)}; "
            "delete that span of one with `iotcad sensors delete`"
        )


def _join(db: Db, old: str, new: str) -> None:
    """Leaves one sensor, which is named and described as `new`. The shorter history is the one that moves."""
    ids = node.sensor_ids(db, [old, new])
    moved, kept = sorted((new, old), key=lambda name: len(readings.days(db, name, None, None)))
    for times, values in readings.scan(db, moved):
        readings.insert(db, readings.Batch((kept,), np.zeros(len(times), np.int64), times, values))
    for table in ("_involved", "_estimates", "_unscored", "_members", "_coverage", "_maintenance", "_means"):
        db.execute(f"update or ignore {table} set sensor = ? where sensor = ?", (ids[kept], ids[moved]))
    merged = ", ".join(f"coalesce(new.{column}, old.{column})" for column in DESCRIPTION)
    select = f"select {merged} from _sensors new, _sensors old where new.id = ? and old.id = ?"
    update = f"update _sensors set ({', '.join(DESCRIPTION)}) = ({select}) where id = ?"
    db.execute(update, (ids[new], ids[old], ids[kept]))
    deleting.remove_rows(db, moved)
    db.execute("update _sensors set name = ? where id = ?", (new, ids[kept]))


def _rename_in_model(folder: Path, number: int, old: str, new: str) -> None:
    """A generation that is damaged, or that knows both names, stays as it is."""
    try:
        files, info = generations.read(folder, number)
        documents = {name: json.loads(content) for name, content in files.items() if name.endswith(MODEL_FILE)}
        known = {sensor for document in documents.values() for sensor in document["sensors"]}
    except (IotcadError, ValueError, KeyError, TypeError) as error:
        log.warning("the sensor is not renamed in model %d, which cannot be read: %s", number, error)
        return
    renamed = {name: _in_lists(document, old, new) for name, document in documents.items()}
    renamed_info = _in_lists(info, old, new)
    if {old, new} <= known or (renamed, renamed_info) == (documents, info):
        return
    files |= {name: json.dumps(document, indent=1).encode() for name, document in renamed.items()}
    generations.replace(folder, number, generations.prepare(folder, files, renamed_info))


def _in_lists(value: Any, old: str, new: str) -> Any:
    """A model's JSON has its sensors' names as the items of lists. Its keys and other texts are no names."""
    if isinstance(value, dict):
        return {key: _in_lists(item, old, new) for key, item in value.items()}
    if isinstance(value, list):
        return [new if item == old else _in_lists(item, old, new) for item in value]
    return value
