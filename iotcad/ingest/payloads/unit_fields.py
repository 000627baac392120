"""Finds the fields that a unit field covers, as `TempUnit` covers `AM2301.Temperature`."""

import re
from collections.abc import Collection, Sequence

from iotcad.ingest import units
from iotcad.ingest.payloads import roles
from iotcad.ingest.payloads.values import UNIT, dotted, number

LONGEST_UNIT = 30  # characters

_NAMES = {  # how the name of a field begins in which a unit of this quantity is to be expected
    "temperature": r"t\d*$|te?mp|dew|heat$|chill|windchill|feels",
    "pressure": r"p\d*$|press|baro",
    "speed": r"speed|gust|velocity|wind$",
    "length": r"dist|depth|level|height|length|rain",
    "mass": r"weight|mass|gross|net$|tare",
    "power": r"power",
    "energy": r"energy",
    "flow": r"flow",
    "voltage": r"volt",
    "current": r"current$",
    "percentage": r"hum|rh$|moist",
}
_STATISTICS = ("value", "val", "act", "avg", "mean", "min", "max")  # say nothing of the quantity, unlike their parent
_SETTINGS = ("celsius", "fahrenheit")  # under `temperature_unit`, Zigbee sensors mean their display and still send °C
_DIFFERENCES = frozenset(["delta", "diff", "offset", "calibration", "rate", "trend"])  # convert without the offset


def is_known(unit: str) -> bool:
    """Whether the text is a unit in common use, and so fit to be shown as a sensor's unit."""
    return bool(re.fullmatch(UNIT, unit)) or units.parse(unit).quantity in _NAMES


def covered(key: str, text: str, names: Collection[str]) -> tuple[tuple[str, str], ...]:
    """Each of the names that the unit field `key` covers while it holds `text`, paired with its unit.

    Where it is not clear which fields are meant, or whether it only sets a display, they get a unit such as `unit F`.
    Nothing converts to that, so a change makes new sensors and never a wrong value.
    """
    unit, found = text.strip(), roles.UNIT.fullmatch(key)
    if not found or len(unit) > LONGEST_UNIT or number(unit) is not None:
        return ()
    path, subject = found["path"] or "", found["before"] or found["after"] or ""
    if "display" in roles.words(subject) or (found["scale"] and not is_known(unit)):
        return ()
    if path.rpartition(".")[2] == "attributes" and (state := f"{path.removesuffix('attributes')}state") in names:
        return ((state, unit),)
    if found["listed"]:
        wanted = found["listed"]
        if (exact := dotted(path, subject, wanted)) in names:
            return ((exact, unit),)
        return tuple((name, unit) for name in names if name.endswith(f".{wanted}"))
    if not subject and (values := [name for value in roles.VALUES if (name := dotted(path, value)) in names]):
        return tuple((name, unit) for name in values)
    if subject and (exact := dotted(path, subject)) in names:
        inside = [exact]
    else:
        inside = [name for name in names if not path or name == path or name.startswith(f"{path}.")]
    unclear = f"{key.rpartition('.')[2]} {unit}"
    if meant := _named(inside, path, subject) or _of_quantity(inside, subject, unit):
        setting = subject and (found["scale"] or unit.lower() in _SETTINGS)
        return tuple((name, unclear if setting or _DIFFERENCES & {*roles.words(name)} else unit) for name in meant)
    return () if subject else tuple((name, unit if len(inside) == 1 else unclear) for name in inside)


def _named(names: Sequence[str], path: str, subject: str) -> list[str]:
    """The fields that are called as the subject, or as its value. With no subject, that is the object's value."""
    wanted = {roles.words(dotted(path, subject, value)) for value in roles.VALUES}
    return [name for name in names if roles.words(name) in wanted]


def _of_quantity(names: Sequence[str], subject: str, unit: str) -> list[str]:
    """The fields whose own name has a word that begins as the subject, or that suits the unit."""
    said, usual = "".join(roles.words(subject)), _NAMES.get(units.parse(unit).quantity, "")
    starts = [re.escape(said), usual if not said or re.match(usual, said) else ""]
    if not any(starts):
        return []
    pattern = re.compile("|".join(filter(None, starts)))
    return [name for name in names if any(map(pattern.match, _own_words(name)))]


def _own_words(name: str) -> tuple[str, ...]:
    parent, leaf = ("", *name.split("."))[-2:]
    return roles.words(parent if leaf.lower() in _STATISTICS else leaf)
