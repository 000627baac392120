"""Between pandas' objects and iotcad's own. pandas is imported only for a DataFrame."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from iotcad.config.sources import MAX_NAME
from iotcad.detect.records import Incident
from iotcad.errors import UsageError
from iotcad.service.transfer.export import VERDICT_COLUMNS
from iotcad.store.records.verdicts import Verdict
from iotcad.store.times import EARLIEST, LATEST
from iotcad.store.timeseries.readings import Batch

if TYPE_CHECKING:
    import pandas as pd

_TIMES = [name for name in VERDICT_COLUMNS if name.endswith("_at")]
_TYPES = {"id": "int64", "cluster": "Int64", "model": "Int64", "score": "float64", "confidence": "float64"}


def readings_of(frame: pd.DataFrame) -> Batch:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise UsageError(f"expected a DataFrame with a column for each sensor, not {type(frame).__name__}")
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise UsageError("the frame's index must hold times; try frame.set_index(pd.to_datetime(frame.pop('time')))")
    if frame.index.hasnans:
        raise UsageError(f"the frame's index has no time at position {frame.index.isna().argmax()}")
    names, values = _names(frame.columns), np.empty(frame.shape)
    for place, (name, column) in enumerate(frame.items()):
        try:
            if column.dtype.kind in "mMc":
                raise TypeError(f"its type is {column.dtype}")
            values[:, place] = column.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise UsageError(f"the column {name!r} does not hold numbers: {error}") from None
    return _batch(times_of(frame), names, values)


def times_of(frame: pd.DataFrame) -> np.ndarray:
    """Seconds since 1970, to the millisecond. They are rounded in UTC, where no hour comes twice."""
    index = frame.index if frame.index.tz is None else frame.index.tz_convert("UTC")
    return np.asarray(index.round("ms").as_unit("ms").asi8 / 1000)


def row_of(time: datetime | str, values: Any) -> Batch:
    try:
        when = time if isinstance(time, datetime) else datetime.fromisoformat(str(time))
        seconds = round((when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp(), 3)
    except ValueError:
        raise UsageError(f"{time!r} is not a time; give a datetime, or text such as 2026-03-01T14:30Z") from None
    if not hasattr(values, "items"):
        raise UsageError(f"expected a mapping from sensors' names to their values, not {type(values).__name__}")
    row = [_number(name, value) for name, value in values.items()]
    return _batch(np.array([seconds]), _names(values.keys()), np.array([row]))


def verdict_record(incident: Incident) -> dict[str, Any]:
    record = {name: str(cell) if isinstance(cell, str) else cell for name, cell in Verdict(incident).public().items()}
    times = {name: record[name] and datetime.fromisoformat(record[name]) for name in _TIMES}
    return record | times | {"votes": dict(incident.votes)}


def verdict_frame(incidents: Sequence[Incident]) -> pd.DataFrame:
    import pandas as pd

    frame = pd.DataFrame([verdict_record(incident) for incident in incidents], columns=list(VERDICT_COLUMNS))
    return frame.astype(_TYPES).assign(**{name: pd.to_datetime(frame[name], utc=True) for name in _TIMES})


def _number(name: object, value: Any) -> float:
    try:
        return math.nan if value is None or repr(value) == "<NA>" else float(value)
    except (TypeError, ValueError, OverflowError):
        raise UsageError(f"the value of {name!r} is not a number: {value!r:.60}") from None


def _names(labels: Iterable[object]) -> list[str]:
    """The levels of a MultiIndex are joined by dots."""
    names = [".".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]
    for name, count in Counter(names).items():
        if count > 1:
            raise UsageError(f"{count} columns are named {name!r}")
        if not (0 < len(name) <= MAX_NAME and name.isprintable()):
            raise UsageError(f"{name!r:.60}: a sensor's name has 1 to {MAX_NAME} printable characters")
    return names


def _batch(times: np.ndarray, names: list[str], values: np.ndarray) -> Batch:
    if ((times < EARLIEST) | (times >= LATEST)).any():
        raise UsageError("a time lies outside the years 1900 to 2200")
    return Batch.wide(times, names, values).sound()
