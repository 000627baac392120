"""Lines of any other form, read by the user's regular expressions."""

from collections.abc import Sequence

from iotcad.ingest.payloads.values import MAX_RECORDS, Record, Rejected, with_point

MATCH_SECONDS = 0.5  # for one line; some expressions take exponential time on a line that nearly matches
NO_MATCH = "a line that no pattern matches"


def parse(line: str, patterns: Sequence[str]) -> list[Record]:
    """A record for each match of each pattern. A group is a field, but `name` names the others, and `sign` is that
    of `value`."""
    import regex

    records: list[Record] = []
    try:
        for pattern in patterns:
            for found in regex.finditer(pattern, line, timeout=MATCH_SECONDS, concurrent=True):
                groups = {key: with_point(text) for key, text in found.groupdict().items() if text}
                name = groups.pop("name", "").strip()
                if "value" in groups:
                    groups["" if name else "value"] = groups.pop("sign", "").strip() + groups.pop("value")
                if groups and len(records) <= MAX_RECORDS:
                    records.append(Record({**groups}, prefix=name))
    except TimeoutError:
        raise Rejected("a line on which the pattern takes too long") from None
    if not records:
        raise Rejected(NO_MATCH)
    return records
