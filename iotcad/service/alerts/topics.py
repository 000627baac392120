"""What a node keeps on a broker: the state of each kind and each sensor, and Home Assistant's discovery of them."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass

from iotcad.detect.records import Incident, Kind

KIND_NAMES = {Kind.EA: "Event", Kind.SDA: "Sensor fault", Kind.UNDETERMINED: "Undetermined"}
LISTED = 20  # verdicts and sensors in a state; Home Assistant does not record attributes over 16 kB


def slug(text: str) -> str:
    """Fit for a topic and for Home Assistant's ids. The hash keeps `a.b` and `a_b` apart."""
    readable = re.sub("[^a-z0-9]+", "_", text.lower()).strip("_")[:48]
    return f"{readable}_{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


@dataclass(frozen=True)
class Topics:
    base: str
    node: str
    discovery: str | None  # Home Assistant's prefix
    dashboard: str | None
    kinds: Sequence[Kind]

    @property
    def status(self) -> str:
        return f"{self.base}/status"

    @property
    def alerts(self) -> str:
        return f"{self.base}/alerts"

    def state(self, entity: str) -> str:
        return f"{self.base}/state/{entity}"

    def of(self, entity: str) -> list[str]:
        """Every topic that an entity has."""
        config = f"{self.discovery}/binary_sensor/{slug(self.base)}_{entity}/config"
        return [self.state(entity), *([config] if self.discovery else [])]

    def retained(self, sensors: Sequence[str], incidents: Sequence[Incident]) -> dict[str, str]:
        """Each topic's payload, given the open incidents."""
        involving: dict[str, list[Incident]] = {name: [] for name in sensors}
        for incident in incidents:
            for name in incident.sensors:
                involving.get(name, []).append(incident)
        entities = {
            kind.lower(): (KIND_NAMES[kind], [it for it in incidents if it.kind == kind]) for kind in self.kinds
        }
        entities |= {slug(name): (name, found) for name, found in involving.items()}
        return {
            topic: json.dumps(payload)
            for entity, (name, found) in entities.items()
            for topic, payload in zip(self.of(entity), (_state(name, found), self._config(entity, name)), strict=False)
        }

    def _config(self, entity: str, name: str) -> dict[str, object]:
        node = slug(self.base)
        link = {"configuration_url": self.dashboard} if self.dashboard else {}
        return {
            "name": name,
            "unique_id": f"{node}_{entity}",
            "device_class": "problem",
            "state_topic": self.state(entity),
            "value_template": "{{ value_json.state }}",
            "json_attributes_topic": self.state(entity),
            "availability_topic": self.status,
            "device": {"identifiers": [node], "name": f"iotcad {self.node}", "model": "iotcad"} | link,
            "origin": {"name": "iotcad"},
        }


def _state(name: str, incidents: Sequence[Incident]) -> dict[str, object]:
    newest = sorted(incidents, key=lambda incident: -incident.id)[:LISTED]
    state = {"state": "ON" if newest else "OFF", "name": name, "verdicts": [incident.id for incident in newest]}
    if not newest:
        return dict(state)
    it = newest[0]
    return state | {"kind": it.kind, "fault": it.fault, "sensors": it.sensors[:LISTED], "explanation": it.explanation}
