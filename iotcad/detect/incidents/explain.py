"""The sentence that goes with each verdict."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from iotcad.detect.incidents.departure import AUDITED, RULES, Cause, Departure
from iotcad.detect.records import Ending, Fault, Incident, Kind, Role, Sensor
from iotcad.detect.rules.bounds import allowed, possible
from iotcad.text import figure

NAMED = 3  # sensors in a sentence; the rest are counted
NAMED_REASONS = 2
MOST_DIGITS = 9

_PHRASES = {
    Fault.SPIKE: "leapt to {reading} and came straight back",
    Fault.OFFSET: "jumped to {reading}",
    Fault.DRIFT: "has crept to {reading}",
    Fault.STUCK: "is stuck at {reading}",
    Fault.NOISE: "is jumping about, as far as {reading}",
    Fault.INCONSISTENT: "reads {reading}",
}
# Each present-tense phrase of the sentences, with the context that tells it from the words of a sensor's name.
_PAST_TENSE = {
    r"^Something is happening(?=:| in )": "Something happened",
    r" has crept to (?=[-\d]|an unknown value)": " crept to ",
    r" is stuck(?= at (?:[-\d]|an unknown value)|\.(?: |$))": " was stuck",
    r" is jumping about, (?=as far as |by )": " jumped about, ",
    r" reads (?=[-\d]|an unknown value)": " read ",
    r" ha(?:s|ve) been moving in an unfamiliar way\.": " moved in an unfamiliar way.",
    r"\. No other sensor can tell whether that is real": ". No other sensor could tell whether that was real",
}
_REASONS = {  # by group of features
    "own change": "the size of its change",
    "change residual": "a change that its peers did not show",
    "level residual": "its distance from its peers",
    "jumps": "a sudden step",
    "extremes": "readings beyond all that it has read before",
    "roughness": "the scatter of its readings",
    "response": "the way in which it follows its peers",
    "flat line": "the length of its flat line",
    "forecasts": "the error of its forecast",
    "peer votes": "the votes of its peers",
    "like sensors": "the comparison with other sensors of its kind",
}


def explain(incident: Incident, lead: Departure, sensors: Mapping[str, Sensor], role: Role = Role.MEASUREMENT) -> str:
    """`lead` is the departure of the incident's first sensor, and `role` is that sensor's."""
    name, *others = incident.sensors
    sensor, expected = sensors[name], None
    role = Role.MEASUREMENT if lead.cause in RULES else role  # the rules see the readings as they are
    if role is Role.COUNTER:
        name, sensor = f"{name}'s rate", replace(sensor, unit=f"{sensor.unit or ''} an hour".strip(), range=None)
    if lead.peak_reading is not None and lead.baseline is not None:
        expected = float(np.clip(lead.peak_reading - lead.peak, *possible(sensor, lead.baseline)))
    reading, estimate = (_amount(value, sensor, lead.peak) for value in (lead.peak_reading, expected))
    low, high = allowed(sensor)
    outside = lead.peak_reading is not None and not low <= lead.peak_reading <= high
    bounds = f"outside its range of {low:g} to {_amount(high, sensor)}" if sensor.range else "which is impossible"
    moved = f"{'rose' if lead.peak > 0 else 'fell'} to {reading}" if lead.peak else f"reads {reading}"
    moved += f", {bounds}" if outside else f" from about {estimate}" if expected is not None else ""
    if role is Role.ANGLE:  # the models see a folded angle, which gives only the least that it has turned
        moved = f"turned by at least {abs(lead.peak):.0f}°"
    if lead.cause in AUDITED:
        usual = f"the sensors like it {'read' if lead.cause is Cause.ABSURD else 'move around'} {estimate}"
        also = f" So did {listed(others)}." if others else ""
        return f"{name} read {reading} throughout its history, while {usual}.{also}"
    if lead.cause is Cause.ISOLATION_FOREST:
        return f"{listed(incident.sensors)} {'have' if others else 'has'} been moving in an unfamiliar way."
    if incident.kind is Kind.EA:
        places = sorted({place for other in incident.sensors if (place := sensors[other].location)})
        where, company = (
            f" in {listed(places)}" if places else "",
            listed(others or [*lead.peer_readings] or ["its peers"]),
        )
        return f"Something is happening{where}: {name} {moved}, and {company} saw it too."
    if incident.kind is Kind.UNDETERMINED:
        return f"{name} {moved}. No other sensor can tell whether that is real or a fault.{_evidence(lead, sensors)}"
    if lead.cause is Cause.SILENCE:
        return f"{listed(incident.sensors)} stopped reporting{' at the same time' if others else ''}."
    if lead.cause is Cause.RANGE:
        sentence = f"{name} read {reading}, {bounds}."
    elif lead.cause is Cause.RATE:
        sentence = f"{name} went to {reading} faster than its max_rate allows."
    elif role is Role.ANGLE:
        sentence = f"{name} {'is stuck' if lead.fault is Fault.STUCK else f'{moved} on its own'}.{_reasons(lead)}"
    else:
        if lead.fault is Fault.STUCK and lead.flat_reading not in (None, lead.peak_reading):
            reading = f"{_amount(lead.flat_reading, sensor, lead.peak)}, with readings as far as {reading}"
        sentence = f"{name} {_PHRASES[lead.fault].format(reading=reading)}"
        sentence += (
            f", but its peers put it at {estimate}." if lead.peer_readings else ", unlike anything in its history."
        )
        sentence += _evidence(lead, sensors) + _reasons(lead)
    device = f" on the device {sensor.device}" if sensor.device else ""
    return sentence + (f" {listed(others)}{device} failed with it." if others else "")


def _evidence(lead: Departure, sensors: Mapping[str, Sensor]) -> str:
    shown = []
    for name, readings in lead.peer_readings.items():
        before, now = (_amount(it, sensors.get(name, Sensor(name))) for it in readings)
        shown.append(f"{name} stayed at {now}" if before == now else f"{name} went from {before} to {now}")
    skill = f"{min(lead.skill, 0.99):.0%}".replace("%", " %")
    return f" Its peers usually explain {skill} of its variation; meanwhile {listed(shown)}." if shown else ""


def _reasons(lead: Departure) -> str:
    """A sentence that names no peers gives no reason that rests on them."""
    reasons = [_REASONS[group] for group in lead.reasons if group in _REASONS]
    shown = [reason for reason in reasons if lead.peer_readings or "peers" not in reason][:NAMED_REASONS]
    return f" The verdict rests on {listed(shown)}." if shown else ""


def conclude(explanation: str, ending: Ending) -> str:
    """The explanation of an incident that has ended: in the past tense, and with how it ended."""
    for present, past in _PAST_TENSE.items():
        explanation = re.sub(present, past, explanation)
    endings = {
        Ending.NEW_NORMAL: " The change has lasted, and now counts as normal.",
        Ending.ACCEPTED: " It was accepted as normal.",
        Ending.REMOVED: " The sensor was removed from the config.",
        Ending.MAINTENANCE: " It ended with maintenance.",
    }
    return explanation + endings.get(ending, "")


def _amount(value: float | None, sensor: Sensor, difference: float = 0.0) -> str:
    """With three digits, or with as many as it takes to show the first two of a `difference`."""
    if value is None:
        return "an unknown value"
    needed = math.ceil(math.log10(abs(value / difference))) + 2 if value and difference else 0
    number = figure(value, min(max(needed, 4 if abs(value) >= 100 else 3), MOST_DIGITS))
    return f"{number} {sensor.unit}" if sensor.unit else number


def listed(names: Sequence[str]) -> str:
    if len(names) > NAMED + 1:
        return f"{', '.join(names[:NAMED])} and {len(names) - NAMED} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
