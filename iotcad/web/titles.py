"""The title of a verdict. It leads with the verdict's first sensor, which its sentence and its plot are about."""

from collections.abc import Mapping

from iotcad.detect.records import Incident, Kind
from iotcad.store.db.database import Db
from iotcad.store.records import node
from iotcad.text import listed

NAMED = 2  # quantities or places in a title; the rest are counted


def locations(db: Db) -> dict[str, str]:
    """The location of each sensor that has one."""
    return {sensor.name: sensor.location for sensor in node.sensors(db, everyone=True) if sensor.location}


def of(incident: Incident, locations: Mapping[str, str]) -> str:
    """An event of several sensors is titled by quantity and place, as `co2 and temperature in room104`.

    In a name such as `room104.co2`, the last part is the quantity, and the rest stands in for a missing location.
    """
    names = incident.sensors
    if incident.kind is not Kind.EA or len(names) < 2:
        return listed(names, 1) or "no sensor"
    quantities = _joined([name.rpartition(".")[2] or name for name in names], "other quantities")
    places = _joined([locations.get(name) or name.rpartition(".")[0] for name in names], "other places")
    if not places:
        return quantities
    return f"{quantities} {'in' if names[0] in locations else 'at'} {places}"


def _joined(words: list[str], others: str) -> str:
    distinct = list(dict.fromkeys(filter(None, words)))
    if len(distinct) > NAMED + 1:
        return f"{', '.join(distinct[:NAMED])} and {len(distinct) - NAMED} {others}"
    return " and ".join(filter(None, [", ".join(distinct[:-1]), *distinct[-1:]]))
