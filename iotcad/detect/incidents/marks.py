"""The spans of rows that incidents mark for the stages before the tracker."""

from collections.abc import Iterable

from iotcad.detect.features.spans import FOREVER, Mark, Span
from iotcad.detect.incidents import stored
from iotcad.detect.incidents.normal import is_learned
from iotcad.detect.models.model import Model
from iotcad.detect.records import Ending, Fault, Incident, Kind


def spans_of(incidents: Iterable[Incident], model: Model) -> tuple[Span, ...]:
    """An accepted offset is taken off the readings until a model has learned it. That one ignores earlier rows."""
    column, found = {name: index for index, name in enumerate(model.sensors)}, []
    for incident in sorted(incidents, key=lambda incident: incident.id):
        accepted, over = incident.ending is Ending.ACCEPTED, incident.ended_at is not None
        if incident.fault is Fault.DROPOUT or (over and is_learned(incident) and not accepted):
            continue
        learned = accepted and (incident.ended_at or 0) <= max(model.until, model.accepted_until)
        for name, (start, end) in stored.spans(incident).items():
            if name not in column:
                continue
            first, last = round(start / model.period), FOREVER if end is None else round(end / model.period)
            shift = incident.memo.get("shift", {}).get(name, 0.0)
            if learned and shift:
                found.append(Span(Mark.BLANK, column[name], -FOREVER, last))
            elif accepted or (incident.kind is Kind.SDA and end is not None):
                found.append(Span(Mark.BLANK, column[name], first, last, shift))
            else:
                found.append(
                    Span(Mark.UNTRUSTED if incident.kind is Kind.SDA else Mark.UNUSUAL, column[name], first, last)
                )
    return tuple(found)
