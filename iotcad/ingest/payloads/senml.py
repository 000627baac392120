"""SenML in JSON (RFC 8428). A record's name is bn + n, its time bt + t and its value bv + v."""

import time
from collections import defaultdict
from typing import Any

from iotcad.ingest.payloads.unit_fields import LONGEST_UNIT
from iotcad.ingest.payloads.values import MAX_RECORDS, TOO_MUCH, Record, Rejected, Stated, dotted

RELATIVE_BELOW = 2**28  # a smaller time is relative to now
_BASES = ("bn", "bt", "bu", "bv", "bs")
_LABELS = {*_BASES, "bver", "n", "u", "v", "vs", "vb", "vd", "s", "t", "ut", "l", "ct", "bct", "vlo"}
_VERSIONS = (*range(11), 26)  # up to RFC 8428's, and that with the secondary units of RFC 8798 (see RFC 9100)


def pack(data: object) -> list[dict[str, Any]] | None:
    """The records, if this is a pack. The drafts before the RFC put them under `e`, beside the base fields."""
    if isinstance(data, dict) and isinstance(data.get("e"), list):
        data = [{key: data[key] for key in (*_BASES, "bver") if key in data}, *data["e"]]
    if not isinstance(data, list) or not all(isinstance(item, dict) for item in data):
        return None
    labels = {label for item in data for label in item}
    named = "bn" in labels or ("n" in labels and all(label in _LABELS or label[-1:] == "_" for label in labels))
    texts = all(isinstance(item.get(label, ""), str) for item in data for label in ("n", "bn"))
    return data if named and texts and labels & {"v", "vb", "vs", "vd", "s"} else None


def parse(items: list[dict[str, Any]]) -> list[Record]:
    """The unit is a part of the name where a record has no name of its own, or shares it with one of another unit."""
    if len(items) > MAX_RECORDS:
        raise Rejected(TOO_MUCH)
    base: dict[str, Any] = {}
    resolved, units, now = [], defaultdict(set), time.time()
    for item in items:
        if any(label.endswith("_") for label in item):
            raise Rejected("SenML with an extension that must be understood")
        if item.get("bver", 10) not in _VERSIONS:
            raise Rejected("SenML of a version that is not known")
        base |= {label: item[label] for label in _BASES if label in item}
        values = {name: _sum(base, item, label) for name, label in (("", "v"), ("sum", "s")) if label in item}
        fields: dict[str, object] = {"": item["vb"]} if isinstance(item.get("vb"), bool) else {**values}
        if fields:
            name, unit = base.get("bn", "")[:201] + item.get("n", ""), str(item.get("u", base.get("bu", "")))
            units[name].add(unit)
            if unit and "" in values and len(unit) <= LONGEST_UNIT:
                fields[""] = Stated(fields[""], unit)
            when = _sum(base, item, "t")
            resolved.append((fields, when if when >= RELATIVE_BELOW else now + when, name, unit, "n" in item))
    return [
        Record(fields, when, name if named and len(units[name]) == 1 else dotted(name, unit))
        for fields, when, name, unit, named in resolved
    ]


def _sum(base: dict[str, Any], item: dict[str, Any], label: str) -> float:
    try:
        offset, own = float(base.get(f"b{label}", 0)), float(item.get(label, 0))
    except (TypeError, ValueError, OverflowError):
        raise Rejected("SenML with something else in the place of a number") from None
    return float(f"{offset + own:.15g}") if offset else own
