"""All that training learns, and the files that hold it. Arrays and JSON only: loading a model runs no code."""

import io
import json
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import asdict, astuple, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from iotcad.context.layout import Cluster, Layout
from iotcad.detect.features.measures import MEASURES, Usual
from iotcad.detect.iforest.per_sensor import SensorForest
from iotcad.detect.incidents.finding_filter import FindingClassifier
from iotcad.detect.models import release1, release2
from iotcad.detect.models.forecast import Forecaster
from iotcad.detect.models.gaussian import Gaussians
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.statistics import SensorStatistics
from iotcad.detect.models.virtual import VirtualSensors
from iotcad.detect.models.windows import Scaling
from iotcad.detect.papers.cluster_test import ClusterTest, members
from iotcad.detect.records import Role
from iotcad.errors import IotcadError

FORMAT = 3
# Each array is stored as PART.NAME. A test holds the list of these names, which are the format.
_PARTS: dict[str, Callable[..., Any]] = {
    "scaling": Scaling,
    "statistics": SensorStatistics,
    "virtual": VirtualSensors,
    "gaussians": Gaussians,
    "usual": lambda **by_measure: {name: Usual(*by_measure[name]) for name in MEASURES},
}
_OPTIONAL_PARTS: dict[str, Callable[..., Any]] = {
    "textures": SensorForest,
    "judge": FindingClassifier.from_arrays,
    "paper_test": ClusterTest.from_arrays,
    "labelled_test": ClusterTest.from_arrays,
}
_FIELDS = {"judge": "finding_classifier", "textures": "sensor_forest"}  # stored names that differ from the fields'


class Broken(NamedTuple):
    """A sensor that was broken throughout the history. The model leaves it out."""

    since: float
    reading: float  # its median
    usual: float  # the median of the sensors like it
    absurd: bool  # it lies far from them; otherwise it never moved


@dataclass(frozen=True)
class Model:
    period: float
    forecaster: str
    until: float  # the time of the last row that it has learned from
    layout: Layout
    graph: bytes  # the network, for LiteRT
    weights: np.ndarray  # (groups, parameters)
    scaling: Scaling
    statistics: SensorStatistics
    virtual: VirtualSensors
    gaussians: Gaussians
    usual: Mapping[str, Usual]  # by the name of a measure
    report: dict[str, float]
    sensor_forest: SensorForest | None = None  # for the isolation forest check; stored as `textures`
    finding_classifier: FindingClassifier | None = None  # stored as `judge`
    paper_test: ClusterTest | None = None  # IoT-CAD's own, which takes the place of the default detector
    labelled_test: ClusterTest | None = None  # learned from a labelled recording; it runs beside the default detector
    note: str = ""  # for the operator: what was learned from labels, or why nothing was
    accepted_until: float = 0.0  # the time of the latest accepted offset that it has learned
    roles: Mapping[str, Role] = field(default_factory=dict)  # of the sensors that are not plain measurements
    directions: Mapping[str, float] = field(default_factory=dict)  # the mean direction of each angle
    broken: Mapping[str, Broken] = field(default_factory=dict)

    def role(self, name: str) -> Role:
        return self.roles.get(name, Role.MEASUREMENT)

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.layout.sensors

    def arrays(self) -> dict[str, np.ndarray]:
        parts = {part: vars(getattr(self, part)) for part in _PARTS if part != "usual"}
        parts["usual"] = {name: np.array(astuple(usual)) for name, usual in self.usual.items()}
        parts["textures"] = vars(self.sensor_forest) if self.sensor_forest else {}
        fitted = {"judge": self.finding_classifier, "paper_test": self.paper_test, "labelled_test": self.labelled_test}
        parts |= {part: it.arrays() for part, it in fitted.items() if it}
        own = {"distances": self.layout.distances, "fingerprints": self.layout.fingerprints, "weights": self.weights}
        return own | {f"{part}.{name}": array for part, arrays in parts.items() for name, array in arrays.items()}

    def is_finite(self) -> bool:
        return all(np.isfinite(array).all() for array in self.arrays().values())

    def to_files(self) -> dict[str, bytes]:
        facts = {name: getattr(self, name) for name in ("period", "forecaster", "until", "sensors", "report", "note")}
        facts |= {"accepted_until": self.accepted_until, "roles": self.roles, "directions": self.directions}
        facts["broken"] = {name: broken._asdict() for name, broken in self.broken.items()}
        facts |= {"format": FORMAT, "clusters": [asdict(cluster) for cluster in self.layout.clusters]}
        arrays = io.BytesIO()
        np.savez_compressed(arrays, allow_pickle=False, **self.arrays())
        return {
            "model.json": json.dumps(facts, indent=1).encode(),
            "arrays.npz": arrays.getvalue(),
            "network.tflite": self.graph,
        }

    @classmethod
    def from_files(cls, files: Mapping[str, bytes]) -> "Model":
        try:
            facts = json.loads(files["model.json"])
            if facts["format"] > FORMAT:
                raise IotcadError(
                    f"the model has format {facts['format']}, from a newer iotcad; this one reads {FORMAT}"
                )
            with np.load(io.BytesIO(files["arrays.npz"]), allow_pickle=False) as archive:
                model = _assemble(facts, dict(archive), files["network.tflite"])
            if not model.is_finite():
                raise ValueError("it holds numbers that are not finite")
            if any(usual.high.shape != (len(model.sensors),) for usual in model.usual.values()):
                raise ValueError("its measures do not match its sensors")
            if test := model.paper_test or model.labelled_test:
                test.scores(test.centre, members(model.layout))
            Forecaster(model.graph, model.weights, Groups(model.layout))
        except (KeyError, TypeError, ValueError, IndexError, RuntimeError, EOFError, zipfile.BadZipFile) as error:
            raise IotcadError(f"the model is damaged: {error}") from error
        return model


def _assemble(facts: dict[str, Any], arrays: dict[str, np.ndarray], graph: bytes) -> Model:
    clusters = tuple(Cluster(**cluster | {"sensors": tuple(cluster["sensors"])}) for cluster in facts["clusters"])
    layout, parts = Layout(tuple(facts["sensors"]), clusters, arrays["distances"], arrays["fingerprints"]), {}
    arrays = release1.convert(arrays, Groups(layout)) if facts["format"] == 1 else arrays
    arrays = release2.convert(arrays, facts["report"].get("rows", 0)) if facts["format"] <= 2 else arrays
    for part, make in (_PARTS | _OPTIONAL_PARTS).items():
        fields = {name.split(".")[1]: array for name, array in arrays.items() if name.startswith(f"{part}.")}
        if fields or part in _PARTS:
            parts[_FIELDS.get(part, part)] = make(**fields)
    return Model(
        **{name: facts[name] for name in ("period", "forecaster", "until", "report")},
        layout=layout,
        graph=graph,
        weights=arrays["weights"],
        note=facts.get("note", ""),
        accepted_until=facts.get("accepted_until", 0.0),
        roles={name: Role(role) for name, role in facts.get("roles", {}).items()},
        directions=facts.get("directions", {}),
        broken={name: Broken(**broken) for name, broken in facts.get("broken", {}).items()},
        **parts,
    )
