"""Feeds messages to one parser, and gathers each field's numbers."""

import json
import math
from collections import Counter

from iotcad.config.sources import SourceConfig
from iotcad.ingest.payloads.parser import Parser
from iotcad.ingest.payloads.values import Rejected, number


class Series(dict):
    """{field: [value, ...]}, with the times and the rejects beside it."""


def read(*messages, topic="", own_time=False, **keys):
    """A message is bytes, text, or anything else as JSON."""
    parser = Parser(SourceConfig(driver="any", **keys))
    found = Series()
    found.times, found.rejected = {}, Counter()
    for message in messages:
        text = message if isinstance(message, str | bytes) else json.dumps(message)
        for record in parser.parse(text if isinstance(text, bytes) else text.encode(), topic, own_time):
            if isinstance(record, Rejected):
                found.rejected[str(record)] += 1
                continue
            for key, given in record.fields.items():
                if (value := number(given)) is not None and math.isfinite(value):
                    found.setdefault(key, []).append(value)
                    found.times.setdefault(key, []).append(record.time)
    return found
