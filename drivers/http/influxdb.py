"""The paths and settings of InfluxDB's write API, in its versions 1, 2 and 3."""

import re

from iotcad_drivers.http.query import Refusal

VERSION = "1.8.10"  # it has both /write and /api/v2/write; clients read it from the answer to a ping
WRITES = ("write", "api/v2/write", "api/v3/write_lp", "telegraf")  # their query holds settings, and no readings
ANSWERS = {"ping": (204, ""), "query": (200, '{"results": [{"statement_id": 0}]}')}  # as to CREATE DATABASE

_SECONDS = {"m": 60, "h": 3600}
# A time in any of these is told by its size.
_FINE = re.compile(r"|auto|n|u|µ|[nuµm]?s|(nano|micro|milli)?second|rfc3339")
_TIME = re.compile(rb"(?<= )\d{1,12}(?=[ \r]*+$)", re.MULTILINE)


def with_usual_times(body: bytes, precision: str) -> bytes:
    """Line protocol whose times count minutes or hours, with them in seconds."""
    if _FINE.fullmatch(precision):
        return body
    if precision not in _SECONDS:
        raise Refusal(400, "a precision other than ns, us, ms, s, m or h")
    return _TIME.sub(lambda found: b"%d" % (int(found[0]) * _SECONDS[precision]), body)
