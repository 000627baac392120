"""Which live sensor an entity in Home Assistant's history is."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from slugify import slugify

_ENTITY = re.compile(r"(?:binary_)?sensor\.([a-z0-9_]+)")
_FIELDS = (  # as a source with `topics` names them; the groups make up the entity's id
    re.compile(r"[^/]+/(.+\..+)"),  # Zigbee2MQTT: BASE/DEVICE.PROPERTY
    re.compile(r"([^/]+)/(?:binary_)?sensor/([^/]+)/state"),  # ESPHome
    re.compile(r".+/(?:binary_)?sensor/([^/]+)/state"),  # Home Assistant's MQTT Statestream
    re.compile(r"binary_sensor\.(.+)"),  # as discovery names a state
    re.compile(r"(.+)"),  # the id itself
)


def is_entity(name: str) -> bool:
    return _ENTITY.fullmatch(name) is not None


def match(names: Iterable[str], sensors: Iterable[str], areas: Mapping[str, str] | None = None) -> dict[str, str]:
    """The sensor of each name that is an entity id, where each of the two fits no other.

    Home Assistant puts the area before a new entity's id. `areas` has those of the sensors.
    """
    names, sensors = list(names), list(sensors)
    plain = _match(names, dict.fromkeys(sensors, ""))
    placed = {
        sensor: area for sensor in sensors if (area := (areas or {}).get(sensor)) and sensor not in plain.values()
    }
    return plain | _match([name for name in names if name not in plain], placed)


def similar(names: Iterable[str], sensors: Iterable[str]) -> dict[str, str]:
    """For each entity id that ends as exactly one sensor is called, that sensor. An area may stand before it."""
    ids = {f"_{slugify(sensor.partition('.')[2], separator='_')}": sensor for sensor in sensors}
    found = {name: [ids[end] for end in ids if name.endswith(end)] for name in filter(is_entity, names)}
    return {name: fitting[0] for name, fitting in found.items() if len(fitting) == 1}


def _match(names: Iterable[str], sensors: Mapping[str, str]) -> dict[str, str]:
    """`sensors` has what stands before each one's id."""
    fitting = defaultdict(set)
    for sensor, before in sensors.items():
        for found in filter(None, (pattern.fullmatch(sensor.partition(".")[2]) for pattern in _FIELDS)):
            fitting[slugify(" ".join([before, *found.groups()]), separator="_")].add(sensor)
    claims = defaultdict(list)
    for name in names:
        if (entity := _ENTITY.fullmatch(name)) and len(fitting[entity[1]]) == 1:
            claims[min(fitting[entity[1]])].append(name)
    return {claimants[0]: sensor for sensor, claimants in claims.items() if len(claimants) == 1}
