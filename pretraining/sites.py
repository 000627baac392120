"""The recordings that the classifier learns from, and the models that a node would train on them."""

import json
import pickle
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from iotcad.context.association import associate
from iotcad.context.layout import Layout
from iotcad.detect.groups import Groups
from iotcad.detect.model import Model
from iotcad.detect.records import History, Sensor
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read
from iotcad.train import describe, pipeline
from iotcad.train.settings import TrainingSettings

NO_DERIVATIVES = "-ND"  # in the name of a licence that forbids shipping what was learned from the data
DOUBTFUL_ROWS = 16, 100  # before and after a stretch that seems faulty, nothing is learned from the sensor


@dataclass(frozen=True)
class Site:
    name: str
    history: History
    period: float
    first_test_row: int  # the networks are trained on the rows before this
    doubtful: np.ndarray  # (rows, sensors), bool: the recording itself seems faulty
    measured: np.ndarray  # (sensors,), bool: not a setpoint, command, state, counter or angle

    @classmethod
    def load(cls, path: Path) -> Self:
        """From NAME.json beside NAME.csv.gz, or from a folder with facts.json, readings.csv.gz and labels.csv.

        The JSON has `train_until`, and may have `period`, `roles` and `suspect`. Faults in the labels count as suspect.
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
        measured = ~np.isin(history.sensors, list(facts.get("roles", {})))
        return cls(path.stem, history, period, row(facts["train_until"]), doubtful, measured)


@dataclass(frozen=True)
class Networks:
    """A site's trained networks. Other models of the site borrow them, as training them takes longest."""

    layout: Layout
    graph: bytes
    weights: np.ndarray

    @classmethod
    def of(cls, name: str, history: History, period: float, cache: Path) -> "Networks":
        path = cache / f"{name}.networks"
        if not path.exists():
            model = pipeline.train(history, [], TrainingSettings(period))
            cache.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps((model.layout, model.graph, model.weights)))
        return cls(*pickle.loads(path.read_bytes()))

    def model(self, history: History, sensors: list[Sensor], period: float) -> Model:
        """A model of this history, which may have other rows and fewer sensors, with all but the networks made anew."""
        cleaned = pipeline.clean(pipeline.usable(history, sensors), sensors)
        layout = self._restricted(cleaned.history)
        groups, own = Groups(layout), Groups(self.layout)
        group_of = dict(zip(self.layout.sensors, own.slot // own.sensor.shape[1], strict=True))
        weights = self.weights[[group_of.get(layout.sensors[members[0]], 0) for members in groups.members]]
        scaling = describe.scaling(cleaned.history, cleaned.similar.alike, groups)
        return pipeline.calibrated(cleaned, TrainingSettings(period), layout, self.graph, weights, scaling)

    def _restricted(self, history: History) -> Layout:
        """The site's clusters, with only the sensors of this history."""
        if not set(history.sensors) <= set(self.layout.sensors):
            return associate(history.sensors, history.values)
        kept = [tuple(name for name in cluster.sensors if name in history.sensors) for cluster in self.layout.clusters]
        clusters = [
            replace(self.layout.clusters[0], id=at, sensors=names) for at, names in enumerate(filter(None, kept))
        ]
        return replace(self.layout, sensors=history.sensors, clusters=tuple(clusters))


def may_be_learned(path: Path) -> bool:
    return NO_DERIVATIVES not in _facts(path).get("licence", "")


def _facts(path: Path) -> dict[str, Any]:
    return dict(json.loads((path / "facts.json" if path.is_dir() else path).read_text()))


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
