"""Units: their spellings, and conversions between those of one quantity."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

SCALES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9}
PREFIXED = re.compile(r"([nµμumhkMG]?)(W|Wh|V|A|Ah|VA|[vV][aA][rR]|Pa|bar|Hz|J|Ω|m|g|[lL]|s|N|S/cm|g/m[3³]|g/[lL])")

SIGNIFICANT_DIGITS = 12  # of a converted value, so that it is 23.1 and not 23.100000000000001
TEMPERATURE_DECIMALS = 4  # as many as the log stores compactly

_GALLON = 3.785411784  # litres, in the US
# For each quantity: the size of each of its units, under all spellings that `_spelled` leaves.
_SIZES: dict[str, dict[str, float]] = {
    "temperature": {"c celsius cel": 1, "f fahrenheit": 5 / 9, "k kelvin": 1},
    "pressure": {
        "pa": 1,
        "hpa mb": 100,
        "kpa": 1e3,
        "bar": 1e5,
        "cbar": 1e3,
        "atm": 101325,
        "inhg": 3386.389,
        "mmhg torr": 133.3224,
        "inh2o inwc": 249.0889,
        "mmh2o": 9.80665,
        "psi": 6894.757,
    },
    "speed": {
        "m/s mps": 1,
        "mm/s": 1e-3,
        "km/h kph kmh kmph": 1 / 3.6,
        "mph mi/h": 0.44704,
        "kn kt kts knot knots": 1852 / 3600,
        "ft/s": 0.3048,
    },
    "rain rate": {"mm/h mm/hr": 1, "in/h in/hr": 25.4, "mm/d": 1 / 24, "in/d": 25.4 / 24},
    "length": {"m": 1, "cm": 0.01, "in inch inches": 0.0254, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344},
    "mass": {"g": 1, "kg": 1e3, "t": 1e6, "lb lbs": 453.59237, "oz": 28.349523125},
    "volume": {"l": 1, "m3": 1e3, "ft3": 28.316846592, "gal": _GALLON},
    "flow": {
        "l/min lpm": 1,
        "l/s": 60,
        "l/h": 1 / 60,
        "m3/h": 1e3 / 60,
        "m3/s": 6e4,
        "gal/min gpm": _GALLON,
        "ft3/min cfm": 28.316846592,
    },
    "power": {"w watt watts": 1, "kw": 1e3, "btu/h": 0.29307107},
    "energy": {"j": 1, "wh": 3600, "kwh": 3.6e6},
    "voltage": {"v volt volts": 1},
    "current": {"a amp amps": 1},
    "duration": {"s sec": 1, "min": 60, "h hr": 3600, "d": 86400},
    "illuminance": {"lx lux": 1},
    "percentage": {"% %rh rh% rh %rf percent": 1},
    "concentration": {"ppm": 1, "ppb": 1e-3},
    "density": {"g/m3": 1, "g/l": 1e3},
}
_ZEROS = {"c celsius cel": 273.15, "f fahrenheit": 459.67 * 5 / 9}  # in kelvins
_NOT_BY_LOWER_CASE = {"S": "conductance", "T": "flux density", "G": "gauss", "H": "inductance", "kN": "kilonewton"}


class Unit(NamedTuple):
    """A value in this unit is `value * size + zero` in the quantity's base unit."""

    quantity: str
    size: float = 1.0
    zero: float = 0.0


_UNITS = {
    spelling: Unit(quantity, size, _ZEROS.get(spellings, 0.0))
    for quantity, sizes in _SIZES.items()
    for spellings, size in sizes.items()
    for spelling in spellings.split()
}


@lru_cache(1024)
def parse(text: str) -> Unit:
    """A unit that is not known is a quantity of its own."""
    if prefixed := PREFIXED.fullmatch(text):
        base = _UNITS.get(_spelled(prefixed[2]), Unit(_spelled(prefixed[2])))
        return base._replace(size=base.size * SCALES[prefixed[1]])
    spelled = _NOT_BY_LOWER_CASE.get(text) or _spelled(text)
    return _UNITS.get(spelled, Unit(spelled))


def same_unit(unit: str, other: str) -> bool:
    return conversion(unit, other) == (1, 0)


@lru_cache(1024)
def conversion(unit: str | None, to: str | None) -> tuple[float, float] | None:
    """The scale and then the offset that bring a value to the other unit; None if they are not known."""
    if not (unit and to):
        return 1.0, 0.0
    given, wanted = parse(unit), parse(to)
    if given.quantity != wanted.quantity:
        alike = _spelled(unit) == _spelled(to) and _NOT_BY_LOWER_CASE.keys().isdisjoint((unit, to))  # mA and ma
        return (1.0, 0.0) if alike else None
    return float(f"{given.size / wanted.size:.15g}"), (given.zero - wanted.zero) / wanted.size


def converted(value: float, scale: float, offset: float) -> float:
    """The value after a conversion, without the noise of the arithmetic. Only temperatures have an offset."""
    if offset:
        return round(value * scale + offset, TEMPERATURE_DECIMALS)
    return float(f"{value * scale:.{SIGNIFICANT_DIGITS}g}")


def all_converted(values: np.ndarray, scale: float, offset: float) -> np.ndarray:
    """As `converted`, for an array of any shape."""
    if offset:
        return np.round(values * scale + offset, TEMPERATURE_DECIMALS)
    scaled = values * scale
    magnitude = np.floor(np.log10(np.maximum(np.abs(scaled), 1e-200)))
    shift = 10.0 ** np.maximum(SIGNIFICANT_DIGITS - 1 - magnitude, 0)
    return np.round(scaled * shift) / shift


def usual_spelling(text: str) -> str:
    """`°C` for `C`, `*C`, `Cel` and the like, and the same for °F. Any other unit is returned as it is."""
    return next((usual for usual in ("°C", "°F") if parse(text) == parse(usual)), text)


def _spelled(unit: str) -> str:
    plain = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", unit)).lower()
    return re.sub(r"deg(rees?)?(?=.)|[\s°*^_.]", "", plain)
