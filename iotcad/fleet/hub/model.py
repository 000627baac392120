"""What a training gives the hub: the nodes' gates, the tolerance e, and the network."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from iotcad.errors import IotcadError
from iotcad.fleet.hub import gcrl
from iotcad.fleet.hub.gate import SensorGate

FORMAT = 1
CHUNK = 64  # moments at a time, which bounds memory

_GATES = TypeAdapter(dict[str, SensorGate])


def node_of(sensor: str) -> str:
    """The hub calls each sensor NODE/SENSOR, since nodes may use the same names."""
    return sensor.partition("/")[0]


@dataclass(frozen=True)
class HubModel:
    gates: dict[str, SensorGate]  # by sensor, in the network's order
    classes: tuple[str, ...]  # the first is normal
    tolerance: int
    weights: gcrl.Weights
    report: dict[str, Any]

    @cached_property
    def node_gates(self) -> dict[str, dict[str, SensorGate]]:
        """Each node's gates, by its own names for its sensors."""
        found: dict[str, dict[str, SensorGate]] = {}
        for sensor, sensor_gate in self.gates.items():
            found.setdefault(node_of(sensor), {})[sensor.partition("/")[2]] = sensor_gate
        return found

    def probabilities(self, moments: np.ndarray) -> np.ndarray:
        """(moments, window, sensors) to (moments, classes)."""
        parts = (moments[at : at + CHUNK] for at in range(0, len(moments), CHUNK))
        return np.concatenate([gcrl.probabilities(self.weights, part) for part in parts])

    def to_files(self) -> dict[str, bytes]:
        facts = {"format": FORMAT, "classes": self.classes, "tolerance": self.tolerance, "report": self.report}
        weights = io.BytesIO()
        np.savez(weights, allow_pickle=False, **self.weights)
        return {
            "hub.json": json.dumps(facts).encode(),
            "gate.json": _GATES.dump_json(self.gates),
            "gcrl.npz": weights.getvalue(),
        }

    @classmethod
    def from_files(cls, files: Mapping[str, bytes]) -> Self:
        try:
            facts = json.loads(files["hub.json"])
            if facts["format"] > FORMAT:
                raise IotcadError(f"it is from a newer iotcad (format {facts['format']}; this one knows {FORMAT})")
            gates, weights = _GATES.validate_json(files["gate.json"]), dict(np.load(io.BytesIO(files["gcrl.npz"])))
            return cls(gates, tuple(facts["classes"]), facts["tolerance"], weights, facts["report"])
        except (KeyError, ValueError) as error:
            raise IotcadError("it is not a hub's model") from error
