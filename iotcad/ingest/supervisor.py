"""Runs every source of a config, each in its own thread, and gathers what they deliver."""

import time
from collections.abc import Iterable, Mapping

from iotcad.config import Config
from iotcad.config.credentials import fingerprint
from iotcad.detect.records import Sensor
from iotcad.ingest import plugins
from iotcad.ingest.records import Arrivals, SourceHealth
from iotcad.ingest.source import Source

STOP_SECONDS = 3.0  # for all drivers to close their ports; one that takes longer is left behind


class Supervisor:
    """One thread calls all of its methods."""

    def __init__(self, config: Config, cursors: Mapping[str, str] | None = None, logged: Iterable[Sensor] = ()) -> None:
        """`cursors` are those of all earlier batches, and `logged` the sensors in the log, which keep their units.

        Raises UsageError if a driver or one of its keys is wrong.
        """
        self._units = {sensor.name: sensor.unit for sensor in logged if sensor.unit}
        self._cursors = dict(cursors or {})
        self._sources: dict[str, Source] = {}
        self._undrained = Arrivals()  # from sources that were stopped since the last drain
        self._config = config
        self._running = False
        self._offered: tuple[Sensor, ...] | None = None
        self._hinted: tuple[Sensor, ...] = ()
        self.apply(config)

    def start(self) -> None:
        self._running = True
        for source in self._sources.values():
            source.start()

    def apply(self, config: Config) -> None:
        """Change to a new config, or raise UsageError and change nothing.

        A source reconnects only if its driver's keys or secrets changed, so adding a sensor does not reboot an Arduino.
        """
        drivers = plugins.build_all(config)
        wanted = {name: (driver, fingerprint(driver)) for name, driver in drivers.items()}
        self._remove([name for name, it in self._sources.items() if wanted.get(name) != (it.driver, it.credentials)])
        kept, self._sources, self._config = self._sources, {}, config
        self._offered = None
        for name, driver in drivers.items():
            if name in kept:
                self._sources[name] = kept[name]
                kept[name].intake.configure(config)
            else:
                self._sources[name] = Source(name, driver, config, self._cursors, self._units)
                if self._running:
                    self._sources[name].start()

    def drain(self, detecting: bool = False) -> Arrivals:
        """What arrived since the last call. Never waits. Call it at least once a second, saying if a model serves."""
        batch, self._undrained = self._undrained, Arrivals()
        for source in self._sources.values():
            source.intake.detecting = detecting
            source.intake.drain(batch)
            source.watch()
        self._cursors |= batch.cursors
        return batch

    def hold_back(self, congested: bool) -> list[str]:
        """Make the sources that can wait do so while the log is congested. Returns the names of their sensors."""
        held: list[str] = []
        for source in self._sources.values():
            held += source.intake.hold_back(congested)
        return held

    def sensors(self) -> tuple[Sensor, ...]:
        """The sensors to watch, with their hints: those in the config, and those discovered so far."""
        offered = tuple(sensor for source in self._sources.values() for sensor in source.intake.sensors())
        if offered != self._offered:  # matching every pattern at each turn of the loop would be slow
            self._offered = offered
            self._hinted = tuple(map(self._config.hinted, offered))
        return self._hinted

    def health(self) -> list[SourceHealth]:
        return [source.health() for source in self._sources.values()]

    @property
    def catching_up(self) -> bool:
        """Some history is still on its way, so it is too early to train."""
        return any(source.intake.catching_up for source in self._sources.values())

    def stop(self) -> None:
        """Stop every driver. One more `drain` gives their last readings."""
        self._running = False
        self._stop(list(self._sources.values()))

    def _stop(self, sources: list[Source]) -> None:
        deadline = time.monotonic() + STOP_SECONDS
        for source in sources:
            source.stop()
        for source in sources:
            source.join(max(0.0, deadline - time.monotonic()))

    def _remove(self, names: list[str]) -> None:
        sources = [self._sources.pop(name) for name in names]
        self._stop(sources)
        for source in sources:
            source.intake.drain(self._undrained)
        self._cursors |= self._undrained.cursors
