"""YAML as plain text values with their line numbers.

YAML 1.1 would read `no` as false, `22:30` as 1350, `010` as 8 and `1e-3` as text. Here every scalar stays text until
the schema says what it is.
"""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from iotcad.errors import UsageError

MAX_BYTES = 1_000_000  # several times what 1,000 sensors with every hint need
MAX_VALUES = 200_000  # aliases can multiply a small file
MAX_DEPTH = 20

Keys = tuple[str | int, ...]


@dataclass(frozen=True)
class Document:
    path: Path | None = None
    data: Any = None
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)

    def place(self, keys: Keys) -> str:
        """`config.yaml, line 7: sources.boiler.baud`, with the line of the nearest key that was written."""
        folded = _fold(keys)
        line = next((self.lines[folded[:n]] for n in range(len(keys), 0, -1) if folded[:n] in self.lines), None)
        where = f"{self.path or 'config'}, line {line}" if line else str(self.path or "config")
        return f"{where}: {'.'.join(map(str, keys))}" if keys else where

    @contextmanager
    def errors_at(self, *keys: str) -> Iterator[None]:
        """A UsageError inside the block gets the place of these keys before its message."""
        try:
            yield
        except UsageError as error:
            raise UsageError(f"{self.place(keys)}: {error}") from None

    def require_content(self) -> None:
        """An empty file is valid YAML, but is more likely the result of a failed save."""
        if not self.data:
            raise UsageError(f"{self.path} is empty")


def _fold(keys: Keys) -> tuple[str, ...]:
    return tuple(str(key).lower().replace("-", "_") for key in keys)


def read(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the config {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise UsageError(f"{path}: a config may have {MAX_BYTES:,} bytes at most")
    text = _untabbed(_decode(raw, path))
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        raise UsageError(_syntax_message(error, text, path)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise UsageError(f"{path}, line {line}: a control character is not allowed here") from None
    except RecursionError:
        raise UsageError(f"{path}: nested more than {MAX_DEPTH} deep") from None
    converter = _Converter(path)
    return Document(path, None if root is None else converter.value(root, ()), converter.lines)


def _decode(raw: bytes, path: Path) -> str:
    try:
        text = raw.decode(json.detect_encoding(raw))  # YAML marks UTF-16 and UTF-32 as JSON does
    except UnicodeDecodeError:
        text = _decode_code_page(raw, path)
    text = unicodedata.normalize("NFC", text)  # or two locations that look alike would differ
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def _untabbed(text: str) -> str:
    """Tabs outside quotes as spaces. Where lines are indented with both, the depth is unclear, and they stay."""
    indents = "".join(re.findall(r"^[ \t]++(?=[^#\n])", text, re.MULTILINE))
    kept = r"|^[ \t]++(?=[^#\n])" if " " in indents else ""
    return re.sub(rf"""(?m)("[^"\n]*"|'[^'\n]*'{kept})|\t""", lambda found: found[1] or "  ", text)


def _decode_code_page(raw: bytes, path: Path) -> str:
    """Only the signs in units may be non-ASCII, since Windows code pages agree on those and differ on letters."""
    text = raw.decode("latin-1")
    lines = [line if line.isascii() else line.split(" #")[0] for line in text.replace("\r\n", "\n").split("\n")]
    lines = ["" if line.lstrip().startswith("#") else line for line in lines]
    for number, line in enumerate(lines, 1):
        if any(not char.isascii() and char not in "°µ²³±·\xa0" for char in line):
            raise UsageError(f"{path}, line {number}: this is not UTF-8; save the file as UTF-8")
    return "\n".join(lines)


def _syntax_message(error: yaml.MarkedYAMLError, text: str, path: Path) -> str:
    """Never quotes the line, which could hold a password."""
    mark = error.problem_mark or error.context_mark
    char = text[mark.index : mark.index + 1] if mark else ""
    problem = error.problem
    if char == "\t":
        problem = "YAML takes spaces here, not a tab"
    elif (char and char in "%@`") or "alias" in f"{error.context} {problem}":
        problem = "put a value that starts with %, @, * or ` in quotes"
    elif error.context and error.context_mark:
        problem = f"{problem} ({error.context} from line {error.context_mark.line + 1})"
    return f"{path}, line {mark.line + 1 if mark else 1}: {problem}"


class _Converter:
    """Turns YAML nodes into dicts, lists and text, and records the line of each key."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[tuple[str, ...], int] = {}
        self.count = 0

    def refuse(self, node: yaml.Node, problem: str) -> UsageError:
        return UsageError(f"{self.path}, line {node.start_mark.line + 1}: {problem}")

    def value(self, node: yaml.Node, keys: Keys, depth: int = 0) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            raise self.refuse(node, f"a config may hold {MAX_VALUES:,} values, nested {MAX_DEPTH} deep")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python/" in node.tag:
            raise self.refuse(node, "tags are not supported; put a value that starts with ! in quotes")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, keys, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self.lines[_fold((*keys, index))] = item.start_mark.line + 1
            return [self.value(item, (*keys, index), depth + 1) for index, item in enumerate(node.value)]
        return None if node.tag.endswith(":null") else self.text(node)

    def text(self, node: yaml.Node) -> str:
        text: str = node.value
        if len(text) > 1 and text[0] in "“„‘" and text[-1] in "”“’":
            return text[1:-1]  # quotes that a word processor has curled
        return text

    def mapping(self, node: yaml.MappingNode, keys: Keys, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        first: dict[str, int] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.refuse(key_node, "a key must be plain text")
            key = self.text(key_node)
            if key in first:
                raise self.refuse(key_node, f"{key} is given twice; it is also on line {first[key]}")
            first[key] = key_node.start_mark.line + 1
            if key == "<<":
                for base in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                    if not isinstance(base, yaml.MappingNode):
                        raise self.refuse(key_node, "<< takes a mapping")
                    merged = self.value(base, keys, depth) | merged
            else:
                self.lines[_fold((*keys, key))] = first[key]
                own[key] = self.value(value_node, (*keys, key), depth)
        return merged | own
