"""Which incidents a route has asked for: by kind, sensor, location and confidence."""

from collections.abc import Iterable, Mapping, Set

from iotcad.config.alerts import RouteConfig
from iotcad.detect.records import Incident
from iotcad.text import wildcards


def chosen_sensors(route: RouteConfig, names: Iterable[str], locations: Mapping[str, str | None]) -> list[str]:
    """The sensors that match both the route's `sensors` and its `locations`."""
    chosen = list(names)
    if route.sensors:
        chosen = list(filter(wildcards(route.sensors).match, chosen))
    if route.locations:
        pattern = wildcards(route.locations)
        chosen = [name for name in chosen if locations.get(name) and pattern.match(str(locations[name]))]
    return chosen


def wants(route: RouteConfig, incident: Incident, locations: Mapping[str, str | None], muted: Set[str]) -> bool:
    """Whether the incident is of the route's kinds, is sure enough, and names a chosen sensor that is not muted."""
    if incident.kind not in route.kinds:
        return False
    if incident.confidence is not None and incident.confidence < route.min_confidence:
        return False
    return any(name not in muted for name in chosen_sensors(route, incident.sensors, locations))
