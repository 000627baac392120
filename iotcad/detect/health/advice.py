"""From a bias to advice in words, and the order of the list."""

import math

from iotcad.detect.health.estimate import Estimate
from iotcad.detect.health.records import DAY, Advice, Health, HealthSettings
from iotcad.detect.records import Fault

BEYOND_CALIBRATION = (Fault.STUCK, Fault.NOISE, Fault.OUT_OF_RANGE)
CLEAR_SIZE = 2.0  # margins: without a tolerance, a bias of this size calls for a calibration
SHARED_DRIFT = "A drift that all peers share cannot be seen, unless one of them has the role `reference`."

_URGENCY = {Advice.REPLACE: 0, Advice.RECALIBRATE: 0, Advice.WATCH: 1, Advice.FINE: 2, Advice.CANNOT_TELL: 3}


def due(found: Estimate, tolerance: float | None, now: float, settings: HealthSettings) -> float | None:
    """When the trend takes a certain bias past the tolerance, or took it there. `now` if it is out without a trend."""
    if tolerance is None or found.size <= 1:
        return None
    outward = (found.trend or 0.0) * math.copysign(1, found.bias) if found.is_trending else 0.0
    days = (tolerance - abs(found.bias)) / outward if outward > 0 else math.inf
    if abs(days) <= settings.horizon_days:
        return now + days * DAY
    return now if abs(found.bias) >= tolerance else None


def advise(found: Estimate, tolerance: float | None, is_due: bool) -> tuple[Advice, str]:
    """The advice, and its reason."""
    if tolerance is None:
        if found.size >= CLEAR_SIZE:
            return Advice.RECALIBRATE, "It has clearly parted from its peers."
        if found.size > 1:
            return Advice.WATCH, "It has parted from its peers."
        return Advice.FINE, "It agrees with its peers."
    if found.size > 1 and abs(found.bias) >= tolerance:
        return Advice.RECALIBRATE, "Its bias is beyond its tolerance."
    if is_due:
        return Advice.WATCH, "It is drifting towards its tolerance."
    if abs(found.bias) + found.margin <= tolerance:
        return Advice.FINE, "It is within its tolerance."
    if found.size > 1:
        return Advice.WATCH, "It has parted from its peers, and may be beyond its tolerance."
    return Advice.CANNOT_TELL, "It agrees with its peers, but they cannot check it as closely as its tolerance asks."


def rank(health: Health) -> tuple[int, float, str]:
    """A key that sorts the worst first: by advice, and then by the bias in half widths of its interval."""
    size = 0.0
    if health.bias and health.bias_high is not None and health.bias_low is not None:
        size = 2 * abs(health.bias) / max(health.bias_high - health.bias_low, abs(health.bias) * 1e-9)
    return _URGENCY[health.advice], -size, health.sensor
