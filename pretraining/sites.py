"""The recordings that the classifier learns from."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from iotcad.detect.records import History, Role
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read

NO_DERIVATIVES = "-ND"  # in the name of a licence that forbids shipping what was learned from the data
DOUBTFUL_ROWS = 16, 100  # before and after a stretch that seems faulty, nothing is learned from the sensor


@dataclass(frozen=True)
class Site:
    name: str
    history: History
    period: float
    doubtful: np.ndarray  # (rows, sensors), bool: the recording itself seems faulty
    roles: dict[str, Role]  # of the sensors that are not measurements

    @classmethod
    def load(cls, path: Path) -> Self:
        """From NAME.json beside NAME.csv.gz, or from a folder with facts.json, readings.csv.gz and labels.csv.

        The JSON may have `period`, `roles` and `suspect`. Faults in the labels count as suspect.
        """
        facts = _facts(path)
        with read([path / "readings.csv.gz" if path.is_dir() else path.with_suffix(".csv.gz")], Options()) as recording:
            period = pd.Timedelta(facts["period"]).total_seconds() if "period" in facts else recording.period()
            history = recording.history(period)
        suspect = facts.get("suspect", [])
        if path.is_dir():
            labels = pd.read_csv(path / "labels.csv").query("kind == 'SDA'")
            suspect = labels.assign(columns=labels.sensors.str.split("|")).to_dict("records")

        def row(time: str) -> int:
            return int(np.searchsorted(history.times, pd.Timestamp(time).timestamp()))

        doubtful = np.zeros(history.values.shape, bool)
        for stretch in suspect:
            rows = slice(max(row(stretch["start"]) - DOUBTFUL_ROWS[0], 0), row(stretch["end"]) + DOUBTFUL_ROWS[1])
            doubtful[rows, np.isin(history.sensors, stretch["columns"])] = True
        roles = {name: Role(role) for name, role in facts.get("roles", {}).items()}
        return cls(path.stem, history, period, doubtful, roles)


def may_be_learned(path: Path) -> bool:
    return NO_DERIVATIVES not in _facts(path).get("licence", "")


def _facts(path: Path) -> dict[str, Any]:
    return dict(json.loads((path / "facts.json" if path.is_dir() else path).read_text()))


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
