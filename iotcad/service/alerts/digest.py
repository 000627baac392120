"""The weekly list of the sensors that need attention."""

from typing import Any

from iotcad.store.db.database import Db
from iotcad.store.records import health
from iotcad.text import counted, figure, one_line

WEEK = 7 * 86400.0 - 3600.0  # an hour short, so that the list does not slip by one assessment each week
SENT = "health sent"  # a note's key: when each route last got the list
LISTED = 20


def content(db: Db, chosen: set[str]) -> dict[str, Any]:
    """What an alert holds in place of a verdict. `chosen` has the names of the route's sensors."""
    assessed = [found for found in health.current(db) if found.sensor in chosen]
    named = health.public(db, [found for found in assessed if found.advice.is_named])
    checked = sum(found.bias is not None for found in assessed)
    lines = [
        f"{checked:,} of {counted(len(assessed), 'sensor')} can be compared with peers; {len(named):,} to look at."
    ]
    lines += map(_line, named[:LISTED])
    if named[LISTED:]:
        lines.append(f"And {len(named) - LISTED:,} more; `iotcad health` lists them all.")
    return {"id": "health", "kind": None, "explanation": "\n".join(lines), "health": named[:LISTED]}


def _line(row: dict[str, Any]) -> str:
    facts = [str(row["advice"])]
    if row["bias"] is not None:
        facts.append(f"bias {figure(row['bias'], 3)} {row['unit'] or ''}".rstrip())
    if row["due"]:
        facts.append(f"due {row['due'][:10]}")
    return one_line(f"{row['sensor'][:60]}: {', '.join(facts)}")
