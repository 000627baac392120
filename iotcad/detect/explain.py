"""The sentence that goes with each verdict."""

from collections.abc import Mapping, Sequence

from iotcad.detect.case import Case
from iotcad.detect.consensus import Cause
from iotcad.detect.records import Ending, Fault, Kind, Sensor

NAMED = 3  # sensors in a sentence; the rest are counted

_DEEDS = {
    Fault.SPIKE: "leapt by {peak} and came straight back",
    Fault.OFFSET: "jumped to {reading}",
    Fault.DRIFT: "has crept to {reading}",
    Fault.STUCK: "is stuck at {reading}",
    Fault.NOISE: "is jumping about, by as much as {peak}",
    Fault.INCONSISTENT: "reads {reading}",
}


def explain(case: Case, sensors: Mapping[str, Sensor], peers: int) -> str:
    """`peers` is how many trusted sensors vouch for the first of the case's."""
    name, lead = case.lead
    sensor, names = sensors[name], list(case.suspects)
    worst, expected = lead.worst or (None, None)
    reading, estimate, peak = (_amount(value, sensor) for value in (worst, expected, abs(lead.peak)))
    outside = sensor.range and worst is not None and not sensor.range[0] <= worst <= sensor.range[1]
    limits = f"its range of {sensor.range[0]:g} to {_amount(sensor.range[1], sensor)}" if sensor.range else "its range"
    moved = f"{'rose' if lead.peak > 0 else 'fell'} to {reading}" if lead.peak else f"reads {reading}"
    moved += f", outside {limits}" if outside else f" from about {estimate}" if expected is not None else ""
    if case.cause == Cause.TEXTURE:
        company = " together" if names[1:] else ", unlike its peers" if peers else ""
        return f"{_listed(names)} {'have' if names[1:] else 'has'} been moving in an unfamiliar way{company}."
    if case.incident.kind is Kind.EA:
        places = sorted({place for other in names if (place := sensors[other].location)})
        where = f" in {_listed(places)}" if places else ""
        return f"Something is happening{where}: {name} {moved}, and {_listed(names[1:] or ['its peers'])} saw it too."
    if case.incident.kind is Kind.UNDETERMINED:
        return f"{name} {moved}. It stands alone, so no other sensor can tell whether that is real or a fault."
    if case.fault is Fault.DROPOUT:
        return f"{_listed(names)} stopped reporting{' at the same time' if names[1:] else ''}."
    if case.fault is Fault.OUT_OF_RANGE:
        sentence = f"{name} read {reading}, outside {limits}" if outside else f"{name} left {limits}"
    else:
        sentence = f"{name} {_DEEDS[case.fault or Fault.INCONSISTENT].format(reading=reading, peak=peak)}"
    if peers and expected is not None:
        vouch = f"its {peers} peers put" if peers > 1 else "its one peer puts"
        sentence += f", but {vouch} it at {estimate}{'' if case.fault is Fault.STUCK else ' and saw nothing'}"
    device = f" on the device {sensor.device}" if sensor.device else ""
    return f"{sentence}." + (f" {_listed(names[1:])}{device} failed with it." if names[1:] else "")


def conclude(explanation: str, ending: Ending) -> str:
    endings = {
        Ending.NEW_NORMAL: " The change has lasted, and now counts as normal.",
        Ending.ACCEPTED: " It was accepted as normal.",
        Ending.REMOVED: " The sensor was removed from the config.",
    }
    return explanation + endings.get(ending, "")


def _amount(value: float | None, sensor: Sensor) -> str:
    if value is None:
        return "an unknown value"
    number = f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.{4 if abs(value) >= 100 else 3}g}"
    return f"{number} {sensor.unit}" if sensor.unit else number


def _listed(names: Sequence[str]) -> str:
    if len(names) > NAMED + 1:
        return f"{', '.join(names[:NAMED])} and {len(names) - NAMED} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
