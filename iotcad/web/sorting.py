"""Sorting a table by one of its columns, over all of its pages."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from iotcad.errors import UsageError
from iotcad.store.queries.overview import SensorHealth
from iotcad.store.queries.sensor_states import SensorState
from iotcad.store.records.node import SourceStatus
from iotcad.store.records.trainings import Training

Row = TypeVar("Row")


def _natural(name: str) -> list[Any]:
    """A key by which `room2` comes before `room10`."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split("([0-9]{1,18})", name.casefold()))]


SENSOR_COLUMNS: dict[str, Callable[[SensorHealth], Any]] = {
    "sensor": lambda health: _natural(health.sensor.name),
    "state": lambda health: list(SensorState).index(health.state),
    "role": lambda health: health.role,
    "value": lambda health: health.value,
    "time": lambda health: health.time,
    "cluster": lambda health: None if health.alone else health.cluster,
}
COVERAGE_COLUMNS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "sensor": lambda row: _natural(row["sensor"]),
    "judged": lambda row: row["judged"],
    "offset": lambda row: row["smallest_offset"],
    "peers": lambda row: len(row["peers"]),
}
SOURCE_COLUMNS: dict[str, Callable[[SourceStatus], Any]] = {
    "source": lambda source: _natural(source.name),
    "state": lambda source: source.state,
    "time": lambda source: source.last_reading,
    "readings": lambda source: source.counters.get("readings"),
}
TRAINING_COLUMNS: dict[str, Callable[[Training], Any]] = {
    "started": lambda training: training.started_at,
    "kind": lambda training: training.kind,
    "trigger": lambda training: training.trigger,
    "outcome": lambda training: training.outcome,
    "took": lambda training: training.seconds,
    "model": lambda training: training.model,
    "error": lambda training: training.report.get("skill"),
}
NODE_COLUMNS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "node": lambda row: _natural(row["name"]),
    "state": lambda row: row["state"] if row["online"] else "offline",
    "open": lambda row: row["open"],
    "heard": lambda row: row["heard_at"],
}


def by_column(rows: Sequence[Row], sort: str, columns: Mapping[str, Callable[[Row], Any]]) -> list[Row]:
    """`sort` is a column, with `-` before it for falling order, or empty for the given order. Empty cells go last."""
    if not sort:
        return list(rows)
    key = columns.get(sort.removeprefix("-"))
    if key is None:
        raise UsageError(f"sort: expected one of {', '.join(columns)}")
    filled = sorted((row for row in rows if key(row) is not None), key=key, reverse=sort.startswith("-"))
    return filled + [row for row in rows if key(row) is None]
