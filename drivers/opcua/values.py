"""Turns a server's data values into readings, on the node's clock."""

import time
from collections import deque
from datetime import datetime

import numpy as np
from asyncua import ua
from iotcad_drivers.opcua.variables import content, is_good, status_name

CLOCK_TOLERANCE = 5.0  # seconds by which the server's clock may differ before its times are shifted
MESSAGES_COMPARED = 20


def reading(value: ua.DataValue) -> float | str:
    """Returns the number, or the reason why the value is no reading."""
    if not is_good(value):
        return f"a value with the status {status_name(value)}"
    number = content(value)
    if not isinstance(number, int | float):
        return "not a number"
    if value.Value and value.Value.VariantType == ua.VariantType.Float:
        return float(str(np.float32(number)))  # 21.3, and not 21.299999237
    return float(number)


def stated_time(value: ua.DataValue) -> float | None:
    """Returns when the value was measured, by the server's clock."""
    return _seconds(value.SourceTimestamp) or _seconds(value.ServerTimestamp)


class ServerClock:
    """Compares the time that the server gives each message with its arrival. The quickest message is the truest."""

    def __init__(self) -> None:
        self._lags: deque[float] = deque(maxlen=MESSAGES_COMPARED)

    def note(self, published: datetime | None) -> None:
        sent = _seconds(published)
        if sent is not None:
            self._lags.append(time.time() - sent)

    @property
    def offset(self) -> float:
        """The seconds to add to the server's times, which is 0 if its clock is about right."""
        lag = min(self._lags, default=0.0)
        return lag if abs(lag) > CLOCK_TOLERANCE else 0.0


def _seconds(stamp: datetime | None) -> float | None:
    """Returns seconds since 1970. A time that is not set is in the year 1601."""
    return stamp.timestamp() if stamp is not None and stamp.year > 1601 else None
