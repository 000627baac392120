"""Asks a device who it is, which objects it has, and what their names and units are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bacpypes3.basetypes import PropertyIdentifier as Property
from bacpypes3.primitivedata import ObjectType
from iotcad_drivers.bacnet import units
from iotcad_drivers.bacnet.messages import ObjectId, Reference, Refusal
from iotcad_drivers.bacnet.objects import MAX_INSTANCE, POINT_TYPES, Point, first_item, spelled
from iotcad_drivers.bacnet.reader import NUMBER_BYTES, SMALLEST_APDU, TEXT_BYTES, Reader

ANY_DEVICE = ObjectId(ObjectType.device, MAX_INSTANCE + 1)  # most devices take this for their own identifier
MAX_OBJECTS = 100_000  # a longer list is an error of the device


class CatalogError(Exception):
    """The device answers, but not with what is needed to read it. The text follows "the device"."""


@dataclass(frozen=True)
class Identity:
    device: ObjectId
    name: str
    max_apdu: int


async def identify(reader: Reader, instance: int | None) -> Identity:
    if instance is None:
        device = first_item(await reader.read(Reference(ANY_DEVICE, Property.objectIdentifier)), ObjectId)
        instance = device.instance if device else await reader.who_is()
    if instance is None:
        raise CatalogError("does not tell its number: give it as `instance`")
    device = ObjectId(ObjectType.device, instance)
    name = await reader.read(Reference(device, Property.objectName))
    if isinstance(name, Refusal) and name.reason == "unknown-object":
        raise CatalogError(f"does not have the instance number {device.instance}")
    max_apdu = first_item(await reader.read(Reference(device, Property.maxApduLengthAccepted)), int)
    return Identity(device, _tidy(first_item(name, str)) or str(device.instance), max_apdu or SMALLEST_APDU)


async def object_list(reader: Reader, device: ObjectId) -> list[ObjectId]:
    """Returns the objects that hold a number. A list that does not fit into one answer is read by index."""
    try:
        listed = await reader.read(Reference(device, Property.objectList))
    except TimeoutError:
        listed = Refusal("no answer")
    if isinstance(listed, Refusal):
        length = first_item(await reader.read(Reference(device, Property.objectList, 0)), int)
        if length is None or length > MAX_OBJECTS:
            raise CatalogError(f"does not list its objects ({listed.reason}): give them as `objects`")
        elements = [Reference(device, Property.objectList, index) for index in range(1, length + 1)]
        values = await reader.read_all(elements, NUMBER_BYTES)
        listed = [first_item(values[element], ObjectId) for element in elements]
    return [item for item in dict.fromkeys(listed) if isinstance(item, ObjectId) and item.type in POINT_TYPES]


async def points(reader: Reader, objects: Sequence[ObjectId], prefix: str) -> tuple[list[Point], list[ObjectId]]:
    """Returns the points, named `PREFIX.OBJECT_NAME`, and the objects that the device does not have."""
    references = []
    for object_id in objects:
        references += [Reference(object_id, Property.objectName), Reference(object_id, Property.reliability)]
        if POINT_TYPES[object_id.type].has_units:
            references.append(Reference(object_id, Property.units))
    values = await reader.read_all(references, TEXT_BYTES)
    names: dict[ObjectId, str] = {}
    unknown = []
    for object_id in objects:
        name = values[Reference(object_id, Property.objectName)]
        if isinstance(name, Refusal) and name.reason == "unknown-object":
            unknown.append(object_id)
        else:
            names[object_id] = _tidy(first_item(name, str)) or spelled(object_id)
    uses = Counter(names.values())
    found = [
        Point(
            field=f"{prefix}.{name}" if uses[name] == 1 else f"{prefix}.{name}.{spelled(object_id)}",
            object=object_id,
            unit=units.symbol(first_item(values.get(Reference(object_id, Property.units)), int)),
            has_reliability=not isinstance(values[Reference(object_id, Property.reliability)], Refusal),
        )
        for object_id, name in names.items()
    ]
    return found, unknown


def _tidy(name: str | None) -> str:
    """Removes the spaces and NUL characters with which devices pad their names."""
    return "".join(filter(str.isprintable, name or "")).strip()
