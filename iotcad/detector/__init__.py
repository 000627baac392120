"""The Python API. A detector is a replay in a temporary state folder."""

from __future__ import annotations

import json
import logging
import weakref
from collections.abc import Mapping
from contextlib import closing
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from iotcad.detector import cleaning, frames
from iotcad.detector.session import Session, configured
from iotcad.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Detector"]

logging.getLogger("iotcad").addHandler(logging.NullHandler())  # a library prints nothing unless logging is set up


class Detector:
    """Learns which sensors witness the same things, and then tells real events (EA) from faulty sensors (SDA).

    It gives the verdicts of `iotcad replay`. The arguments are the config's keys of the same names. Left out, the
    period is inferred from the history. A time without a zone is in UTC. Every refusal is an `IotcadError`.

    >>> import numpy as np, pandas as pd
    >>> random = np.random.default_rng(0)
    >>> room = 20 + np.sin(np.arange(1000) / 30) + 0.3 * np.sin(np.arange(1000) / 7)
    >>> times = pd.date_range("2026-03-01", periods=1000, freq="min")
    >>> readings = pd.DataFrame({name: random.normal(room, 0.02) for name in "abcd"}, times)
    >>> readings.loc["2026-03-01 15:00":, "b"] += 5
    >>> verdicts = Detector().fit(readings[:800]).detect(readings[800:])
    >>> verdicts[["kind", "sensors"]]
      kind sensors
    0  SDA     [b]
    """

    def __init__(
        self,
        *,
        period: str | float | timedelta | None = None,
        sensitivity: float | None = None,
        new_normal_after: str | float | timedelta | None = None,
        sensors: Mapping[str, Mapping[str, Any]] | None = None,
        model: Mapping[str, Any] | None = None,
        training: Mapping[str, Any] | None = None,
    ) -> None:
        given = {"period": period, "sensitivity": sensitivity, "new_normal_after": new_normal_after}
        sections = {"sensors": sensors, "model": model, "training": training}
        chosen = {key: value for key, value in (given | sections).items() if value is not None}
        self._settings = json.loads(json.dumps(chosen, default=_plain))
        configured(self._settings)
        self._session: Session | None = None

    def fit(self, history: pd.DataFrame) -> Self:
        """Trains on a frame with a time index and a column for each sensor, and forgets any earlier fit.

        NaN is no reading. It takes at least 300 rows.
        """
        self._keep(Session.fit(frames.readings_of(history), self._settings))
        return self

    def detect(self, later: pd.DataFrame) -> pd.DataFrame:
        """Scores readings that come after all that `fit` and `update` have seen. The detector does not change.

        Returns a row for each incident that is open at some time in them, with the columns of the `verdicts` view.
        """
        readings = frames.readings_of(later)
        with closing(self._fitted().copy()) as trial:
            before = trial.open_incidents()
            incidents = {incident.id: incident for incident in (*before, *trial.play(readings))}
        return frames.verdict_frame([incidents[number] for number in sorted(incidents)])

    def update(self, time: datetime | str, values: Mapping[str, float | None] | pd.Series) -> list[dict[str, Any]]:
        """Scores one more row, and moves on to it. Returns the verdicts that opened, changed or ended on it.

        It takes a call for each period at most, and waits for any retraining that falls due.
        """
        session = self._fitted()
        incidents = session.play(frames.row_of(time, values), whole_rows=True)
        return [frames.verdict_record(incident) for incident in incidents]

    def clean(
        self, record: pd.DataFrame, maintenance: pd.DataFrame | str | PathLike[str] | None = None
    ) -> cleaning.Cleaned:
        """Flags every reading of a whole record in hindsight, and corrects the faults, as `iotcad clean` does.

        It needs no `fit`, and the detector does not change. `maintenance` is a maintenance log, or its CSV file.
        """
        return cleaning.clean(record, configured(self._settings), maintenance)

    def save(self, folder: str | PathLike[str]) -> None:
        """Writes a state folder, with the readings, verdicts and models so far. It must be new or empty."""
        self._fitted().save(Path(folder))

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """From `save`, or from the state folder of a replay or a daemon. The folder is only read."""
        session = Session.load(Path(folder))
        detector = cls(**session.settings)
        detector._keep(session)
        return detector

    def _keep(self, session: Session) -> None:
        if self._session:
            self._session.close()
        self._session = session
        weakref.finalize(self, session.close)

    def _fitted(self) -> Session:
        if self._session is None:
            raise UsageError("the detector has no model; call fit first, or get one from Detector.load")
        return self._session


def _plain(value: object) -> object:
    """A setting as JSON holds it."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)
