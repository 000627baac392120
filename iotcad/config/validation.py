"""Checks a part of the config against its schema, and reports each problem with its key and line."""

import difflib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self, TypeVar, get_args

from pydantic import BaseModel, PrivateAttr, ValidationError
from pydantic_core import ErrorDetails

from iotcad.config.document import Document, Keys, read
from iotcad.config.types import Section
from iotcad.errors import UsageError

M = TypeVar("M", bound=BaseModel)

MAX_PROBLEMS = 10  # shown at once

_EXPECTED = {
    "bool": "true or false",
    "dict": "keys with values, each as `key: value`",
    "model": "keys with values, each as `key: value`",
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "list": "a list",
    "tuple": "a list",
    "path": "a path",
    "string": "text",
}


class ConfigFile(Section):
    """The top of a config, which remembers the file that it came from."""

    _document: Document = PrivateAttr(default_factory=Document)

    @property
    def document(self) -> Document:
        return self._document

    @classmethod
    def load(cls, path: Path | str | None) -> Self:
        """With no path, the defaults."""
        document = Document() if path is None else read(Path(path))
        config = validate(cls, document.data or {}, document)
        config._document = document
        return config


def validate(schema: type[M], data: Any, document: Document, at: Keys = (), also: Iterable[str] = ()) -> M:
    """`data` stands at the keys `at` of the document, where the keys `also` are allowed as well."""
    folder = document.path.absolute().parent if document.path else Path()
    try:
        return schema.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        problems = [
            f"{document.place((*at, *(key for key in found['loc'] if key != '[key]')))}: {_cause(found, schema, also)}"
            for found in error.errors()[:MAX_PROBLEMS]
        ]
        raise UsageError("\n".join(problems)) from None


def suggest(word: str, known: Iterable[str]) -> str:
    choices = sorted(known)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {close[0]}?" if close else f"expected one of {', '.join(choices)}"


def _cause(found: ErrorDetails, schema: type[BaseModel], also: Iterable[str]) -> str:
    kind, given, keys = found["type"], found["input"], found["loc"]
    if kind == "extra_forbidden":
        known = [*_keys_at(schema, keys[:-1]), *(also if len(keys) == 1 else ())]
        return f"unknown key; {suggest(str(keys[-1]), known)}"
    if kind == "missing":
        return "this is required"
    if kind == "value_error":
        return found["msg"].removeprefix("Value error, ")
    expected = _EXPECTED.get(kind.split("_")[0]) if kind.endswith(("_type", "_parsing", "_number")) else None
    message = f"expected {expected}" if expected else found["msg"].replace("Input should be", "must be")
    return f"{message}, not {given[:60]!r}" if isinstance(given, str) else message


def sections(annotation: Any) -> Iterator[type[BaseModel]]:
    """The schemas that a field's type holds, inside any list, mapping or union."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from sections(argument)


def _keys_at(schema: type[BaseModel], keys: Keys) -> Iterable[str]:
    for key in keys:
        if field := schema.model_fields.get(str(key)):
            schema = next(sections(field.annotation), schema)
    return schema.model_fields
