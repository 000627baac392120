"""The sensors that were renamed in the log, and that a source may still send under their former names."""

from iotcad.store.db.database import Db
from iotcad.store.records import node

NOTE = "renamed"


def current(db: Db) -> dict[str, str]:
    """The present name for each former name."""
    return dict(node.note(db, NOTE) or {})


def add(db: Db, old: str, new: str) -> None:
    """Earlier names of `old` lead to `new` as well."""
    names = {former: new if present == old else present for former, present in current(db).items()}
    names.setdefault(old, new)
    node.set_note(db, NOTE, {former: present for former, present in names.items() if former != present})


def forget(db: Db, name: str) -> None:
    """No former name leads to this one any more."""
    node.set_note(db, NOTE, {former: present for former, present in current(db).items() if present != name})
