"""JSON, with nested fields joined by dots."""

import json
import re

from iotcad.ingest.payloads.values import MAX_FIELDS, MAX_MESSAGE_FIELDS, MAX_RECORDS, TOO_MUCH, Record, Rejected

MAX_DEPTH = 10
MAX_PATH = 200  # characters; every child repeats its parents' names

# Firmware prints floats with printf. Matching strings too, even unclosed ones, keeps what is inside them as it is.
_PRINTF = re.compile(r'("(?:[^"\\]|\\.)*+"?)|[-+]?\b(?:nan|inf(?:inity)?|ovf)\b', re.IGNORECASE)


def parse(text: str) -> list[Record]:
    """One record for an object or a bare value, and one for each item of a list of objects."""
    try:
        try:
            data = json.loads(text)
        except ValueError:
            data = json.loads(_PRINTF.sub(lambda found: found[1] or "null", text))
    except (ValueError, RecursionError):
        raise Rejected("not valid JSON") from None
    several = isinstance(data, list) and all(isinstance(item, dict) for item in data)
    records, count = [], 0
    for item in data if several else [data]:
        records.append(Record({}))
        _flatten(item, "", records[-1].fields, 0)
        count += len(records[-1].fields)
        if len(records) > MAX_RECORDS or count > MAX_MESSAGE_FIELDS:
            raise Rejected(TOO_MUCH)
    return records


def _flatten(value: object, path: str, into: dict[str, object], depth: int) -> None:
    if isinstance(value, dict | list):
        if depth == MAX_DEPTH or len(path) > MAX_PATH:
            raise Rejected("JSON nested too deep")
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            _flatten(item, f"{path}.{key}" if path else str(key), into, depth + 1)
    elif len(into) == MAX_FIELDS:
        raise Rejected(f"more than {MAX_FIELDS} fields")
    else:
        into[path] = value
