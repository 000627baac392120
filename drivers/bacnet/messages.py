"""Encodes the only three requests that the driver sends, and decodes their answers (ASHRAE 135, clauses 6, 20, 21).

The requests are ReadProperty, ReadPropertyMultiple and Who-Is. None accepts an answer in segments.
"""

import itertools
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from bacpypes3.apdu import (
    APDU,
    AbortPDU,
    ComplexAckPDU,
    ConfirmedRequestPDU,
    ConfirmedServiceChoice,
    ErrorPDU,
    RejectPDU,
    UnconfirmedRequestPDU,
    UnconfirmedServiceChoice,
)
from bacpypes3.basetypes import ErrorCode
from bacpypes3.errors import DecodingError, RejectException
from bacpypes3.npdu import NPDU
from bacpypes3.pdu import PDU, GlobalBroadcast, PDUData, RemoteStation
from bacpypes3.primitivedata import ClosingTag, ContextTag, OpeningTag, Tag, TagClass, TagList, TagNumber
from iotcad_drivers.bacnet.address import Address

MAX_APDU = 1476  # bytes in an answer, on BACnet/IP
MALFORMED = (DecodingError, RejectException, ValueError, LookupError, StopIteration, struct.error)

_MAX_APDU_CODE = 5  # stands for MAX_APDU in a request's header
_BACNET_IP, _FORWARDED, _UNICAST, _BROADCAST = 0x81, 0x04, 0x0A, 0x0B  # Annex J
_INSTANCE_BITS = 22
_HOP_COUNT = 255


class ObjectId(NamedTuple):
    type: int
    instance: int


class Reference(NamedTuple):
    """One property of an object, or one element of it."""

    object: ObjectId
    property: int
    element: int | None = None


@dataclass(frozen=True)
class Refusal:
    """The device's reason for giving no value, in the standard's words, such as `unknown-object`."""

    reason: str
    aborted: bool = False


Value = list[Any] | Refusal  # a list, since a property may hold any number of items


def read_request(references: Sequence[Reference], invoke_id: int) -> APDU:
    """Returns a ReadProperty for one reference, and a ReadPropertyMultiple for more."""
    request = ConfirmedRequestPDU()
    request.apduSeg = request.apduMor = request.apduSA = False
    request.apduMaxSegs = 0
    request.apduMaxResp = _MAX_APDU_CODE
    request.apduInvokeID = invoke_id
    if len(references) == 1:
        request.apduService = ConfirmedServiceChoice.readProperty
        tags = [_object_tag(references[0].object), *_property_tags(references[0], 1)]
    else:
        request.apduService = ConfirmedServiceChoice.readPropertyMultiple
        tags = []
        for object_id, group in itertools.groupby(references, lambda reference: reference.object):
            properties = [tag for reference in group for tag in _property_tags(reference, 0)]
            tags += [_object_tag(object_id), OpeningTag(1), *properties, ClosingTag(1)]
    request.put_data(TagList(tags).encode().pduData)
    return request


def request_datagram(request: APDU, address: Address) -> bytes:
    packet = NPDU(request.encode().pduData)
    packet.pduExpectingReply = isinstance(request, ConfirmedRequestPDU)
    if address.network is not None:
        packet.npduDADR = RemoteStation(address.network, address.mac)
        packet.npduHopCount = _HOP_COUNT
    return _datagram(_UNICAST, packet)


def who_is_request() -> APDU:
    return UnconfirmedRequestPDU(UnconfirmedServiceChoice.whoIs)


def search_datagram() -> bytes:
    """Returns a Who-Is for all devices, which routers pass on to their networks."""
    packet = NPDU(who_is_request().encode().pduData)
    packet.npduDADR = GlobalBroadcast()
    packet.npduHopCount = _HOP_COUNT
    return _datagram(_BROADCAST, packet)


def opened(datagram: bytes, host: str, port: int) -> tuple[Address, APDU] | None:
    """Returns a datagram's sender and message, or None if it is not for an application. Raises one of MALFORMED."""
    protocol, function, _ = struct.unpack_from(">BBH", datagram)
    if protocol != _BACNET_IP:
        raise ValueError("not BACnet/IP")
    body = datagram[4:]
    if function == _FORWARDED:
        host = ".".join(map(str, body[:4]))
        (port,) = struct.unpack_from(">H", body, 4)
        body = body[6:]
    elif function not in (_UNICAST, _BROADCAST):
        return None
    packet = NPDU.decode(PDU(body))
    if packet.npduNetMessage is not None:
        return None
    origin = packet.npduSADR
    sender = Address(host, port, origin.addrNet, bytes(origin.addrAddr)) if origin else Address(host, port)
    return sender, APDU.decode(PDU(packet.pduData))


def announced_instance(message: APDU) -> int | None:
    """Returns the device's instance number if the message is an I-Am."""
    if not isinstance(message, UnconfirmedRequestPDU) or message.apduService != UnconfirmedServiceChoice.iAm:
        return None
    return _object_id(next(_tags(message))).instance


def is_answer(message: APDU) -> bool:
    return isinstance(message, ComplexAckPDU | ErrorPDU | RejectPDU | AbortPDU)


def answered_values(answer: APDU, references: Sequence[Reference]) -> list[Value] | Refusal:
    """Returns a value for each reference, or the reason why the whole request failed."""
    if isinstance(answer, RejectPDU | AbortPDU):
        return Refusal(str(answer.apduAbortRejectReason), aborted=isinstance(answer, AbortPDU))
    try:
        if isinstance(answer, ErrorPDU):
            return _error(list(_tags(answer)))
        if answer.apduSeg:
            return Refusal("segmentation-not-supported", aborted=True)
        results = list(_results(_tags(answer), multiple=len(references) > 1))
    except (*MALFORMED, RuntimeError):  # a generator turns StopIteration into RuntimeError
        return Refusal("a malformed answer")
    if len(results) != len(references) or not all(map(_answers, results, references)):
        return Refusal("an answer to another question")
    return [value for _, _, value in results]


def _answers(result: tuple[ObjectId, int, Value], reference: Reference) -> bool:
    object_id, property_id, _ = result
    any_device = reference.object.instance == 2**_INSTANCE_BITS - 1
    return property_id == reference.property and (any_device or object_id == reference.object)


def _results(tags: Iterator[Tag], multiple: bool) -> Iterator[tuple[ObjectId, int, Value]]:
    """Yields the object, the property and the value of each result in an acknowledgement."""
    property_tag, value_tag, error_tag = (2, 4, 5) if multiple else (1, 3, None)
    object_id, property_id = ObjectId(-1, -1), -1
    for tag in tags:
        if tag.tag_class == TagClass.context and tag.tag_number == 0:
            object_id = _object_id(tag)
        elif tag.tag_class == TagClass.context and tag.tag_number == property_tag:
            property_id = int.from_bytes(tag.tag_data)
        elif tag.tag_class == TagClass.opening and tag.tag_number == value_tag:
            yield object_id, property_id, [_item(inner) for inner in _enclosed(tags)]
        elif tag.tag_class == TagClass.opening and tag.tag_number == error_tag:
            yield object_id, property_id, _error(_enclosed(tags))


def _enclosed(tags: Iterator[Tag]) -> list[Tag]:
    """Takes the tags up to the one that closes the tag just opened."""
    inside: list[Tag] = []
    depth = 1
    while True:
        tag = next(tags)
        if tag.tag_class == TagClass.opening:
            depth += 1
        elif tag.tag_class == TagClass.closing:
            depth -= 1
        if depth == 0:
            return inside
        inside.append(tag)


def _item(tag: Tag) -> Any:
    """Returns a number, a text, an object's identifier or a list of bits; or None for any other type."""
    if tag.tag_class != TagClass.application:
        return None
    match tag.tag_number:
        case TagNumber.real:
            return float(str(np.float32(*struct.unpack(">f", tag.tag_data))))  # 21.3, and not 21.299999237
        case TagNumber.double:
            return struct.unpack(">d", tag.tag_data)[0]
        case TagNumber.unsigned | TagNumber.enumerated:
            return int.from_bytes(tag.tag_data)
        case TagNumber.integer:
            return int.from_bytes(tag.tag_data, signed=True)
        case TagNumber.boolean:
            return tag.tag_lvt
        case TagNumber.objectIdentifier:
            return _object_id(tag)
        case TagNumber.bitString:
            return [bool(octet & 0x80 >> bit) for octet in tag.tag_data[1:] for bit in range(8)]
        case TagNumber.characterString:
            return _text(tag.tag_data)
    return None


def _text(data: bytes) -> str:
    """Decodes a character string. Old devices send Latin-1 under the code that now means UTF-8."""
    encoding = {0: "utf-8", 3: "utf-32-be", 4: "utf-16-be"}.get(data[0], "latin-1")
    try:
        return data[1:].decode(encoding)
    except UnicodeDecodeError:
        return data[1:].decode("latin-1")


def _error(tags: list[Tag]) -> Refusal:
    return Refusal(str(ErrorCode(int.from_bytes(tags[1].tag_data))))


def _tags(message: APDU) -> Iterator[Tag]:
    return iter(TagList.decode(PDUData(message.pduData)))


def _object_id(tag: Tag) -> ObjectId:
    return ObjectId(*divmod(int.from_bytes(tag.tag_data), 2**_INSTANCE_BITS))


def _object_tag(object_id: ObjectId) -> Tag:
    return ContextTag(0, (object_id.type << _INSTANCE_BITS | object_id.instance).to_bytes(4))


def _property_tags(reference: Reference, first: int) -> list[Tag]:
    numbers = [reference.property] if reference.element is None else [reference.property, reference.element]
    return [ContextTag(context, _unsigned(number)) for context, number in enumerate(numbers, first)]


def _unsigned(number: int) -> bytes:
    return number.to_bytes(max(1, (number.bit_length() + 7) // 8))


def _datagram(function: int, packet: NPDU) -> bytes:
    body = bytes(packet.encode().pduData)
    return struct.pack(">BBH", _BACNET_IP, function, 4 + len(body)) + body
