"""The part of Jinja that takes one value out of a message, as in `{{ value_json.temperature | float / 10 }}`.

Anyone who can publish can send a template, so it is parsed and interpreted here, and never compiled or run.
"""

import math
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from jinja2 import Environment, TemplateSyntaxError, nodes

MAX_LENGTH = 500  # characters

# Takes `value` and `value_json`. Raises LookupError if the message lacks the value.
Template = Callable[[Mapping[str, Any]], Any]

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
# The defaults of these filters are ignored: Home Assistant's 0 for a missing value is no reading.
_FILTERS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["is_defined", "default", "trim", "string"], lambda value, *_: value),
    "float": lambda value, *_: float(value),
    "int": lambda value, _=0, base=10: int(value, int(base)) if base != 10 else math.trunc(float(value)),
    "abs": lambda value: abs(float(value)),
    "round": lambda value, digits=0: round(float(value), int(digits)),
    "multiply": lambda value, factor: float(value) * factor,
}


class Unsupported(Exception):
    """A template that does more than look up, convert and scale a value."""


@lru_cache(1024)
def parse(text: str) -> Template:
    if len(text) > MAX_LENGTH:
        raise Unsupported
    try:
        match Environment().parse(text.strip()).body:
            case [nodes.Output(nodes=[expression])]:
                return _expression(expression)
    except (TemplateSyntaxError, RecursionError):
        pass
    raise Unsupported


def _expression(node: nodes.Node | None) -> Template:
    match node:
        case nodes.Name(name="value" | "value_json" as name):
            return lambda given: given[name]
        case nodes.Const(value=constant) | nodes.TemplateData(data=constant):
            return lambda given: constant
        case nodes.Getattr(node=inner, attr=key) | nodes.Getitem(node=inner, arg=nodes.Const(value=key)):
            container = _expression(inner)
            return lambda given: _item(container(given), key)
        case nodes.Neg(node=inner):
            operand = _expression(inner)
            return lambda given: -float(operand(given))
        case nodes.BinExpr() if node.operator in _OPERATORS:
            apply, left, right = _OPERATORS[node.operator], _expression(node.left), _expression(node.right)
            return lambda given: apply(float(left(given)), float(right(given)))
        case nodes.Filter(kwargs=[] | [nodes.Keyword(key="default")]) if node.name in _FILTERS:
            function, arguments = _FILTERS[node.name], [_expression(each) for each in (node.node, *node.args)]
            return lambda given: function(*(each(given) for each in arguments))
        case nodes.CondExpr(test=nodes.Test(name="defined", node=asked), expr1=chosen):
            guard, value = _expression(asked), _expression(chosen)
            return lambda given: (guard(given), value(given))[1]
    raise Unsupported


def _item(container: Any, key: Any) -> Any:
    if isinstance(container, dict) or (isinstance(container, list) and isinstance(key, int)):
        return container[key]
    raise LookupError(key)
