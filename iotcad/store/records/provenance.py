"""What a cleaned record was made from, so that somebody else can repeat it."""

from dataclasses import dataclass
from typing import Any

from iotcad.store.db.database import Db
from iotcad.store.records import node

NOTE = "provenance"


@dataclass(frozen=True)
class Provenance:
    version: str  # of iotcad
    settings: dict[str, Any]  # by the config's keys
    inputs: list[tuple[str, str]]  # the name and the SHA-256 of each


def stored(db: Db) -> Provenance | None:
    """None for the log of a replay or a daemon."""
    noted = node.note(db, NOTE)
    return Provenance(**noted) if noted else None
