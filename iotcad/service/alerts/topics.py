"""What a node keeps on a broker: states, estimates, and Home Assistant's discovery of them."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from iotcad.detect.records import Estimate, Incident, Kind
from iotcad.ingest.units import same_unit
from iotcad.service.alerts.snapshot import SensorSummary, Snapshot
from iotcad.store.queries.sensor_states import SensorState
from iotcad.store.times import iso

KIND_NAMES = {Kind.EA: "Event", Kind.SDA: "Sensor fault", Kind.UNDETERMINED: "Undetermined"}
LISTED = 20  # verdicts and sensors in a state; Home Assistant does not record attributes over 16 kB

# Home Assistant shows a value in the home's units only if it has a class, whose units must be spelled as here.
_DEVICE_CLASSES = {
    "temperature": ("°C", "°F"),
    "atmospheric_pressure": ("hPa", "mbar", "inHg"),
    "pressure": ("Pa", "kPa", "bar", "psi", "mmHg"),
    "wind_speed": ("m/s", "km/h", "mph", "kn"),
    "distance": ("mm", "cm", "m", "km", "in", "ft"),
    "power": ("W", "kW"),
    "voltage": ("V", "mV"),
    "current": ("A", "mA"),
    "illuminance": ("lx",),
}
_BAND = ("value", "low", "high")
_PROBLEM = {  # Home Assistant shows OFF as "OK", and None as "Unknown"
    "device_class": "problem",
    "value_template": "{{ value_json.state if value_json.checked or value_json.state == 'ON' else None }}",
}
_SENSOR_STATE = {
    "device_class": "enum",
    "options": list(SensorState),
    "entity_category": "diagnostic",
    "value_template": "{{ value_json.sensor_state }}",
}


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

    def estimate(self, entity: str) -> str:
        return f"{self.base}/estimate/{entity}"

    def of(self, entity: str) -> list[str]:
        """Every topic that an entity can have."""
        return [self.state(entity), self.estimate(entity), *self._configs(entity, "", None)]

    def without_incidents(self, sensors: Sequence[str], summary: SensorSummary) -> dict[str, str]:
        """Each retained topic's payload while the route knows of no open incident."""
        topics = {}
        for kind in self.kinds:
            topics[self.state(kind.lower())] = _state(KIND_NAMES[kind], [], _of_kind(summary))
            topics |= self._config("binary_sensor", kind.lower(), "", KIND_NAMES[kind], _PROBLEM)
        for name in sensors:
            topics[self.state(slug(name))] = _state(name, [], _of_sensor(summary, name))
            topics[self.estimate(slug(name))] = _estimate(name, None)
            topics |= self._configs(slug(name), name, summary.units.get(name))
        return topics

    def retained(self, without_incidents: dict[str, str], snapshot: Snapshot) -> dict[str, str]:
        """The same with the snapshot's incidents and estimates."""
        by_kind: dict[Kind, list[Incident]] = defaultdict(list)
        by_sensor: dict[str, list[Incident]] = defaultdict(list)
        for incident in snapshot.incidents:
            by_kind[incident.kind].append(incident)
            for name in incident.sensors:
                by_sensor[name].append(incident)
        now = {self.estimate(slug(it.sensor)): _estimate(it.sensor, it) for it in snapshot.estimates}
        for kind, found in by_kind.items():
            now[self.state(kind.lower())] = _state(KIND_NAMES[kind], found, _of_kind(snapshot.summary))
        for name, found in by_sensor.items():
            now[self.state(slug(name))] = _state(name, found, _of_sensor(snapshot.summary, name))
        return {topic: now.get(topic, payload) for topic, payload in without_incidents.items()}

    def _configs(self, entity: str, name: str, unit: str | None) -> dict[str, str]:
        """A sensor's three entities in Home Assistant."""
        topic = self.estimate(entity)
        estimate = {"state_topic": topic, "json_attributes_topic": topic, "value_template": "{{ value_json.value }}"}
        estimate |= {"state_class": "measurement"} | (_unit_and_class(unit) if unit else {})
        return (
            self._config("binary_sensor", entity, "", name, _PROBLEM)
            | self._config("sensor", entity, "_state", f"{name} state", _SENSOR_STATE)
            | self._config("sensor", entity, "_estimate", f"{name} estimate", estimate)
        )

    def _config(self, platform: str, entity: str, suffix: str, name: str, keys: Mapping[str, object]) -> dict[str, str]:
        if not self.discovery:
            return {}
        node = slug(self.base)
        link = {"configuration_url": self.dashboard} if self.dashboard else {}
        config = {
            "name": name,
            "unique_id": f"{node}_{entity}{suffix}",
            "state_topic": self.state(entity),
            **({} if suffix else {"json_attributes_topic": self.state(entity)}),
            "availability_topic": self.status,
            "device": {"identifiers": [node], "name": f"iotcad {self.node}", "model": "iotcad"} | link,
            "origin": {"name": "iotcad"},
            **keys,
        }
        return {f"{self.discovery}/{platform}/{node}_{entity}{suffix}/config": json.dumps(config)}


def _unit_and_class(unit: str) -> dict[str, str]:
    """The keys that tell Home Assistant what a value in this unit is."""
    classes = {spelling: name for name, spellings in _DEVICE_CLASSES.items() for spelling in spellings}
    spelling = unit if unit in classes else next((known for known in classes if same_unit(unit, known)), None)
    if spelling is None:
        return {"unit_of_measurement": unit}
    return {"unit_of_measurement": spelling, "device_class": classes[spelling]}


def _of_kind(summary: SensorSummary) -> dict[str, object]:
    return {"checked": any(state.is_normal for state in summary.states.values())}


def _of_sensor(summary: SensorSummary, name: str) -> dict[str, object]:
    state = summary.states.get(name, SensorState.LEARNING)
    return {"checked": state.is_normal, "sensor_state": state}


def _state(name: str, incidents: Sequence[Incident], facts: dict[str, object]) -> str:
    newest = sorted(incidents, key=lambda incident: -incident.id)[:LISTED]
    state = {"state": "ON" if newest else "OFF", "name": name, "verdicts": [it.id for it in newest], **facts}
    if newest:
        it = newest[0]
        state |= {"kind": it.kind, "fault": it.fault, "sensors": it.sensors[:LISTED], "explanation": it.explanation}
    return json.dumps(state)


def _estimate(name: str, estimate: Estimate | None) -> str:
    if estimate is None:
        return json.dumps({"name": name, "value": None})
    band = {key: None if (it := getattr(estimate, key)) is None else float(f"{it:.6g}") for key in _BAND}
    return json.dumps({"name": name, **band, "time": iso(estimate.time)})
