"""Which live sensor an entity in Home Assistant's history is."""

import re
from collections import defaultdict
from collections.abc import Iterable

from slugify import slugify

_ENTITY = re.compile(r"(?:binary_)?sensor\.([a-z0-9_]+)")
_FIELDS = (  # as a source with `topics` names them; the groups make up the entity's id
    re.compile(r"[^/]+/(.+\..+)"),  # Zigbee2MQTT: BASE/DEVICE.PROPERTY
    re.compile(r"([^/]+)/(?:binary_)?sensor/([^/]+)/state"),  # ESPHome
    re.compile(r".+/(?:binary_)?sensor/([^/]+)/state"),  # Home Assistant's MQTT Statestream
    re.compile(r"(.+)"),  # the id itself
)


def is_entity(name: str) -> bool:
    return _ENTITY.fullmatch(name) is not None


def match(names: Iterable[str], sensors: Iterable[str]) -> dict[str, str]:
    """The sensor of each name that is an entity id, where each of the two fits no other."""
    fitting = defaultdict(set)
    for sensor in sensors:
        for found in filter(None, (pattern.fullmatch(sensor.partition(".")[2]) for pattern in _FIELDS)):
            fitting[slugify(" ".join(found.groups()), separator="_")].add(sensor)
    claims = defaultdict(list)
    for name in names:
        if (entity := _ENTITY.fullmatch(name)) and len(fitting[entity[1]]) == 1:
            claims[min(fitting[entity[1]])].append(name)
    return {claimants[0]: sensor for sensor, claimants in claims.items() if len(claimants) == 1}
