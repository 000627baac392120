"""Runs the engine over a history in memory, with no log and no schedule of trainings.

It starts and feeds the engine as a node does, so the verdicts are those of a replay with the same models.
"""

from collections.abc import Sequence

from iotcad.detect.classifier.faults import FaultClassifier
from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.models.model import Model
from iotcad.detect.records import History, Incident, Sensor, Settings


class Playback:
    def __init__(
        self,
        history: History,
        settings: Settings,
        sensors: Sequence[Sensor],
        row: int,
        classifier: FaultClassifier | None = None,
    ) -> None:
        """`row` is the first to score. Those before it only warm the engine up."""
        self.history = history
        self.row = row
        self.incidents: dict[int, Incident] = {}  # by id, as each now stands
        self._engine = Engine(settings, sensors, classifier=classifier)
        self._engine.recall(self._recent())

    def serve(self, model: Model, until: int | None = None) -> list[Incident]:
        """Scores with `model` up to the row `until`, or to the end. Returns all incidents so far."""
        stop = len(self.history.times) if until is None else until
        scored = rows(self.history, self.row, stop)
        self._engine.adopt(model, 1, self._recent())
        step = self._engine.run(scored.times, scored.values)
        self.incidents |= {incident.id: incident for incident in step.incidents}
        self.row = stop
        return list(self.incidents.values())

    def _recent(self) -> History:
        return rows(self.history, max(0, self.row - WARMUP_ROWS), self.row)


def rows(history: History, start: int, stop: int) -> History:
    return History(history.times[start:stop], history.sensors, history.values[start:stop])
