"""What every incident is told when it ends, whichever detector found it."""

from dataclasses import replace

from iotcad.detect.incidents.explain import conclude
from iotcad.detect.records import Ending, Incident


def ended_as(incident: Incident, ending: Ending, time: float) -> Incident:
    return replace(
        incident,
        ended_at=max(time, incident.detected_at),  # the clock may have been set back
        ending=ending,
        explanation=conclude(incident.explanation, ending),
    )
