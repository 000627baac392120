"""The filters, methods and tests that a template may use. None of them makes a text longer by much."""

import json
import math
import operator
import re
from collections.abc import Callable
from typing import Any


def _integer(value: Any, default: Any = None, base: int = 10) -> int:
    return int(value, int(base)) if base != 10 else math.trunc(float(value))


def _round(value: Any, precision: int = 0, method: str = "common", default: Any = None) -> float:
    if method == "common":
        return round(float(value), int(precision))
    shift = 2.0 if method == "half" else 10.0 ** int(precision)
    rounding: dict[str, Callable[[float], int]] = {"floor": math.floor, "ceil": math.ceil, "half": round}
    return rounding[method](float(value) * shift) / shift


def _replace(value: Any, old: str, new: str) -> str:
    if len(new) > len(old):
        raise ValueError("a replacement may not be longer than what it replaces")
    return str(value).replace(old, new)


def _format(layout: str, value: Any) -> str:
    if not re.fullmatch(r"%\d?(\.\d)?[df]", layout):
        raise ValueError("a format must give one number")
    return str(layout % float(value))


def _from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _is_number(value: Any) -> bool:
    try:
        return math.isfinite(float(value))
    except (TypeError, ValueError):
        return False


# Each is also a function, as in `float(value)`, and a method, as in `value.strip()`.
FILTERS: dict[str, Callable[..., Any]] = {
    "is_defined": lambda value: value,
    "string": lambda value: str(value),
    "trim": lambda value, characters=None: str(value).strip(characters),
    "strip": lambda value, characters=None: str(value).strip(characters),
    "rstrip": lambda value, characters=None: str(value).rstrip(characters),
    "lower": lambda value: str(value).lower(),
    "upper": lambda value: str(value).upper(),
    "split": lambda value, separator=None: str(value).split(separator),
    "replace": _replace,
    "first": lambda items: list(items)[0],  # noqa: RUF015  (an empty list must raise LookupError)
    "last": lambda items: list(items)[-1],
    "length": len,
    "from_json": _from_json,
    "format": _format,
    "is_number": _is_number,
    "float": lambda value, default=None: float(value),
    "int": _integer,
    "abs": lambda value: abs(float(value)),
    "round": _round,
    "multiply": lambda value, amount, default=None: float(value) * float(amount),
    "add": lambda value, amount, default=None: float(value) + float(amount),
}
# The place of a filter's default among its arguments. It is ignored: a 0 for a missing value is no reading.
DEFAULTS = {"float": 1, "int": 1, "round": 3, "multiply": 2, "add": 2}

TESTS: dict[str, Callable[[Any], bool]] = {
    "defined": lambda value: True,
    "undefined": lambda value: False,
    "none": lambda value: value is None,
    "number": lambda value: isinstance(value, int | float),
    "is_number": _is_number,
    "string": lambda value: isinstance(value, str),
    "mapping": lambda value: isinstance(value, dict),
}
ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
}
ORDERINGS = {"lt": operator.lt, "lteq": operator.le, "gt": operator.gt, "gteq": operator.ge}
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    **ORDERINGS,
    "eq": operator.eq,
    "ne": operator.ne,
    "in": lambda item, items: item in items,
    "notin": lambda item, items: item not in items,
}
