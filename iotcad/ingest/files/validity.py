"""Columns that say whether the readings in their row are valid."""

from collections.abc import Sequence

from iotcad.ingest.files import words
from iotcad.ingest.files.numbers import number
from iotcad.ingest.files.table import Column
from iotcad.ingest.payloads import roles
from iotcad.ingest.payloads.quality import OPC_BAD, OPC_GOOD, is_invalid


def find(columns: list[Column], sensors: list[Column]) -> dict[Column, list[Column]]:
    """In a wide table: each such column, and its sensors. `valid` covers all, and `flow_quality` only `flow`."""
    found = {}
    for column in columns:
        named = roles.QUALITY.fullmatch(column.name)
        if named and _holds_flags(column, named["word"].lower()):
            subject = words.words(named["of"])
            own = [c for c in sensors if c is not column and words.words(c.name)[: len(subject)] == subject]
            if own := [c for c in own if not subject or words.words(c.name)[len(subject) :] in ((), ("value",))]:
                found[column] = own
    return found


def bad(column: Column, cells: Sequence[str]) -> set[str]:
    """The cells that flag a reading as invalid. 0 does so only in a column that also has OPC's code for good."""
    opc = any(value in OPC_GOOD for value in column.values)

    def is_bad(cell: str) -> bool:
        code = found.value if (found := number(cell)) else None
        flag = cell if code is None or column.word.startswith("q") else code
        return is_invalid(column.word, flag) or (opc and code in OPC_BAD)

    return set(filter(is_bad, set(cells)))


def _holds_flags(column: Column, word: str) -> bool:
    """A quality may also be that of the air or of a signal, and a status that of a machine."""
    if "valid" in word:
        return not column.numeric or set(column.values) <= {0, 1, 2}  # WinCC writes 2 when it stops
    if column.numeric:
        coded = all(value in OPC_GOOD or value in OPC_BAD for value in column.values)
        return word.startswith("quality") and coded and OPC_GOOD[0] in column.values
    return word != "status" and all(cell.lower().startswith(("good", "bad", "uncertain")) for cell in column.sample)
