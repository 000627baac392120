"""Stretches of a sensor's rows that incidents have marked. They are the tracker's only feedback to the stages."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from iotcad.detect.features.signals import Rows

FOREVER = 2**62  # the last row of a span that is open


class Mark(Enum):
    UNUSUAL = auto()  # an event
    UNTRUSTED = auto()  # an open fault: the sensor predicts no other
    BLANK = auto()  # a fault that has ended: its readings are unknown, so that the return is no second fault


class Span(NamedTuple):
    mark: Mark
    column: int
    first: int  # row numbers, both included
    last: int = FOREVER
    shift: float = 0.0  # an accepted offset, which is taken off the readings after the span


def as_of(spans: Iterable[Span], number: int) -> list[Span]:
    """The spans as they stood on that row, when the faults that ended later were still open."""
    return [
        span._replace(mark=Mark.UNTRUSTED) if span.mark is Mark.BLANK and span.last > number else span for span in spans
    ]


def first_difference(before: Iterable[Span], after: Iterable[Span]) -> int:
    """The first row on which two sets of spans stood differently. A span that has only ended differs from its end."""
    removed, added = set(before) - set(after), set(after) - set(before)
    starts: dict[tuple[bool, int, int], list[tuple[bool, int]]] = {}
    for span in removed | added:
        starts.setdefault((span.mark is Mark.UNUSUAL, span.column, span.first), []).append((span in added, span.last))
    rows = [
        min(last for _, last in ends) if len({is_added for is_added, _ in ends}) == 2 else first
        for (_, _, first), ends in starts.items()
    ]
    return min(rows, default=FOREVER)


def apply(spans: Iterable[Span], rows: Rows) -> tuple[Rows, np.ndarray]:
    """The rows with their blanks and shifts, and the (rows, sensors) cells that are untrusted."""
    values, untrusted = rows.values.copy(), np.zeros(rows.values.shape, bool)
    for span in spans:
        start, stop = max(span.first - rows.first, 0), max(span.last + 1 - rows.first, 0)
        if span.mark is Mark.UNTRUSTED:
            untrusted[start:stop, span.column] = True
        elif span.mark is Mark.BLANK:
            values[start:stop, span.column] = np.nan
            values[stop:, span.column] -= span.shift
    return Rows(rows.first, values, rows.fresh), untrusted
