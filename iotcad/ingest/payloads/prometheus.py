"""Prometheus' text format and the answers of its query API. A series is named METRIC.LABEL_VALUES, by their keys."""

import re
from collections.abc import Mapping
from typing import Any

from iotcad.ingest.payloads.times import epoch
from iotcad.ingest.payloads.values import Record, Rejected, dotted

_SAMPLE = re.compile(r'[A-Za-z_:][\w:]*+(?:\{(?: *+\w++="(?:[^"\\]|\\.)*+",?)*+ *+\} ++\S++(?: [\d.]++)?| \S++ \d{13})')


def matches(line: str) -> bool:
    """Only a sample with labels is unmistakable."""
    return '="' in line and "{" in line and is_sample(line)


def is_sample(line: str) -> bool:
    """A sample with neither labels nor a time is also a name and a number, and is read as such."""
    return _SAMPLE.fullmatch(line) is not None


def parse(line: str) -> list[Record]:
    from prometheus_client.parser import text_string_to_metric_families

    try:
        samples = [sample for family in text_string_to_metric_families(line) for sample in family.samples]
        # The parser takes a time for milliseconds, but OpenMetrics has seconds.
        times = [epoch(float(each.timestamp) * 1000) if each.timestamp else None for each in samples]
    except (ValueError, IndexError, OverflowError):
        raise Rejected("not Prometheus' text format") from None
    return [
        Record({_name({"__name__": sample.name, **sample.labels}): sample.value}, when)
        for sample, when in zip(samples, times, strict=True)
    ]


def series(entry: Mapping[str, Any]) -> tuple[str, list[list[Any]]] | None:
    """The name and the [time, value] pairs, if this is an entry of a query's `result`."""
    if not isinstance(entry.get("metric"), dict):
        return None
    pairs = entry.get("values", [entry.get("value")])
    if not isinstance(pairs, list) or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        return None
    return _name(entry["metric"]) or "value", pairs


def _name(labels: Mapping[str, object]) -> str:
    return dotted(*(str(labels[key] or "").strip() for key in sorted(labels, key=lambda key: (key != "__name__", key))))
