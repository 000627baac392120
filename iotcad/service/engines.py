"""An engine for each section of a node, driven as one."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from iotcad.context.layout import Layout
from iotcad.detect.engine import Engine
from iotcad.detect.health.records import Visit
from iotcad.detect.incidents.tracker import MOST_ENDED
from iotcad.detect.records import Incident, Sensor, Settings, Step
from iotcad.service import sections


class Engines:
    """Until there are models, one engine has all the sensors."""

    def __init__(
        self, settings: Settings, sensors: Sequence[Sensor], incidents: Iterable[Incident], ids: Iterator[int]
    ) -> None:
        self._incidents = {incident.id: incident for incident in incidents}  # the open ones, and the latest that ended
        self._ids = ids
        self._visits: dict[tuple[str, float, float], Visit] = {}
        self._biases: Mapping[str, float] = {}
        self._labelled: tuple[Sequence[Incident], Sequence[Incident]] = (), ()
        self._section_of = sections.locator([])
        self.each = [Engine(settings, sensors, self._incidents.values(), self._ids)]
        self.configure(settings, sensors)

    def configure(self, settings: Settings, sensors: Sequence[Sensor]) -> None:
        self._settings, self._sensors = settings, tuple(sensors)
        located = np.array([self._section_of(sensor.name) for sensor in sensors], int)
        self._columns = [np.flatnonzero(located == section) for section in range(len(self.each))]
        for section, engine in enumerate(self.each):
            engine.configure(settings, self.sensors_of(section))

    def sensors_of(self, section: int) -> list[Sensor]:
        return [self._sensors[column] for column in self._columns[section]]

    def arrange(self, layouts: Sequence[Layout]) -> None:
        """Gives each section an engine. If any sensor changes its section, all go on as after a restart."""
        before, self._section_of = self._section_of, sections.locator(layouts)
        if len(layouts) == len(self.each) and all(before(it.name) == self._section_of(it.name) for it in self._sensors):
            return
        unscored_from = min(engine.unscored_from for engine in self.each)
        self.each = [self._restarted(section) for section in range(len(layouts))]
        for engine in self.each:
            engine.unscored_from = unscored_from
        self.configure(self._settings, self._sensors)
        self.set_labels(*self._labelled)
        self.set_visits(list(self._visits.values()))
        self.set_biases(self._biases)

    def _restarted(self, section: int) -> Engine:
        """An open incident goes on in the section of its first sensor. `configure` then releases those of others."""
        recalled = self._incidents.values()
        own = [it for it in recalled if it.ended_at is None and self._section_of(it.sensors[0]) == section]
        ended, involved = [it for it in recalled if it.ended_at is not None], {n for it in own for n in it.sensors}
        return Engine(self._settings, [it for it in self._sensors if it.name in involved], ended + own, self._ids)

    def set_labels(self, false_alarms: Sequence[Incident], confirmed: Sequence[Incident]) -> None:
        self._labelled = false_alarms, confirmed
        for engine in self.each:
            engine.set_labels(false_alarms, confirmed)

    def set_visits(self, visits: Sequence[Visit]) -> None:
        self._visits = {(visit.sensor, visit.start, visit.end): visit for visit in visits}
        for engine in self.each:
            engine.maintenance.set_visits(visits)

    def set_biases(self, biases: Mapping[str, float]) -> None:
        self._biases = biases
        for engine in self.each:
            engine.maintenance.biases = dict(biases)

    def take_settled(self) -> list[Visit]:
        """The visits whose new levels have been measured since the last call."""
        settled = [visit for engine in self.each for visit in engine.maintenance.settled]
        for engine in self.each:
            engine.maintenance.settled.clear()
        self._visits |= {(visit.sensor, visit.start, visit.end): visit for visit in settled}
        return settled

    def learn_of(self, ended: Incident, twins: Collection[int]) -> None:
        """Takes a verdict that another time scale has ended."""
        self._recall([ended])
        for engine in self.each:
            engine.learn_of(ended, twins)

    def run(self, times: np.ndarray, values: np.ndarray) -> Step:
        """`values` is (rows, sensors)."""
        steps = [
            engine.run(times, values[:, columns]) for engine, columns in zip(self.each, self._columns, strict=True)
        ]
        incidents = self._recall([incident for step in steps for incident in step.incidents])
        return Step(incidents, [estimate for step in steps for estimate in step.estimates])

    def accept(self, incident_id: int, time: float) -> list[Incident]:
        return self._recall([incident for engine in self.each for incident in engine.accept(incident_id, time)])

    def _recall(self, changed: list[Incident]) -> list[Incident]:
        self._incidents |= {incident.id: incident for incident in changed}
        if any(incident.ended_at is not None for incident in changed):
            for number in [it.id for it in self._incidents.values() if it.ended_at is not None][:-MOST_ENDED]:
                del self._incidents[number]
        return changed
