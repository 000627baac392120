"""Prometheus' text format and the answers of its query API. A series is named METRIC.LABEL_VALUES, by their keys."""

import re
from collections.abc import Mapping
from typing import Any

from iotcad.ingest.payloads.times import epoch
from iotcad.ingest.payloads.values import Record, Rejected, dotted

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_LABEL = rf"[ \t]*+(\w++|{_QUOTED})(?:[ \t]*+=[ \t]*+({_QUOTED}))?[ \t]*+"  # a quoted name alone is the metric's
_LABELS = rf"\{{(?:{_LABEL}(?:,|(?=\}})))*+[ \t]*+\}}"
_SAMPLE = re.compile(
    rf"(?P<metric>[A-Za-z_:][\w:]*+)?(?:[ \t]*+(?P<labels>{_LABELS})[ \t]*+|[ \t]++)(?P<value>[^\s{{#]++)"
    rf"(?:[ \t]++(?P<time>-?[\d.]++(?:e\+?\d\d?)?))?(?P<exemplar>[ \t]++#[ \t]++{_LABELS}[ \t].*)?[ \t]*+"
)
_NOT_A_SAMPLE = "not Prometheus' text format"


def matches(line: str) -> bool:
    """Only a sample with labels or an exemplar is unmistakable."""
    return "{" in line and line[-1] != "}" and is_sample(line)


def is_sample(line: str) -> bool:
    """A sample with neither labels nor a time in milliseconds is also a name and a number, and is read as such."""
    found = _SAMPLE.fullmatch(line)
    if not found:
        return False
    if not found["metric"]:
        return bool(found["labels"]) and "__name__" in _labels(found["labels"])
    return bool(found["labels"] or found["exemplar"] or re.fullmatch(r"\d{13}", found["time"] or ""))


def parse(line: str) -> list[Record]:
    """An exemplar is a single observation that the sample includes, and no reading of its own."""
    found = _SAMPLE.fullmatch(line)
    if not found:
        raise Rejected(_NOT_A_SAMPLE)
    labels = _labels(found["labels"] or "")
    if ("__name__" in labels) == bool(found["metric"]):
        raise Rejected(_NOT_A_SAMPLE)
    try:
        value = float(found["value"])
        when = epoch(float(found["time"])) if found["time"] else None  # milliseconds, but seconds in OpenMetrics
    except ValueError:
        raise Rejected(_NOT_A_SAMPLE) from None
    return [Record({_name({"__name__": found["metric"], **labels}): value}, when or None)]


def _labels(text: str) -> dict[str, str]:
    pairs = ((key, value) if value else ("__name__", key) for key, value in re.findall(_LABEL, text))
    return {_unquoted(key): _unquoted(value) for key, value in pairs}


def _unquoted(text: str) -> str:
    if not text.startswith('"'):
        return text
    return re.sub(r'\\([\\"n])', lambda found: "\n" if found[1] == "n" else found[1], text[1:-1])


def scalar(data: Mapping[str, Any]) -> list[Any] | None:
    """The time and the value, if this is the `data` of a query whose result is one number or text."""
    result = data.get("result")
    single = data.get("resultType") in ("scalar", "string") and isinstance(result, list) and len(result) == 2
    return result if single else None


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
