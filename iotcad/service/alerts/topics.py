"""What a node keeps on a broker: the state of each kind and each sensor, and Home Assistant's discovery of them."""

import hashlib
import json
import re
from collections import defaultdict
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

    def calm(self, sensors: Sequence[str]) -> dict[str, str]:
        """Each retained topic's payload while no incident is open."""
        entities = {kind.lower(): KIND_NAMES[kind] for kind in self.kinds} | {slug(name): name for name in sensors}
        return {
            topic: payload
            for entity, name in entities.items()
            for topic, payload in zip(self.of(entity), (_state(name, []), self._config(entity, name)), strict=False)
        }

    def retained(self, calm: dict[str, str], incidents: Sequence[Incident]) -> dict[str, str]:
        """The same with these incidents open."""
        troubled: dict[tuple[str, str], list[Incident]] = defaultdict(list)
        for incident in incidents:
            troubled[incident.kind.lower(), KIND_NAMES[incident.kind]].append(incident)
            for name in incident.sensors:
                troubled[slug(name), name].append(incident)
        states = {self.state(entity): _state(name, found) for (entity, name), found in troubled.items()}
        return {topic: states.get(topic, payload) for topic, payload in calm.items()}

    def _config(self, entity: str, name: str) -> str:
        node = slug(self.base)
        link = {"configuration_url": self.dashboard} if self.dashboard else {}
        config = {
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
        return json.dumps(config)


def _state(name: str, incidents: Sequence[Incident]) -> str:
    newest = sorted(incidents, key=lambda incident: -incident.id)[:LISTED]
    state: dict[str, object] = {"state": "ON" if newest else "OFF", "name": name, "verdicts": [it.id for it in newest]}
    if newest:
        it = newest[0]
        state |= {"kind": it.kind, "fault": it.fault, "sensors": it.sensors[:LISTED], "explanation": it.explanation}
    return json.dumps(state)
