"""What every format yields, and what a single value means."""

import math
import re
from dataclasses import dataclass

MAX_FIELDS = 5000  # in one record
MAX_RECORDS = 10_000  # in one message; InfluxDB's clients send 1,000 to 5,000 lines at once
MAX_MESSAGE_FIELDS = 50_000  # with the two above, a parsed message takes about 20 MB at worst
TOO_MUCH = f"a message of over {MAX_RECORDS} records or {MAX_MESSAGE_FIELDS} fields"


class Rejected(Exception):
    """The only error that a parser raises. Its text is one of a few fixed reasons."""


@dataclass(slots=True)
class Record:
    fields: dict[str, object]
    time: float | None = None  # only where the format itself has a place for one
    prefix: str = ""  # goes before the name of each field
    device: str = ""  # goes before the name of a field that another device sends too
    variant: str = ""  # tells apart the records of one device that have the same fields for different quantities


@dataclass(slots=True, unsafe_hash=True)  # not frozen, which would make it three times slower to create
class Stated:
    """A field's value, with the unit that its message states somewhere else than in the value's own text."""

    value: object
    unit: str


_WORDS = (
    dict.fromkeys(["on", "true", "yes", "open", "high"], 1.0)
    | dict.fromkeys(["off", "false", "no", "closed", "low"], 0.0)
    | dict.fromkeys(["", "-", "--", "unknown", "unavailable", "null", "none", "n/a", "na"], math.nan)
    | dict.fromkeys(["nan", "-nan", "inf", "+inf", "-inf", "infinity", "-infinity", "ovf"], math.nan)
)
# Only known units may follow a number: "2Booting" is half a line, and "3 errors" is not a reading.
_SIMPLE_UNIT = r"""
    [°º˚*]\s?[CFKcf]?|[℃℉\u212a]|[dD]eg(?:rees?)?(?:[ _.]?(?:[cC]elsius|[fF]ahrenheit|[CF]))?
    |[cC]elsius|[fF]ahrenheit|Cel
    |[%％](?:\s?(?:[rR]\.?[HhFf]\.?|[vV]ol|LEL))?|RH%?|‰|percent|pp[mbt]|PP[MB]|[lL]u?x|lm|dB(?:\(A\)|[ACm])?
    |rpm|RPM|bpm|cpm|CPM
    |(?:mm|cm|in)\s?(?:Hg|H2O)|psi[ag]?|PSI|atm|[tT]orr|mb|hpa|[kK][wW][hH]?|K[gG]|LB|lbs?|oz|ct|mph|k[mp]h|kn(?:ots?)?|kts?
    |in(?:ch(?:es)?)?|ft[23²³]?|gal|gpm|cfm|[lL]pm|pH|NTU|FNU|PSU|AQI|UVI|sec|min|hr?|[vV]olts?|[aA]mps?|[wW]atts?|[CFKtv]
    |[nuµμmcdhkMG]?(?:VA[rR]?h?|varh?|V(?:AC|DC)?|Ah?|Wh?|Hz|Pa|[bB]ar|[oO]hms?|[Ω\u2126]|Sv|Bq|mol|Nm?|[JSTgLls]|m\^?[23²³]?)
    |[\u3380-\u33df]
"""  # the last range holds the squared signs of East Asian fonts, such as ㎏
UNIT = rf"(?x:(?:{_SIMPLE_UNIT})(?:/(?:{_SIMPLE_UNIT}|d|day|s\^?[2²]))?)"
# Scales pad between the sign and the digits.
DIGITS = r"(?:[-+−]\ *+)?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_PLAIN = re.compile(r"[-+]?[0-9]++(?:\.[0-9]*+)?")
_NUMBER = re.compile(rf"({DIGITS})\s*+({UNIT})?")
# A number with both a thousands mark and a decimal mark.
_GROUPED = re.compile(r"([-+]?\d{1,3}([., \xa0'])\d{3}(?:\2\d{3})*)(?!\2)[.,](\d+)")
# Before a unit, three digits may well be thousands, as in 1,200 W.
_DECIMAL_COMMA = re.compile(rf"\s*+(?:[-+−] *+)?\d++,(?:\d++(?:[eE][-+]?\d+)?|(?!\d{{3}}\D)\d++\s*+{UNIT})\s*")
_EXACT = 2**53  # a float holds every smaller whole number
_LONGEST = 400  # characters; 1e308 written out in full still fits


def number(value: object) -> float | None:
    """The value as a number; NaN if it says that there is no reading; None if it is other text."""
    if isinstance(value, str) and len(value) < _LONGEST and _PLAIN.fullmatch(value):
        return float(value)
    return value if type(value) is float else number_and_unit(value)[0]


def number_and_unit(value: object) -> tuple[float | None, str | None]:
    """The value as `number` gives it, and the unit that goes with it, if one does."""
    if type(value) is int and abs(value) < _EXACT:
        return float(value), None
    if isinstance(value, str):
        text = value.strip()
        if len(text) >= _LONGEST:
            return None, None
        if _PLAIN.fullmatch(text):
            return float(text), None
        if found := _NUMBER.fullmatch(text):
            return float(found[1].replace(" ", "").replace("−", "-")), found[2]
        return _WORDS.get(text.lower()), None
    if type(value) is Stated:
        amount, own = number_and_unit(value.value)
        return amount, own or value.unit
    if value is None:
        return math.nan, None
    try:
        return float(value), None  # type: ignore[arg-type]
    except OverflowError:
        return math.inf, None
    except (TypeError, ValueError):
        return None, None


def hexadecimal(value: object, sign: str = "unsigned") -> float | None:
    """As `number`. The top bit of the digits sent is the sign: in two's complement if `signed`, alone if `sign-bit`."""
    value = value.value if isinstance(value, Stated) else value
    found = re.fullmatch(r"(?:0[xX])?([0-9a-fA-F]{1,16})", str(value).strip())
    if not found:
        return math.nan if (other := number(value)) != other else None
    count, top = int(found[1], 16), 1 << 8 * math.ceil(len(found[1]) / 2) - 1
    if sign == "unsigned" or count < top:
        return float(count)
    return float(count - 2 * top if sign == "signed" else top - count)


def dotted(*parts: str) -> str:
    return ".".join(filter(None, parts))


def with_point(text: str) -> str:
    """`21,4` as `21.4` and `1.021,6` as `1021.6`, for places where a comma cannot be a separator."""
    if grouped := _GROUPED.fullmatch(text.strip()):
        return re.sub(r"[^-+\d]", "", grouped[1]) + "." + grouped[3]
    return text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text
