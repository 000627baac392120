"""Cells to numbers: either decimal mark, grouped thousands, switches, and units after the number."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from iotcad.ingest.files.words import is_unit

MISSING = frozenset(
    {"", "n/a", "#n/a", "na", "n.a.", "nan", "-nan", "nat", "null", "none", "nil", "\\n", "?", "no data", "missing"}
    | {"unknown", "unavailable", "undefined"}
)
_ON = "on true yes open detected wet active occupied wahr vrai verdadero vero waar ein ja oui"
_OFF = "off false no closed clear dry inactive unoccupied falsch faux falso onwaar aus nein non"
SWITCH = {word: value for words, value in ((_ON, 1.0), (_OFF, 0.0)) for word in words.split()}
LONGEST = 100  # characters in a number


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d*"
    return re.compile(rf"(?:([+-]) *)?({whole})(?:[{mark}](\d*))?(e[+-]?\d+)?\s*([^\d\s.,:+-].*)?", re.IGNORECASE)


def _proof(mark: str, group: str) -> re.Pattern[str]:
    not_a_group = rf"[{mark}](?:(?:\d{{1,2}}|\d{{4,}})(?![\d.,])|\d+[eE]|(?<=\d{{4}}.)\d|(?<![\d.,]0.)(?<=0.)\d)"
    return re.compile(rf"{not_a_group}|[{group}]\d{{3}}[.,]\d")


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
PROOF = {".": _proof(".", ","), ",": _proof(",", ".")}  # finds what can only be read with this decimal mark


class Number(NamedTuple):
    value: float  # NaN if the cell says that there is none
    unit: str | None = None


class Numbers(NamedTuple):
    values: np.ndarray  # (cells,); NaN where there is none
    unreadable: list[int]  # the positions of cells that hold something else
    units: list[str | None] | None  # per cell, if any cell has one


@lru_cache(1 << 14)
def number(cell: str, mark: str = ".") -> Number | None:
    """None if the cell is not a number. One that cannot be read with this decimal mark is tried with the other."""
    text = cell.strip()
    if text.lower() in MISSING or not text.strip("-–—.,_* "):
        return Number(math.nan)
    if len(text) > LONGEST:
        return None
    if text.lower() in SWITCH:
        return Number(SWITCH[text.lower()])
    if not text.isascii():
        text = "".join(c if c in "²³µº" else unicodedata.normalize("NFKC", c) for c in text)
        text = text.replace("−", "-").replace("–", "-")
    text = text.removeprefix("'").removeprefix("=").strip('"')  # how spreadsheets are told to leave a cell alone
    if text.endswith("-") and text[0].isdecimal():  # as scales and SAP write a sign
        text = f"-{text[:-1]}"
    found = _GRAMMAR[mark].fullmatch(text) or _GRAMMAR["," if mark == "." else "."].fullmatch(text)
    if not found:
        return None
    sign, whole, fraction, exponent, unit = found.groups()
    if not (whole or fraction) or (unit and not is_unit(unit)):
        return None
    value = float(f"{sign or ''}{''.join(filter(str.isdecimal, whole))}.{fraction or 0}{exponent or ''}")
    return Number(value, unit) if math.isfinite(value) else None


def numbers(cells: Sequence[str], mark: str = ".") -> Numbers:
    values = _plain(cells, mark)
    if values is not None:
        return Numbers(values, [], None)
    known = {cell: number(cell, mark) for cell in set(cells)}
    value_of = {cell: found.value if found else math.nan for cell, found in known.items()}
    unit_of = {cell: found.unit for cell, found in known.items() if found and found.unit}
    return Numbers(
        np.fromiter(map(value_of.__getitem__, cells), float, len(cells)),
        [place for place, cell in enumerate(cells) if known[cell] is None] if None in known.values() else [],
        list(map(unit_of.get, cells)) if unit_of else None,
    )


def are_words(cells: Sequence[str], values: np.ndarray) -> np.ndarray:
    """(cells,): whether each is the word for a switch's position. `values` are the numbers that they stand for."""
    found = np.zeros(len(cells), bool)
    rows = np.flatnonzero((values == 0) | (values == 1))
    found[rows] = [cells[row].strip().lower() in SWITCH for row in rows.tolist()]
    return found


def _plain(cells: Sequence[str], mark: str) -> np.ndarray | None:
    """The quick way, for columns of nothing but bare numbers and blanks."""
    text = "\0".join(cells)
    if "_" in text or ("." if mark == "," else ",") in text:
        return None
    if mark == ",":
        cells = text.replace(",", ".").split("\0")
    try:
        values = np.array([float(cell) if cell else math.nan for cell in cells], float)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values
