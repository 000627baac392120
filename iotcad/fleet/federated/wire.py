"""Everything that passes between the coordinator and a node, as Flower's records. Both ends check what they get."""

from dataclasses import dataclass

import numpy as np
from flwr.app import ConfigRecord, Message, RecordDict
from flwr.supercore.inflatable.inflatable_object import get_all_nested_objects

from iotcad.errors import IotcadError
from iotcad.fleet.federated.compression import LARGEST_VALUE, Update, top_count
from iotcad.train.shared import FORECASTERS, Shared

FORMAT = 1
TRAIN, DELIVER = "train", "evaluate"  # Flower's types of message; a node evaluates what it is given before serving it


class Unusable(IotcadError):
    """A message cannot be acted on. The text may be sent to the other end, so it holds nothing of a site."""


@dataclass(frozen=True)
class RoundRequest:
    shared: Shared
    rho: float  # per cent of the weights that an update holds
    rate: float  # of learning


def pack_request(request: RoundRequest) -> RecordDict:
    fields = ConfigRecord({"format": FORMAT, "forecaster": request.shared.forecaster})
    fields.update(weights=request.shared.weights.astype("<f4").tobytes(), rho=request.rho, rate=request.rate)
    return RecordDict({"order": fields})


def unpack_request(content: RecordDict) -> RoundRequest:
    fields = content.config_records.get("order", ConfigRecord())
    if fields.get("format") != FORMAT:
        raise Unusable(f"the coordinator speaks another format than {FORMAT}; install the same iotcad on both")
    forecaster, rho, rate = fields.get("forecaster"), fields.get("rho"), fields.get("rate")
    if not (isinstance(forecaster, str) and forecaster in FORECASTERS):
        raise Unusable("the request names no known forecaster")
    if not (isinstance(rho, float) and isinstance(rate, float) and 0 < rho <= 100 and 0 <= rate <= 1):
        raise Unusable("the request's rho or rate is out of range")
    return RoundRequest(Shared(forecaster, _numbers(fields, "weights", "<f4")), rho, rate)


def pack_update(update: Update, size: int) -> RecordDict:
    """Plain bytes, since the headers of Flower's arrays would outweigh a sparse update."""
    if update.places is None:
        return RecordDict({"update": ConfigRecord({"values": update.values.astype("<f4").tobytes()})})
    places, values = update.places.astype(_place_type(size)), update.values.astype("<f2")
    return RecordDict({"update": ConfigRecord({"places": places.tobytes(), "values": values.tobytes()})})


def unpack_update(content: RecordDict, size: int, rho: float) -> Update:
    fields, count = content.config_records.get("update", ConfigRecord()), top_count(size, rho)
    values = _numbers(fields, "values", "<f4" if count == size else "<f2")
    if len(values) != count:
        raise Unusable(f"it sent {len(values):,} values instead of {count:,}")
    if np.abs(values).max() > LARGEST_VALUE:
        raise Unusable("it sent a value that is too large")
    if count == size:
        return Update(None, values)
    places = _numbers(fields, "places", _place_type(size)).astype(int)
    if len(places) != count or (np.diff(places, append=size) <= 0).any():
        raise Unusable("its places are out of order or out of range")
    return Update(places, values)


def size_of(message: Message) -> int:
    """In bytes, as Flower serialises it to be sent: the message with its metadata, and each record in it."""
    return sum(len(part.deflate()) for part in get_all_nested_objects(message).values())


def _place_type(size: int) -> str:
    return "<u2" if size <= 1 << 16 else "<u4"


def _numbers(fields: ConfigRecord, name: str, kind: str) -> np.ndarray:
    packed = fields.get(name)
    if not isinstance(packed, bytes) or len(packed) % np.dtype(kind).itemsize:
        raise Unusable(f"its {name} are missing or cut short")
    numbers = np.frombuffer(packed, kind)
    if not np.isfinite(numbers).all():
        raise Unusable(f"its {name} hold NaN or infinity")
    return numbers
