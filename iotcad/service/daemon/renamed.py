"""The names of renamed sensors, put in place of those that the sources still use."""

from dataclasses import replace

from iotcad.config import Config
from iotcad.detect.records import Sensor
from iotcad.ingest.records import Reading
from iotcad.store.db.database import Db
from iotcad.store.records import node, renames
from iotcad.store.writing.writer import Writer


class Renamed:
    """A rename applies until the sources have sensors of both names. The former name is then another sensor's."""

    def __init__(self, store: Writer) -> None:
        self._store = store
        self._names = renames.current(store.db)
        self._offered: tuple[Sensor, ...] = ()
        self._config: Config | None = None
        self._sensors: tuple[Sensor, ...] = ()

    def sensors(self, offered: tuple[Sensor, ...], config: Config) -> tuple[Sensor, ...]:
        """The sources' sensors under their present names, with the hints that the config has for those."""
        if not self._names:
            return offered
        if offered != self._offered or config is not self._config:
            self._drop_lapsed([sensor.name for sensor in offered])
            self._offered, self._config = offered, config
            self._sensors = tuple(self._sensor(sensor, config) for sensor in offered)
        return self._sensors

    def present(self, name: str) -> str:
        return self._names.get(name, name)

    def sources(self, offered: tuple[Sensor, ...], config: Config) -> dict[str, str]:
        """The source of each sensor, by its present name. A discovered sensor's name starts with its source's."""
        listed = {sensor: name for name, source in config.sources.items() for sensor in source.sensors}
        return {self.present(own.name): listed.get(own.name, own.name.partition(".")[0]) for own in offered}

    def readings(self, readings: list[Reading]) -> list[Reading]:
        if not self._names:
            return readings
        return [(time, self._names.get(name, name), value) for time, name, value in readings]

    def _sensor(self, sensor: Sensor, config: Config) -> Sensor:
        name = self.present(sensor.name)
        if name != sensor.name:
            sensor = config.hinted(replace(sensor, name=name))
        return replace(sensor, name=name, peers=tuple(map(self.present, sensor.peers)))

    def _drop_lapsed(self, offered: list[str]) -> None:
        """Afterwards no two of the offered names lead to the same one."""
        while lapsed := self._lapsed(offered):
            self._names = {former: present for former, present in self._names.items() if former not in lapsed}
            self._store.set_note(renames.NOTE, self._names)

    def _lapsed(self, offered: list[str]) -> set[str]:
        taken = {name for name in offered if name not in self._names}
        lapsed = set()
        for former in filter(self._names.__contains__, offered):
            if self._names[former] in taken:
                lapsed.add(former)
            taken.add(self._names[former])
        return lapsed


def logged_sensors(db: Db) -> list[Sensor]:
    """The sensors of the log, each under its former names too, by which a source finds the unit that it must keep."""
    logged = {sensor.name: sensor for sensor in node.sensors(db, everyone=True)}
    former = [replace(logged[new], name=old) for old, new in renames.current(db).items() if new in logged]
    return [*logged.values(), *former]
