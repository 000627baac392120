"""`iotcad clean` on a DataFrame."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from iotcad.config import Config
from iotcad.detector import frames
from iotcad.detector.session import recording_of
from iotcad.errors import IotcadError, UsageError
from iotcad.service.transfer.cleaned import Cleaner, unchecked
from iotcad.store.db import database
from iotcad.store.queries.quality import Flag
from iotcad.store.records import coverage, health, verdicts

if TYPE_CHECKING:
    import pandas as pd

NO_READING = 9  # QARTOD's flag
FLAG_COLOURS = {Flag.SUSPECT: "#d9a400", Flag.FAIL: "#d1402f"}


@dataclass(frozen=True, repr=False)
class Cleaned:
    """What `Detector.clean` returns. The first three frames have the index and the columns that it was given."""

    readings: pd.DataFrame
    flags: pd.DataFrame  # QARTOD's: 1 pass, 2 not evaluated, 3 suspect, 4 fail, 9 no reading
    values: pd.DataFrame  # the cleaned ones
    changes: pd.DataFrame  # a row for each changed value, with its method, its uncertainty and its verdict
    verdicts: pd.DataFrame
    coverage: pd.DataFrame
    health: pd.DataFrame

    def plot(self, sensor: Any, ax: Any = None) -> Any:
        """Draws one sensor's readings beside its cleaned values, and returns Matplotlib's axes."""
        if sensor not in self.readings:
            raise UsageError(f"there is no sensor {sensor!r:.60}")
        try:
            from matplotlib import pyplot
        except ImportError:
            raise IotcadError("a plot needs Matplotlib: pip install matplotlib") from None
        ax = ax or pyplot.subplots(figsize=(10, 3.5), layout="constrained")[1]
        known = self.readings[sensor].notna().to_numpy()
        raw, flags, values = (frame[sensor][known].sort_index() for frame in (self.readings, self.flags, self.values))
        ax.plot(raw, color="#b4b9c0", linewidth=0.8, label="raw")
        for flag, colour in FLAG_COLOURS.items():
            if (flags == flag).any():
                ax.plot(raw[flags == flag], ".", color=colour, markersize=2, label=flag.name.lower())
        ax.plot(values, color="#1f66c1", linewidth=0.8, label="cleaned")
        if (reach := values.max() - values.min()) > 0:  # an error code would flatten all else
            near = raw[raw.between(values.min() - 2 * reach, values.max() + 2 * reach)]
            ax.set_ylim(min(values.min(), near.min()) - reach / 20, max(values.max(), near.max()) + reach / 20)
        ax.set_title(str(sensor), loc="left", parse_math=False)
        ax.legend(ncols=4, frameon=False, markerscale=4, loc="lower right", bbox_to_anchor=(1, 1))
        return ax

    def __repr__(self) -> str:
        return f"<Cleaned: {len(self.changes):,} values changed, {len(self.verdicts):,} verdicts>"


def clean(frame: pd.DataFrame, config: Config, maintenance: pd.DataFrame | str | PathLike[str] | None) -> Cleaned:
    import pandas as pd

    from iotcad.service.clean import clean

    batch = frames.readings_of(frame)
    if not len(batch):
        raise UsageError("the frame holds no readings")
    with tempfile.TemporaryDirectory(prefix="iotcad-detector-") as scratch, recording_of(batch) as recording:
        state = Path(scratch) / "state"
        clean(recording, state, config, {}, _log_file(maintenance, Path(scratch)))
        with database.read(state) as db:
            readings = pd.DataFrame(frame.to_numpy(float, na_value=np.nan), frame.index, frame.columns)
            found = _checked(Cleaner(db), readings, recording.names)
            incidents = [verdict.incident for verdict in reversed(verdicts.find(db))]
            covered, assessed = coverage.advised(db), health.public(db, health.current(db))
    rows, columns = np.nonzero(found["verdict"])
    changes = {"time": frame.index[rows], "sensor": np.array(recording.names)[columns]}
    changes |= {"value": readings.to_numpy()[rows, columns], "cleaned": found["value"][rows, columns]}
    changes |= {name: found[name][rows, columns] for name in ("method", "uncertainty", "verdict")}
    flags, values = (pd.DataFrame(found[name], frame.index, frame.columns) for name in ("flag", "value"))
    tables = pd.DataFrame(changes), frames.verdict_frame(incidents), pd.DataFrame(covered), pd.DataFrame(assessed)
    return Cleaned(readings, flags, values, *tables)


def _checked(cleaner: Cleaner, readings: pd.DataFrame, names: tuple[str, ...]) -> np.ndarray:
    """(rows, sensors), of the type CHECKED."""
    times, table = frames.times_of(readings), readings.to_numpy()
    found, order = unchecked(table.ravel()).reshape(table.shape), np.argsort(times, kind="stable")
    found["flag"] = NO_READING
    for column, name in enumerate(names):
        if len(rows := order[np.isfinite(table[order, column])]):
            found[rows, column] = cleaner.check(name, times[rows], table[rows, column])
    return found


def _log_file(maintenance: pd.DataFrame | str | PathLike[str] | None, scratch: Path) -> Path | None:
    import pandas as pd

    if isinstance(maintenance, pd.DataFrame):
        maintenance.to_csv(scratch / "maintenance", index=any(maintenance.index.names))
        return scratch / "maintenance" if len(maintenance) else None
    if maintenance is not None and not (isinstance(maintenance, str | PathLike) and Path(maintenance).is_file()):
        raise UsageError(f"maintenance: expected a DataFrame or the path of a CSV file, not {maintenance!r:.60}")
    return Path(maintenance) if maintenance else None
