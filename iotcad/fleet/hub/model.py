"""What a training gives the hub: the nodes' gates, the tolerance e, and the network."""

import io
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from iotcad.errors import IotcadError
from iotcad.fleet.hub import gcrl
from iotcad.fleet.hub.gate import Judge

FORMAT = 1
CHUNK = 64  # moments at a time, which bounds memory

_JUDGES = TypeAdapter(dict[str, Judge])


def node_of(sensor: str) -> str:
    """The hub calls each sensor NODE/SENSOR, since nodes may use the same names."""
    return sensor.partition("/")[0]


@dataclass(frozen=True)
class Model:
    judges: dict[str, Judge]  # by sensor, in the network's order
    classes: tuple[str, ...]  # the first is normal
    tolerance: int
    weights: gcrl.Weights
    report: dict[str, Any]

    @cached_property
    def gates(self) -> dict[str, dict[str, Judge]]:
        """Each node's judges, by its own names for its sensors."""
        found: dict[str, dict[str, Judge]] = {}
        for sensor, judge in self.judges.items():
            found.setdefault(node_of(sensor), {})[sensor.partition("/")[2]] = judge
        return found

    def chances(self, moments: np.ndarray) -> np.ndarray:
        """(moments, window, sensors) to (moments, classes)."""
        parts = (moments[at : at + CHUNK] for at in range(0, len(moments), CHUNK))
        return np.concatenate([gcrl.chances(self.weights, part) for part in parts])

    def to_files(self) -> dict[str, bytes]:
        facts = {"format": FORMAT, "classes": self.classes, "tolerance": self.tolerance, "report": self.report}
        weights = io.BytesIO()
        np.savez(weights, allow_pickle=False, **self.weights)
        return {
            "hub.json": json.dumps(facts).encode(),
            "gate.json": _JUDGES.dump_json(self.judges),
            "gcrl.npz": weights.getvalue(),
        }

    @classmethod
    def from_files(cls, files: dict[str, bytes]) -> Self:
        try:
            facts = json.loads(files["hub.json"])
            if facts["format"] > FORMAT:
                raise IotcadError(f"it is from a newer iotcad (format {facts['format']}; this one knows {FORMAT})")
            judges, weights = _JUDGES.validate_json(files["gate.json"]), dict(np.load(io.BytesIO(files["gcrl.npz"])))
            return cls(judges, tuple(facts["classes"]), facts["tolerance"], weights, facts["report"])
        except (KeyError, ValueError) as error:
            raise IotcadError("it is not a hub's model") from error
