"""Which sensors sit on one device, and so can fail together."""

import re
from collections import Counter
from collections.abc import Sequence

from iotcad.detect.records import Sensor

MOST_CHANNELS = 8  # a name prefix that more sensors share is a gateway or a site


def devices(sensors: Sequence[Sensor]) -> dict[str, str]:
    """Each sensor's device: as configured, or else its name up to the last dot or slash, or else its own name."""
    prefixes = [re.sub(r"[./][^./]*$", "", sensor.name) for sensor in sensors]
    counts, most = Counter(prefixes), min(MOST_CHANNELS, len(sensors) - 1)
    return {
        sensor.name: sensor.device or (prefix if counts[prefix] <= most else sensor.name)
        for sensor, prefix in zip(sensors, prefixes, strict=True)
    }
