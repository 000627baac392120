"""Runs the engine over rows in memory, with one fixed model."""

from dataclasses import dataclass, field

import numpy as np

from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.model import Model
from iotcad.detect.records import History, Incident, Sensor, Settings


@dataclass(frozen=True)
class Alarm:
    """A verdict, or a baseline's stand-in for one, counted in rows of the history."""

    sensors: frozenset[str]
    raised: int
    ended: int  # the first row after it
    kind: str | None = None
    fault: str | None = None


@dataclass
class Run:
    """Feeds the rows from `row` on to an engine, and keeps the latest word on each incident."""

    history: History
    settings: Settings
    sensors: list[Sensor]
    row: int
    incidents: dict[int, Incident] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._engine = Engine(self.settings, self.sensors)
        self._engine.recall(rows(self.history, max(0, self.row - WARMUP_ROWS), self.row))

    def serve(self, model: Model, until: int | None = None) -> list[Alarm]:
        """Serve `model` up to a row, or to the end. Returns all alarms so far."""
        times, stop = self.history.times, len(self.history.times) if until is None else until
        self._engine.adopt(model, 1, rows(self.history, max(0, self.row - WARMUP_ROWS), self.row))
        step = self._engine.run(times[self.row : stop], self.history.values[self.row : stop])
        self.incidents |= {incident.id: incident for incident in step.incidents}
        self.row = stop
        return [self._alarm(incident) for incident in self.incidents.values()]

    def _alarm(self, incident: Incident) -> Alarm:
        raised, ended = np.searchsorted(self.history.times, [incident.detected_at, incident.ended_at or np.inf])
        return Alarm(frozenset(incident.sensors), int(raised), int(ended), incident.kind, incident.fault)


def rows(history: History, start: int, stop: int) -> History:
    return History(history.times[start:stop], history.sensors, history.values[start:stop])
