"""Which verdicts an operator can accept as normal. Accepting takes a sensor's present level, so there must be one."""

import shlex

from iotcad.detect.records import Fault, Incident
from iotcad.errors import IotcadError
from iotcad.store.db.database import Db
from iotcad.store.records import verdicts

MOST_NAMED = 10  # sensors in the suggested command

_OBSTACLES: dict[Fault | None, str] = {
    Fault.DROPOUT: "A silent sensor has no level to take as normal. The verdict ends when it reports again.",
    Fault.STUCK: "A stuck sensor has no level to take as normal. The verdict ends when its readings move again.",
}


def obstacle(incident: Incident) -> str | None:
    """Why the incident cannot be accepted, in whole sentences; None if it can."""
    return _OBSTACLES.get(incident.fault)


def require_acceptable(db: Db, incident_id: int) -> Incident:
    """Returns the open incident, or raises IotcadError with the reason and with what the operator can do instead."""
    incident = verdicts.require_open(db, incident_id)
    if reason := obstacle(incident):
        names = shlex.join(incident.sensors) if len(incident.sensors) <= MOST_NAMED else "SENSOR..."
        raise IotcadError(
            f"verdict {incident_id} cannot be accepted. {reason} "
            f"To hold back alerts meanwhile, mute it: `iotcad mute {names} --for 7d`"
        )
    return incident
