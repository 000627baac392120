"""What the driver knows about each type of BACnet object, and when an object's value is a reading."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from bacpypes3.basetypes import PropertyIdentifier as Property
from bacpypes3.basetypes import Reliability
from bacpypes3.primitivedata import ObjectType
from iotcad_drivers.bacnet import units
from iotcad_drivers.bacnet.messages import ObjectId, Reference, Refusal, Value

MAX_INSTANCE = 4194302


@dataclass(frozen=True)
class PointType:
    name: str
    abbreviation: str
    direction: Literal["input", "output", "value"]
    has_units: bool
    role: str | None = None  # an analog value may be a setpoint, a command or a computed measurement


POINT_TYPES = {
    int(ObjectType(point_type.name)): point_type
    for point_type in (
        PointType("analog-input", "ai", "input", has_units=True, role="measurement"),
        PointType("analog-output", "ao", "output", has_units=True, role="command"),
        PointType("analog-value", "av", "value", has_units=True),
        PointType("binary-input", "bi", "input", has_units=False, role="state"),
        PointType("binary-output", "bo", "output", has_units=False, role="command"),
        PointType("binary-value", "bv", "value", has_units=False, role="state"),
        PointType("multi-state-input", "msi", "input", has_units=False, role="state"),
        PointType("multi-state-output", "mso", "output", has_units=False, role="command"),
        PointType("multi-state-value", "msv", "value", has_units=False, role="state"),
        PointType("accumulator", "acc", "input", has_units=True, role="counter"),
        PointType("pulse-converter", "pc", "input", has_units=True, role="counter"),
        PointType("large-analog-value", "lav", "value", has_units=True),
        PointType("integer-value", "iv", "value", has_units=True),
        PointType("positive-integer-value", "piv", "value", has_units=True),
    )
}


def parse_object(text: str) -> ObjectId:
    """Reads `analog-input:1`, `analogInput,1` or `AI1`, and raises ValueError for any other text."""
    parts = re.fullmatch(r"([a-z]+)[:,]?(\d+)", re.sub(r"[\s_-]", "", text.lower()))
    if parts and int(parts[2]) <= MAX_INSTANCE:
        for number, point_type in POINT_TYPES.items():
            if parts[1] in (point_type.name.replace("-", ""), point_type.abbreviation):
                return ObjectId(number, int(parts[2]))
    raise ValueError(f"expected an object with a number as its value, such as analog-input:1 or BV:7, not {text!r}")


def spelled(object_id: ObjectId) -> str:
    return f"{POINT_TYPES[object_id.type].name}:{object_id.instance}"


def first_item(value: Value | None, expected: type | tuple[type, ...]) -> Any:
    """Returns a property's first item if it has the expected type, or else None."""
    return value[0] if isinstance(value, list) and value and isinstance(value[0], expected) else None


@dataclass(frozen=True)
class Point:
    """An object that is read as a field."""

    field: str
    object: ObjectId
    unit: str | None
    has_reliability: bool

    @property
    def role(self) -> str | None:
        """Gateways show a meter's total and a switch as analog inputs too, so such an input needs a telling unit."""
        role = POINT_TYPES[self.object.type].role
        return None if role == "measurement" and self.unit not in units.MOMENTARY else role

    @property
    def references(self) -> list[Reference]:
        """The properties that each poll reads."""
        properties = [Property.presentValue, Property.statusFlags]
        if self.has_reliability:
            properties.append(Property.reliability)
        return [Reference(self.object, number) for number in properties]

    def reading(self, values: dict[Reference, Value]) -> float | str:
        """Returns the point's value, or the reason why it is no reading. A value that is in alarm is a reading."""
        present = values[Reference(self.object, Property.presentValue)]
        if isinstance(present, Refusal):
            return f"an object that cannot be read ({present.reason})"
        reliability = first_item(values.get(Reference(self.object, Property.reliability)), int)
        if reliability:
            return f"a value that its device marks as unreliable ({Reliability(reliability)})"
        flags = first_item(values[Reference(self.object, Property.statusFlags)], list) or [False] * 4
        _, fault, overridden, out_of_service = flags[:4]
        if fault:
            return "a value that its device marks as faulty"
        if out_of_service:
            return "an object that is out of service"
        if overridden and POINT_TYPES[self.object.type].direction == "input":
            return "an input that is overridden"
        number = first_item(present, (int, float))
        return "not a number" if number is None else float(number)
