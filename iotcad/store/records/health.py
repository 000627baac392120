"""The latest assessment of each measurement's health, kept so that a view can show it."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from iotcad.detect.health.advice import rank
from iotcad.detect.health.records import Advice, Curve, Health
from iotcad.store.db.database import Db, format_of
from iotcad.store.records import node
from iotcad.store.times import iso, iso_or_none

FIRST_FORMAT = 3  # of the database
ASSESSED = "health assessed"  # a note's key: the time of the last hour that went in
_FIGURES = ("bias", "bias_low", "bias_high", "trend", "due")


def to_json(health: Health) -> str:
    return node.to_json(asdict(health) | {"steps": list(health.steps.items())})


def from_json(text: str) -> Health:
    given = json.loads(text)
    return Health(
        sensor=given["sensor"],
        advice=Advice(given["advice"]),
        reason=given["reason"],
        **{name: given[name] for name in _FIGURES},
        peers=tuple(given["peers"]),
        baseline=given["baseline"] and tuple(given["baseline"]),
        curve=given["curve"] and Curve(*np.array(given["curve"], float)),
        steps=dict(given["steps"]),
    )


def save(db: Db, assessed: Iterable[Health], time: float) -> None:
    """Replaces these sensors' rows, and records the steps of their visits. A sensor that has gone is left out."""
    ids: Mapping[str, int] = dict(db.execute("select name, id from _sensors").fetchall())
    for health in (health for health in assessed if health.sensor in ids):
        sensor, (urgency, size, _) = ids[health.sensor], rank(health)
        row = (
            *(sensor, urgency, -size, health.advice, health.reason),
            *(getattr(health, name) for name in _FIGURES),
            node.to_json([ids[peer] for peer in health.peers if peer in ids]),
            *(health.baseline or (None, None)),
            health.curve and np.array(health.curve, "<f8").tobytes(),
        )
        db.execute(f"insert or replace into _health values ({', '.join('?' * len(row))})", row)
        steps = [(step, sensor, start) for start, step in health.steps.items()]
        db.executemany("update _maintenance set step = ? where sensor = ? and started_at = ?", steps)
    node.set_note(db, ASSESSED, time)


def assessed_at(db: Db) -> float | None:
    found = node.note(db, ASSESSED)
    return None if found is None else float(found)


def current(db: Db, curves: bool = False, only: str | None = None) -> list[Health]:
    """The rows of the `health` view, the worst first; or `only` that sensor's."""
    if format_of(db) < FIRST_FORMAT:
        return []
    names: Mapping[int, str] = dict(db.execute("select id, name from _sensors").fetchall())
    select = f"""
        select v.sensor, v.advice, v.reason, coalesce(h.peers, '[]'), h.baseline_start, h.baseline_end,
               case when ? then h.curve end, {", ".join(f"h.{name}" for name in _FIGURES)}
        from health v join _sensors s on s.name = v.sensor left join _health h on h.sensor = s.id
        where v.sensor = coalesce(?, v.sensor)"""
    found = [
        Health(
            sensor=name,
            advice=Advice(advice),
            reason=reason,
            **dict(zip(_FIGURES, figures, strict=True)),
            peers=tuple(names[peer] for peer in json.loads(peers) if peer in names),
            baseline=None if start is None else (start, end),
            curve=curve and Curve(*np.frombuffer(curve, "<f8").reshape(len(Curve._fields), -1)),
        )
        for name, advice, reason, peers, start, end, curve, *figures in db.execute(select, (curves, only))
    ]
    return sorted(found, key=rank)


def biases(db: Db) -> dict[str, float]:
    """Of the sensors whose interval does not hold 0."""
    select = "select name, bias from _health join _sensors on id = sensor where bias_low > 0 or bias_high < 0"
    return dict(db.execute(select).fetchall())


def public(db: Db, assessed: Iterable[Health]) -> list[dict[str, Any]]:
    """As the `health` view shows them, with their peers and their baselines."""
    sensors = {sensor.name: sensor for sensor in node.sensors(db, everyone=True)}
    return [
        {
            "sensor": health.sensor,
            **{name: _finite(getattr(health, name)) for name in ("bias", "bias_low", "bias_high", "trend")},
            "due": iso_or_none(health.due and round(health.due)),
            "advice": health.advice,
            "reason": health.reason,
            "tolerance": sensors[health.sensor].tolerance,
            "unit": sensors[health.sensor].unit,
            "peers": list(health.peers),
            "baseline": health.baseline and [iso(time) for time in health.baseline],
        }
        for health in assessed
    ]


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
