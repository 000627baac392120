"""Runs a model's ClusterTest row by row, and keeps its incidents: at most one for each cluster.

A cluster that fails the test collects votes for INTERVAL_ROWS, and then reports. The incident ends when the cluster has
passed for as long. With IoT-CAD's test this is the only detector; one that learned from labels adds to the default.
"""

from collections.abc import Callable, Collection, Iterable

import numpy as np

from iotcad.detect.incidents.ending import ended_as
from iotcad.detect.models.groups import Groups
from iotcad.detect.models.model import Model
from iotcad.detect.papers import vote
from iotcad.detect.papers.cluster_test import MEAN_ROWS, log_mean, members
from iotcad.detect.records import Ending, Fault, Incident, Kind

INTERVAL_ROWS = 12  # no shorter than the default detector waits, so that it reports first what both find
MEMO = {"cluster test": True}


class ClusterDetector:
    def __init__(self, incidents: Iterable[Incident], new_id: Callable[[], int]) -> None:
        self.open = {it.id: it for it in incidents}
        self._new_id, self._changed = new_id, list[Incident]()

    def use(self, model: Model, generation: int) -> None:
        self._model, self._generation, self._cluster = model, generation, Groups(model.layout).cluster
        self._test, self._slots = model.paper_test or model.labelled_test, members(model.layout)
        self._recent = np.full((len(model.scaling.ahead), len(model.sensors), MEAN_ROWS), np.nan)
        self._votes, self._peak = np.zeros(len(model.sensors)), np.zeros(len(self._slots))
        self._waited, self._passed = np.zeros((2, len(self._slots)), int)

    @property
    def is_active(self) -> bool:
        return bool(self._test or self.open)

    def step(self, time: float, now: float, errors: np.ndarray, reported: np.ndarray, sensitivity: float) -> None:
        """Takes one row's scaled errors. `time` may be before `now`.

        `reported` is (sensors,), bool: those in the default detector's incidents.
        """
        model, paper, score = self._model, bool(self._model.paper_test), np.zeros(len(self._slots))
        first_id = model.layout.clusters[0].id
        cluster = self._cluster - first_id
        if self._test:
            self._recent = np.dstack([errors, self._recent[..., :-1]])
            self._recent[:, reported] = np.nan
            score, votes = self._test.scores(self._recent[:-1, :, 0] if paper else log_mean(self._recent), self._slots)
            score *= sensitivity if paper else 1
            self._votes = np.maximum(self._votes * (self._waited[cluster] > 0), votes) * ~reported
        self._peak = np.maximum(self._peak * (self._waited > 0), score)
        self._waited = (self._waited + 1) * (self._peak >= 1 if paper else score >= 1)
        self._passed = (self._passed + 1) * (score < 1)
        for incident in list(self.open.values()):
            clusters = cluster[np.isin(model.sensors, incident.sensors)]
            self._waited[clusters] = 0
            if (self._passed[clusters] >= INTERVAL_ROWS).all():
                self.end(incident.id, time, Ending.RECOVERED)
        for due in np.flatnonzero(self._waited >= INTERVAL_ROWS).tolist():
            asked = self._votes_of(due)
            if any(asked.values()):
                kind, names, explanation = (vote.consensus if paper else vote.like_labelled)(asked)
                started = time - (INTERVAL_ROWS - 1) * model.period
                fault = Fault.INCONSISTENT if kind is Kind.SDA else None
                peak = float(self._peak[due])
                facts = kind, names, first_id + due, fault, started, now, peak, explanation, self._generation
                self._changed.append(incident := Incident(self._new_id(), *facts, votes=asked, memo=MEMO))
                self.open[incident.id] = incident
            self._waited[due] = self._passed[due] = 0

    def _votes_of(self, cluster: int) -> dict[str, float]:
        """With a test that learned from labels, the sensor whose error is rarest need not be the one that failed it."""
        votes = self._votes
        if self._test and not self._model.paper_test:
            votes = self._test.contributions(log_mean(self._recent), self._slots)
        return {self._model.sensors[at]: round(float(votes[at]), 2) for at in self._slots[cluster] if at >= 0}

    def end(self, incident_id: int, time: float, ending: Ending) -> None:
        if was := self.open.pop(incident_id, None):
            self._changed.append(ended_as(was, ending, time))

    def remove(self, gone: Collection[str], time: float) -> None:
        for incident in [it for it in self.open.values() if all(name in gone for name in it.sensors)]:
            self.end(incident.id, time, Ending.REMOVED)

    def report(self) -> list[Incident]:
        """All that has changed since the last call."""
        changed, self._changed = self._changed, []
        return changed
