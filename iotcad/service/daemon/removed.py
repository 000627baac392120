"""The sensors that left the config while no engine ran, and the incidents that end with them."""

from collections.abc import Sequence

from iotcad.config import Config
from iotcad.detect.incidents.ending import ended_as
from iotcad.detect.records import Ending, Incident, Sensor
from iotcad.store.db.database import Db
from iotcad.store.records import node, verdicts


def sensors(db: Db, config: Config, watched: Sequence[Sensor]) -> set[str]:
    """The sensors of open incidents that the node will not watch.

    A daemon remembers the sensors that it has discovered. The log of a replay and a salvaged log hold no such memory,
    so there a sensor that a source may yet discover does not count as removed.
    """
    named = {name for incident in verdicts.open_incidents(db) for name in incident.sensors}
    unwatched = named - {sensor.name for sensor in watched}
    if node.cursors(db):
        return unwatched
    prefixes = tuple(f"{name}." for name, source in config.sources.items() if source.discovers)
    return {name for name in unwatched if not name.startswith(prefixes)}


def ended_incidents(db: Db, removed: set[str], now: float) -> list[Incident]:
    """The open incidents that have no other sensors, as they stand once they have ended."""
    return [
        ended_as(incident, Ending.REMOVED, now)
        for incident in verdicts.open_incidents(db)
        if removed.issuperset(incident.sensors)
    ]
