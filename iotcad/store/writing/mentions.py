"""A sensor's name where the log holds it as text: in verdicts, in other sensors' peers, and in notes."""

import json
import re
from dataclasses import dataclass, replace
from typing import Any

from iotcad.detect.records import Incident
from iotcad.store.db.database import Db
from iotcad.store.records import node, scored_spans, verdicts


@dataclass(frozen=True)
class Substitution:
    """One name in place of another, or with `new` as None, the removal of a name."""

    old: str
    new: str | None
    known: frozenset[str]  # the names of all sensors

    def in_json(self, value: Any) -> Any:
        """Changes the keys and items at any depth.

        Only a collection that holds nothing but names is changed, so a sensor may be named like a record's field.
        """
        if isinstance(value, dict):
            inner = {key: self.in_json(item) for key, item in value.items()}
            if self.old in inner and self.known.issuperset(inner):
                return self.in_keys(inner)
            return inner
        if not isinstance(value, list):
            return value
        if self.old in value and all(isinstance(item, str) and item in self.known for item in value):
            return list(self.in_keys(dict.fromkeys(value)))
        return [self.in_json(item) for item in value]

    def in_keys(self, by_name: dict[str, Any]) -> dict[str, Any]:
        """Keeps the order of the keys."""
        changed = {self.new if name == self.old else name: value for name, value in by_name.items()}
        return {name: value for name, value in changed.items() if name is not None}

    def in_sentence(self, sentence: str) -> str:
        """Changes the name where it stands as a whole, and not as a part of a word or of another name."""
        names = sorted((name for name in self.known if self.old in name), key=len, reverse=True)
        pattern = rf"(?<![\w.])(?:{'|'.join(map(re.escape, names))})(?!\w|\.\w)"
        return re.sub(pattern, lambda found: self.new or self.old if found[0] == self.old else found[0], sentence)

    def in_incident(self, incident: Incident) -> Incident:
        return replace(
            incident,
            sensors=tuple(self.in_keys(dict.fromkeys(incident.sensors))),
            votes=self.in_keys(incident.votes),
            memo={key: self.in_json(value) for key, value in incident.memo.items()},
            explanation=self.in_sentence(incident.explanation),
        )


def substitute(db: Db, old: str, new: str | None) -> None:
    """Call it while the log still has the sensor `old`. With `new` as None, no verdict may name that sensor alone."""
    change = Substitution(old, new, frozenset(sensor.name for sensor in node.sensors(db, everyone=True)))
    select = "select id from _incidents where instr(sensors || votes || memo, ?)"
    for (number,) in db.execute(select, (node.to_json(old),)).fetchall():
        changed = change.in_incident(verdicts.require(db, number).incident)
        texts = map(node.to_json, (changed.sensors, changed.votes, changed.memo))
        update = "update _incidents set (sensors, votes, memo, explanation) = (?, ?, ?, ?) where id = ?"
        db.execute(update, (*texts, changed.explanation, number))
    for sensor, peers in db.execute("select sensor, peers from _coverage").fetchall():
        kept = list(change.in_keys(dict.fromkeys(json.loads(peers))))
        db.execute("update _coverage set peers = ?1 where sensor = ?2 and peers != ?1", (node.to_json(kept), sensor))
    scored_spans.rename(db, old, new)
