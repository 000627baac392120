"""Notices a source that receives data and stores none of it, and says what is likely to be wrong."""

import time
from collections import Counter

NEW_SECONDS = 3.0  # for a source that has stored nothing yet to get past a banner or a header
LAPSED_SECONDS = 300.0  # for a source that has stored readings before; not every message holds one
LAPSED_MESSAGES = 10
MAX_REASONS = 40

NO_LINE_END = "no line has ended"
NO_NUMBERS = "no numbers"

_UNKNOWN = "the format is not one that is known; set `format`, or describe the lines with `pattern`"
_CLOCK = "the device's clock or `timezone` is wrong"
_LINK = "the baud rate, parity or `encoding` is wrong, or the line is noisy"
_NO_FIELD_DISCOVERED = f"{_UNKNOWN}; or `exclude` covers all"
_NO_FIELD_LISTED = "no `field` under `sensors` is among those sent"
_CAUSES = {  # by the start of a reason to reject
    NO_LINE_END: "the baud rate is wrong, or the device sends binary data",
    NO_NUMBERS: _UNKNOWN,
    "no number in it": _UNKNOWN,
    "not key=value": _UNKNOWN,
    "not a number": "a listed sensor's field holds text; if that is hexadecimal, set the sensor's `hex`",
    "not text": _LINK,
    "not UTF-8": _LINK,
    "a wrong checksum": _LINK,
    "a part of a telegram": _LINK,
    "a line that no pattern": "`pattern` does not fit the lines",
    "a value marked as bad": "the device reports that its own values are not valid",
    "a board's start-up": "the board keeps restarting",
    "a retained": "nothing has been published since iotcad subscribed",
    "no value": "the device sends only gaps, or values that are listed in `missing`",
    "a unit that cannot": "the unit has changed; set the sensor's `unit` to it, or `exclude` the field that has it",
    "no time_field": "`time_field` is not the name of a field",
    "late": f"{_CLOCK}, or `max_delay` is too short",
    "from the future": _CLOCK,
    "the wrong number of columns": "the header or `columns` does not fit the rows",
}


class Unstored:
    """What has arrived since a source's last reading."""

    def __init__(self) -> None:
        self.messages = 0
        self._since = 0.0
        self._reasons: Counter[str] = Counter()
        self._samples: dict[str, str] = {}

    def add(self, reason: str, sample: str) -> None:
        if not self.messages:
            self._since = time.monotonic()
        self.messages += 1
        if reason in self._reasons or len(self._reasons) < MAX_REASONS:
            self._reasons[reason] += 1
            self._samples[reason] = sample

    def clear(self) -> None:
        self.messages = 0
        self._reasons.clear()

    def is_overdue(self, stored_before: bool) -> bool:
        messages, seconds = (LAPSED_MESSAGES, LAPSED_SECONDS) if stored_before else (1, NEW_SECONDS)
        return self.messages >= messages and time.monotonic() - self._since >= seconds

    def explain(self, discovers: bool) -> str:
        """The commonest reason, its last sample, and the likely cause. A specific reason wins over a general one."""
        reason = max(self._reasons, key=lambda each: (each not in (NO_LINE_END, NO_NUMBERS), self._reasons[each]))
        if reason.startswith("no field that"):
            cause = _NO_FIELD_DISCOVERED if discovers else _NO_FIELD_LISTED
        else:
            cause = next((cause for start, cause in _CAUSES.items() if reason.startswith(start)), "")
        sample = f" (for example: {self._samples[reason]})" if self._samples[reason] else ""
        return f"receives data but stores none: {reason}{sample}" + (f". Likely cause: {cause}" if cause else "")
