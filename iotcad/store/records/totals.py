"""How many verdicts have ever been of each kind. Unlike a count of the log, it does not fall when one changes kind."""

from collections import Counter

from iotcad.detect.records import Incident, Kind
from iotcad.store.db.database import Db
from iotcad.store.records import node

FORMER = "former kinds"  # a note's key: for each kind, the verdicts that have changed from it or were deleted


def note_change(db: Db, incident: Incident) -> None:
    """Call it before the incident is saved, in the same transaction."""
    changed = db.execute("select kind from verdicts where id = ? and kind != ?", (incident.id, incident.kind))
    if former := Counter(kind for (kind,) in changed):
        node.set_note(db, FORMER, former + Counter(node.note(db, FORMER)))


def note_deletion(db: Db, incident_id: int) -> None:
    """Call it before the verdict is deleted, in the same transaction."""
    deleted = Counter(kind for (kind,) in db.execute("select kind from verdicts where id = ?", (incident_id,)))
    node.set_note(db, FORMER, deleted + Counter(node.note(db, FORMER)))


def by_kind(db: Db) -> dict[str, int]:
    with db:
        db.execute("begin")  # both reads see one commit
        totals = Counter(dict(db.execute("select kind, count(*) from verdicts group by 1").fetchall()))
        totals.update(node.note(db, FORMER))
    return {str(kind): totals[kind] for kind in Kind}
