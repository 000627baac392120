"""Units: their spellings, and conversions between those of one quantity."""

import re
import unicodedata

SCALES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9}
PREFIXED = re.compile(r"([nµμumhkMG]?)(W|Wh|V|A|VA|[vV][aA][rR]|Pa|bar|Hz|J|Ω|m|g|[lL]|s)")

_SYNONYMS = {"celsius": "c", "fahrenheit": "f", "%rh": "%", "rh%": "%", "percent": "%"}
_OTHERS = {  # the base unit, and the scale and offset that lead to it
    "c": ("K", 1.0, 273.15),
    "f": ("K", 5 / 9, 459.67 * 5 / 9),
    "k": ("K", 1.0, 0.0),
    "bar": ("Pa", 1e5, 0.0),
    "mbar": ("Pa", 100.0, 0.0),
    "inhg": ("Pa", 3386.389, 0.0),
    "mmhg": ("Pa", 133.3224, 0.0),
    "psi": ("Pa", 6894.757, 0.0),
}


def same_unit(one: str, other: str) -> bool:
    return _spelled(one) == _spelled(other)


def conversion(unit: str | None, to: str | None) -> tuple[float, float] | None:
    """The scale and then the offset that bring a value to the other unit; None if they are not known."""
    if not (unit and to):
        return 1.0, 0.0
    (base, scale, offset), (wanted, divisor, zero) = _to_base(unit), _to_base(to)
    return (scale / divisor, (offset - zero) / divisor) if base == wanted else None


def _to_base(unit: str) -> tuple[str, float, float]:
    prefixed = PREFIXED.fullmatch(unit)
    plain = (prefixed[2], SCALES[prefixed[1]], 0.0) if prefixed else (_spelled(unit), 1.0, 0.0)
    return _OTHERS.get(_spelled(unit), plain)


def _spelled(unit: str) -> str:
    plain = re.sub(r"deg(rees?)?(?=.)|[\s°º_.]", "", unicodedata.normalize("NFKC", unit.replace("º", "°")).lower())
    return _SYNONYMS.get(plain, plain)
