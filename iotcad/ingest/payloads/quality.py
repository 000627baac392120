"""Applies a quality flag: a field that says whether the values beside it are valid, such as OPC's quality."""

import re
from bisect import bisect_left
from collections.abc import Sequence

from iotcad.ingest.payloads import roles
from iotcad.ingest.payloads.values import dotted, number

BAD_QUALITY = "a value marked as bad"
OPC_GOOD = range(192, 220)  # OPC DA's codes
OPC_BAD = range(0, 36, 4)
UA_BAD = range(1 << 31, 1 << 32)  # OPC UA's status codes
QARTOD_CODES = range(10)  # with those that Argo and OceanSITES add
QARTOD_BAD = (4, 9)  # fail, and missing; 3 is only suspect

# These can only be said of a value. In braces are Niagara's flags, of which `alarm` and `overridden` leave it valid.
_BAD = re.compile(
    r"""\s*(?:bad|invalid|not[ _-]?valid|stale|unreliable|no[ _-]?(?:data|sensor|comm|response)
    |(?:comm\w*|connection|link|sensor|probe)[ _.-]*(?:fail|fault|err|los[st]|down|timeout)
    |(?:lost|loss[ _]of)[ _]comm|(?:open|shorted)[ _-]?loop|out[ _-]?of[ _-]?service
    |\{[^}]{0,200}\b(?:fault|down|stale|disabled|null)\b)""",
    re.IGNORECASE | re.VERBOSE,
)
# These may also be said of a machine, whose readings are then valid.
_FAILED = re.compile(
    r"\s*(?:err|fault|fail|off-?line|timeout|timed out|disconnected|not connected|down\b|disabled|missing|unavailable)",
    re.IGNORECASE,
)
_MEASURED = re.compile(r"(?:air|water|wifi|link|signal|sleep)$", re.IGNORECASE)  # their quality is itself a reading


def has_failed(flag: object) -> bool:
    """Whether the flag's text makes a value invalid, given that the flag is known to be about that value."""
    return isinstance(flag, str) and bool(_BAD.match(flag) or _FAILED.match(flag))


def is_qartod(word: str) -> bool:
    """Whether a flag of this name has the codes of QARTOD, in which 1 is a pass and 4 a failure."""
    return re.match(r"qc|qartod|quality[_ ]?flag", word) is not None


def is_invalid(word: str, value: object) -> bool:
    """Whether this value, in a field with this word for a name, can only mean that the reading is not valid."""
    if isinstance(value, str) and _BAD.match(value):
        return True
    if (code := number(value)) is None:
        return False
    if "valid" in word or "good" in word:
        return code == 0
    if is_qartod(word):
        return code in QARTOD_BAD
    said_false = word.startswith("q") and str(value).strip().lower() == "false"
    return said_false or (code.is_integer() and int(code) in UA_BAD)


def _is_code(flag: object) -> bool:
    """Whether it is a whole number or text, unlike a measurement that is called `qc_temperature`."""
    code = number(flag)
    return code is None or code != code or code in QARTOD_CODES or (code > 1000 and code.is_integer())


class QualityFields:
    def __init__(self) -> None:
        self._zero_is_good: bool | None = None  # OPC DA's code for bad is the code for good elsewhere

    def apply(self, fields: dict[str, object], key: str, ordered: Sequence[str]) -> bool:
        """Removes the field if it is a quality flag. If it says bad, also removes its values and returns True.

        `quality` covers the fields in its own object, and `flow_quality` covers `flow`. `ordered` is the keys, sorted.
        """
        found = roles.QUALITY.fullmatch(key)
        if not found or key not in fields or _MEASURED.search(found["of"]):
            return False
        subject, word, flag = found["of"], found["word"].lower(), fields[key]
        inside = f"{subject}." if subject else ""
        value = next((fields[name] for each in roles.VALUES if (name := dotted(subject, each)) in fields), None)
        if subject and found["joint"] != "." and (value is None or (word == "status" and not has_failed(flag))):
            return False
        if is_qartod(word) and not _is_code(flag):
            return False
        bad = is_invalid(word, flag)
        if value is not None:
            bad = bad or has_failed(flag)
            bad = bad or (word.startswith("quality") and not is_qartod(word) and self._is_bad_code(flag, value))
        elif not (bad or "valid" in word or is_qartod(word)):
            return False
        members = ordered[bisect_left(ordered, inside) : bisect_left(ordered, f"{inside}\U0010ffff")]
        governed = [name for name in dict.fromkeys([subject, *members]) if name != key and name in fields]
        if not governed or (word in ("status", "q") and not (bad or flag is True)):
            return False
        for name in [key, *governed] if bad else [key]:
            del fields[name]
        return bad

    def _is_bad_code(self, flag: object, value: object) -> bool:
        code = number(flag)
        if code == 1 or code in OPC_GOOD:
            self._zero_is_good = False
        elif code == 0 and self._zero_is_good is None and number(value):
            self._zero_is_good = True
        return code in OPC_BAD and (not self._zero_is_good if code == 0 else self._zero_is_good is not True)
