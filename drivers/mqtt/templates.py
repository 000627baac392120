"""The part of Jinja that takes one value out of a message, as in `{{ value_json.temperature | float / 10 }}`.

Anyone who can publish can send a template, so it is parsed and interpreted here, and never compiled or run. What a
template shows in the place of a missing or bad value, such as 0 or the last state, is no reading.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from iotcad_drivers.mqtt.filters import ARITHMETIC, COMPARISONS, DEFAULTS, FILTERS, ORDERINGS, TESTS
from jinja2 import Environment, TemplateSyntaxError, nodes

MAX_LENGTH = 500  # characters

# Takes `value` and `value_json`. Raises LookupError if the message lacks the value.
Template = Callable[[Mapping[str, Any]], Any]

_MESSAGE = frozenset(["value", "value_json"])


class Unsupported(Exception):
    """A template that does more than look up, guard, convert and scale a value."""


@lru_cache(1024)
def parse(text: str) -> Template:
    if len(text) > MAX_LENGTH:
        raise Unsupported
    try:
        tree = Environment().parse(text.strip())
        assigned = (node.target.name for node in tree.find_all(nodes.Assign) if isinstance(node.target, nodes.Name))
        return _Reader(_MESSAGE.union(assigned)).block(tree.body)
    except (TemplateSyntaxError, RecursionError):
        raise Unsupported from None


class _Reader:
    """Turns Jinja's syntax tree into functions. `names` are the variables that come from the message."""

    def __init__(self, names: frozenset[str]) -> None:
        self._names = names

    def block(self, body: Sequence[nodes.Node]) -> Template:
        match _statements(body):
            case []:
                return _nothing
            case [nodes.Assign(target=nodes.Name(name=name), node=node), *rest]:
                return _assigning(name, self._expression(node), self.block(rest))
            case [nodes.If(test=test, body=chosen, elif_=[], else_=other)]:
                return self._choice(test, chosen, other)
            case [nodes.If(test=test, body=chosen, elif_=[following, *later], else_=other)]:
                return self._choice(test, chosen, [nodes.If(following.test, following.body, later, other)])
            case [expression]:
                return self._expression(expression)
        raise Unsupported

    def _expression(self, node: nodes.Node) -> Template:
        with suppress(Unsupported):
            constant = _constant(node)
            return lambda given: constant
        match node:
            case nodes.Name(name=name) if name in self._names:
                return lambda given: given[name]
            case nodes.Getitem(node=inner, arg=nodes.Slice(start=start, stop=stop, step=None)):
                part = slice(*(_constant(end) if end else None for end in (start, stop)))
                return self._applying(lambda text: str(text)[part], [inner])
            case nodes.Getattr(node=inner, attr=key):
                return self._applying(_item, [inner, nodes.Const(key)])
            case (
                nodes.Getitem(node=inner, arg=index)
                | nodes.Call(node=nodes.Getattr(node=inner, attr="get"), args=[index, *_])
            ):
                return self._applying(_item, [inner, index])
            case nodes.Neg(node=inner):
                return self._applying(lambda value: -float(value), [inner])
            case (
                nodes.Or(left=left, right=right)
                | nodes.Filter(name="default" | "d", node=nodes.Expr() as left, args=[right, *_])
            ):
                return self._either(left, right)
            case nodes.Filter(name="default" | "d", node=nodes.Node() as inner):
                return self._expression(inner)
            case nodes.BinExpr(left=left, right=right) if node.operator in ARITHMETIC:
                apply = ARITHMETIC[node.operator]
                return self._applying(lambda first, second: apply(float(first), float(second)), [left, right])
            case nodes.CondExpr(test=test, expr1=chosen, expr2=other):
                return self._choice(test, [chosen], [other] if other else [])
            case (
                nodes.Call(node=nodes.Name(name="iif"), args=[test, chosen, other])
                | nodes.Filter(name="iif", node=nodes.Expr() as test, args=[chosen, other])
            ):
                return self._choice(test, [chosen], [other])
            case nodes.Call(node=nodes.Name(name=name)):
                return self._filter(name, node.args, node.kwargs)
            case (
                nodes.Filter(name=name, node=nodes.Expr() as inner)
                | nodes.Call(node=nodes.Getattr(node=inner, attr=name))
            ):
                return self._filter(name, [inner, *node.args], node.kwargs)
            case nodes.Test() | nodes.Compare() | nodes.Not():
                return self._condition(node)
        raise Unsupported

    def _applying(self, function: Callable[..., Any], arguments: Sequence[nodes.Node]) -> Template:
        operands = [self._expression(argument) for argument in arguments]
        return lambda given: function(*(operand(given) for operand in operands))

    def _filter(self, name: str, arguments: Sequence[nodes.Node], keywords: Sequence[Any]) -> Template:
        if name not in FILTERS:
            raise Unsupported
        used = [nodes.Const(None) if place == DEFAULTS.get(name) else node for place, node in enumerate(arguments)]
        options = {keyword.key: _constant(keyword.value) for keyword in keywords if keyword.key != "default"}
        return self._applying(lambda *values: FILTERS[name](*values, **options), used)

    def _condition(self, node: nodes.Node) -> Template:
        """As in Jinja, what the message lacks is false, and differs from everything."""
        match node:
            case nodes.Not(node=inner):
                opposite = self._condition(inner)
                return lambda given: not opposite(given)
            case nodes.And(left=left, right=right) | nodes.Or(left=left, right=right):
                parts = self._condition(left), self._condition(right)
                join = all if isinstance(node, nodes.And) else any
                return lambda given: join(part(given) for part in parts)
            case nodes.Test(name=name, node=inner, args=[]) if name in TESTS:
                return _or_else(self._applying(TESTS[name], [inner]), name == "undefined")
            case nodes.Compare(expr=first, ops=steps):
                names = [step.op for step in steps]

                def compare(*values: Any) -> bool:
                    return all(COMPARISONS[name](*values[place : place + 2]) for place, name in enumerate(names))

                return _or_else(self._applying(compare, [first, *(step.expr for step in steps)]), names == ["ne"])
            case nodes.Test():
                raise Unsupported
        return _or_else(self._expression(node), False)

    def _choice(self, test: nodes.Node, chosen: Sequence[nodes.Node], other: Sequence[nodes.Node]) -> Template:
        condition = self._condition(test)
        first, second = self._branch(chosen, other, test), self._branch(other, chosen, test)
        return lambda given: first(given) if condition(given) else second(given)

    def _branch(self, own: Sequence[nodes.Node], other: Sequence[nodes.Node], test: nodes.Node) -> Template:
        """Beside a branch that shows the message's value, one that does not is a stand-in, unless it clamps.

        `0 if value < 0 else value` gives 0 for -1, while `value if value > -100 else 0` gives nothing for -127.
        """
        if self._shows_message(own) or not self._shows_message(other):
            return self.block(own)
        with suppress(Unsupported, ValueError, TypeError):
            [statement] = _statements(own)
            constant = float(_constant(statement))
            if constant in _bounds(test):
                return lambda given: constant
            if constant == 0 and _is_lookup(test) and test in nodes.Output(list(other)).find_all(type(test)):
                tested = self._expression(test)
                return lambda given: 0 if str(tested(given)) in ("0", "0.0") else _nothing(given)
        return _nothing

    def _either(self, left: nodes.Node, right: nodes.Node) -> Template:
        """The first of two places in the message that has a value."""
        if not self._shows_message([right]):
            return self._expression(left)
        first, second = _or_else(self._expression(left), None), self._expression(right)
        return lambda given: value if (value := first(given)) not in (None, "") else second(given)

    def _shows_message(self, body: Sequence[nodes.Node]) -> bool:
        """Whether any output, as opposed to a test, depends on the message."""
        for node in body:
            if isinstance(node, nodes.Name) and node.name in self._names:
                return True
            if self._shows_message(list(node.iter_child_nodes(exclude=("test",)))):
                return True
        return False


def _statements(body: Sequence[nodes.Node]) -> list[nodes.Node]:
    """The statements and expressions of a block, without the white space between them."""
    flat = [part for node in body for part in (node.nodes if isinstance(node, nodes.Output) else [node])]
    return [node for node in flat if not isinstance(node, nodes.TemplateData) or node.data.strip()]


def _constant(node: nodes.Node) -> Any:
    match node:
        case nodes.Const(value=value):
            return value
        case nodes.TemplateData(data=text):
            return text.strip()
        case nodes.Neg(node=nodes.Const(value=int() | float() as value)):
            return -value
        case nodes.List(items=items) | nodes.Tuple(items=items):
            return [_constant(item) for item in items]
    raise Unsupported


def _is_lookup(node: nodes.Node) -> bool:
    """Whether it only names a part of the message, as the test in `x if x else 0` does, whose 0 may be a reading."""
    if isinstance(node, nodes.Getitem) and not isinstance(node.arg, nodes.Const):
        return False
    return _is_lookup(node.node) if isinstance(node, nodes.Getattr | nodes.Getitem) else isinstance(node, nodes.Name)


def _bounds(test: nodes.Node) -> list[Any]:
    """The numbers that a test compares with by size."""
    found = []
    for compare in (test, *test.find_all(nodes.Compare)):
        if isinstance(compare, nodes.Compare) and all(step.op in ORDERINGS for step in compare.ops):
            for side in (compare.expr, *(step.expr for step in compare.ops)):
                with suppress(Unsupported):
                    found.append(_constant(side))
    return found


def _assigning(name: str, value: Template, rest: Template) -> Template:
    def template(given: Mapping[str, Any]) -> Any:
        variables = {key: each for key, each in given.items() if key != name}
        with suppress(LookupError):
            variables[name] = value(given)
        return rest(variables)

    return template


def _or_else(template: Template, missing: Any) -> Template:
    def guarded(given: Mapping[str, Any]) -> Any:
        try:
            return template(given)
        except LookupError:
            return missing

    return guarded


def _nothing(given: Mapping[str, Any]) -> Any:
    raise LookupError


def _item(container: Any, key: Any) -> Any:
    if isinstance(container, dict) or (isinstance(container, list) and isinstance(key, int)):
        return container[key]
    raise LookupError(key)
