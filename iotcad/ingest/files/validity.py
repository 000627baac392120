"""Columns that say whether the readings in their row are valid."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from iotcad.ingest.files import words
from iotcad.ingest.files.numbers import number
from iotcad.ingest.files.table import Column
from iotcad.ingest.payloads import roles
from iotcad.ingest.payloads.quality import (
    OPC_BAD,
    OPC_GOOD,
    QARTOD_BAD,
    QARTOD_CODES,
    has_failed,
    is_invalid,
    is_qartod,
)

_EXPORTED = ["time", "sensor", "value", "unit", "flag"]  # by `iotcad export`, whose failed readings are still readings
_FLAG = re.compile(r"(?:(?P<of>.*) )?(?P<word>flags?|qf|qualitat|qualite)")
_FLAG_FIRST = re.compile(r"(?P<word>qc|qartod|flag|status|quality) (?P<of>.+)")
_COPY = re.compile(r" \(column \d+\)$|\.\d+$")  # after a name that comes again, as this reader and pandas write it


class Flag(NamedTuple):
    """What a column of flags is about."""

    sensors: list[Column]
    word: str  # its name without that of its sensor, such as `status`
    of_values: bool  # it cannot be the status of a machine, so `fault` or `offline` makes the readings invalid


def find(columns: list[Column], sensors: list[Column]) -> dict[Column, Flag]:
    """Each of the columns that holds flags. `valid` covers all sensors, and `flow_quality` only `flow`.

    Where one name comes again and again, each such column covers the sensors between it and the one before.
    """
    named = {column: found for column in columns if (found := _subject_and_word(column))}
    measured = [column for column in sensors if column not in named or not _holds_flags(column, named[column][1])]
    flags = {}
    for column, (subject, word) in named.items():
        alike = [other.index for other in named if named[other] == (subject, word)]
        others = [sensor for sensor in measured if sensor is not column]
        if subject:
            own = _called(subject, others)
        elif len(alike) > 1:
            start = max((index for index in alike if index < column.index), default=-1)
            own = [sensor for sensor in others if start < sensor.index < column.index]
        else:
            own = others
        # Under a bare `flag`, numbers beside several sensors may mean anything.
        vague = column.numeric and word.startswith("flag") and not subject and len(own) > 1
        if own and not vague and _holds_flags(column, word):
            flags[column] = Flag(own, word, bool(subject) or len(own) == 1 or not word.startswith(("status", "flag")))
    return flags


def is_exported(columns: list[Column]) -> bool:
    """Whether these are the columns of iotcad's own export."""
    return [column.name for column in columns[: len(_EXPORTED)]] == _EXPORTED


def bad(column: Column, flag: Flag, cells: Sequence[str]) -> set[str]:
    """The cells that flag a reading as invalid. 0 does so only in a column that also has OPC's code for good."""
    opc = any(value in OPC_GOOD for value in column.values)
    qartod = _has_qartod_codes(column, flag.word)

    def is_bad(cell: str) -> bool:
        code = found.value if (found := number(cell)) else None
        if code is None:
            return has_failed(cell) if flag.of_values else is_invalid(flag.word, cell)
        if qartod or is_qartod(flag.word):
            return (qartod and code in QARTOD_BAD) or (opc and code in OPC_BAD)
        return is_invalid(flag.word, cell if flag.word.startswith("q") else code) or (opc and code in OPC_BAD)

    return set(filter(is_bad, set(cells)))


def machine_state(column: Column, flag: Flag) -> str | None:
    """A cell such as `Fault` that is not obeyed, because it need not be about the readings."""
    unclear = (cell for cell in column.sample if has_failed(cell) and not is_invalid(flag.word, cell))
    return None if flag.of_values else next(unclear, None)


def _subject_and_word(column: Column) -> tuple[tuple[str, ...], str] | None:
    name = " ".join(words.words(_COPY.sub("", column.name)))
    found = roles.QUALITY.fullmatch(name.replace(" ", "_")) or _FLAG.fullmatch(name) or _FLAG_FIRST.fullmatch(name)
    if not found:
        return None
    if not found["of"] and (first := _FLAG_FIRST.fullmatch(name)) and first["of"] not in words.FLAG_WORDS:
        found = first
    subject = tuple(word for word in words.words(found["of"] or "") if word != "trend")
    return subject, found["word"]


def _called(subject: tuple[str, ...], sensors: list[Column]) -> list[Column]:
    """The sensors of this name, or else the only one whose name begins so, as `temp_degC` does."""
    similar = [sensor for sensor in sensors if words.words(sensor.name)[: len(subject)] == subject]
    exact = [sensor for sensor in similar if words.words(sensor.name)[len(subject) :] in ((), ("value",))]
    with_unit = [sensor for sensor in similar if words.is_unit("".join(words.words(sensor.name)[len(subject) :]))]
    return exact or (with_unit if len(with_unit) == 1 else [])


def _has_qartod_codes(column: Column, word: str) -> bool:
    """A name such as `qc` says so. Under `flag` it takes a pass among the codes, and none but QARTOD's own."""
    codes = set(column.values)
    if is_qartod(word):
        return codes <= set(QARTOD_CODES)
    return word.startswith(("flag", "qf")) and codes <= {1, 2, 3, 4, 9} and not codes.isdisjoint({1, 2})


def _holds_flags(column: Column, word: str) -> bool:
    """A quality may also be that of the air or of a signal, and a number under `status` that of a machine."""
    if "valid" in word:
        return not column.numeric or set(column.values) <= {0, 1, 2}  # WinCC writes 2 when it stops
    if not column.numeric:
        return True
    if is_qartod(word) or word.startswith(("flag", "qf")):
        return column.integers
    coded = all(value in OPC_GOOD or value in OPC_BAD for value in column.values)
    return word.startswith("quality") and coded and OPC_GOOD[0] in column.values
