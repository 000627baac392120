"""The engine's verdicts as alarms, which can be compared with those of the baselines."""

from dataclasses import dataclass

import numpy as np

from iotcad.detect.models.model import Model
from iotcad.detect.playback import Playback


@dataclass(frozen=True)
class Alarm:
    """A verdict, or a baseline's stand-in for one, counted in rows of the history."""

    sensors: frozenset[str]
    raised: int
    ended: int  # the first row after it
    kind: str | None = None
    fault: str | None = None


def alarms(playback: Playback, model: Model) -> list[Alarm]:
    """Serves `model` to the end of the history, and returns all alarms."""
    found = []
    for incident in playback.serve(model):
        raised, ended = np.searchsorted(playback.history.times, [incident.detected_at, incident.ended_at or np.inf])
        found.append(Alarm(frozenset(incident.sensors), int(raised), int(ended), incident.kind, incident.fault))
    return found
