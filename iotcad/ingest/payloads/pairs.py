"""`t=21.4 h=40`, and `Temperature: 21.4 C, Humidity: 40 %` as Arduino sketches print it."""

import re

from iotcad.ingest.payloads.values import MAX_FIELDS, UNIT, Record, Rejected

_KEY = r"(?![\d.]++\ \w)\w[\w./-]{0,199}+(?:\ [^\W\d][\w./-]{0,40}+){0,3}(?:\ ?[(\[][^()\[\]]{1,12}[)\]])?"
_END = r"(?=[\s,;&|]|$)"
_NO_LABEL = r"(?!(?:in|min|[Tthv])\ [^\W\d])"  # units that more often begin the next label, as in `min temp: 3`
_PAIR = re.compile(
    rf"""({_KEY})\ *+[=:]
    (?: \s*+"([^"]*+)"{_END}
      | \s*+([-+]?\d++),(\d++(?:\ ?{UNIT})?)(?=[\s;&|]|,\s|$)(?!\ *+[=:])     # a decimal comma
      | \s*+((?:[-+]\ ++(?=[\d.]))?[^\s,;&|=]++(?:\ {_NO_LABEL}{UNIT})?){_END}(?!\ *+[=:])(?<!:)
      | {_END}                                                                # no value
    )[\s,;&|]*+""",
    re.VERBOSE,
)
_UNIT_FIRST = re.compile(rf"[\d.]++{UNIT} ")  # the second unit in `t: 21C 70F h: 40`


def parse(line: str) -> Record:
    """All of the line must be pairs: anything else means that it is torn, and then no part can be trusted."""
    fields: dict[str, object] = {}
    position = 0
    while position < len(line):
        pair = _PAIR.match(line, position)
        if not pair or (position and pair[1][0] <= "9" and _UNIT_FIRST.match(pair[1])):
            raise Rejected("not key=value pairs")
        key, quoted, whole, fraction, plain = pair.groups()
        if key in fields:
            raise Rejected("a key twice in one line")
        if len(fields) == MAX_FIELDS:
            raise Rejected(f"more than {MAX_FIELDS} fields")
        fields[key] = f"{whole}.{fraction}" if whole else quoted or plain or ""
        position = pair.end()
    return Record(fields)
