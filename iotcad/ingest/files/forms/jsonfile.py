"""JSON: one object a line, an array of them, or a document that holds its rows somewhere inside."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from iotcad.errors import closed_on_error
from iotcad.ingest.files import words
from iotcad.ingest.files.forms.text import Text
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.report import quoted
from iotcad.ingest.files.table import CHUNK_CELLS, Column, NoTableError, Table
from iotcad.ingest.payloads import prometheus

SUFFIXES = (".json", ".jsonl", ".ndjson")
BLOCK = 1 << 16  # characters read at a time
MAX_OBJECT = 1 << 25  # characters; an object is held in memory, whereas lines and arrays of them stream
MAX_NESTING = 16
MAX_LIST = 16  # numbers in a list that are one sensor each, such as three phases; more are a waveform

# Numbers stay text, so that they are read like any other cell.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_START = re.compile(r"""(?:\s|(?://|#|```).*\n)*+(?:[\[\s]*+\{\s*["}]|\[\s*\]\s*$)|(?:.*\n){1,3}\{".*\}\s*\n\{\"""")
_BETWEEN = re.compile(r"[\s,\[\]\0\x1e\ufeff]*")
_ERRORS = re.compile(r",\s*(?=[}\]])|(?<=[:,\[])\s*-?(?:nan|inf)\b")

FlatObject = dict[str, str]


def matches(head: str) -> bool:
    return _START.match(head) is not None


def table(text: Text, name: str, options: Options) -> Table:
    result = Table(name, "JSON")
    columns: dict[str, Column] = {}
    lines: list[int] = []
    block: list[FlatObject] = []
    fields: dict[str, str] = {}

    def flush() -> None:
        cells: dict[Column, list[str]] = {}
        for field in fields:
            if field not in columns:
                columns[field] = result.column(words.tidy(field) or "value")
                columns[field].leaf = field.rpartition(".")[2]
            own = [record.get(field, "") for record in block]
            other = cells.get(columns[field])
            cells[columns[field]] = [a or b for a, b in zip(own, other, strict=True)] if other else own
        if block:
            result.append(lines[:], cells)
        for each in (lines, block, fields):
            each.clear()

    with closed_on_error(result):
        for line, found in _objects(text.stream, result):
            for record in _records(found):
                lines.append(line)
                block.append(record)
                fields |= record
                if len(block) * max(len(fields), 1) >= CHUNK_CELLS:
                    flush()
        flush()
        if not result.columns:
            broken = next((f"; {each.first}" for each in result.report.skipped.values()), "")
            raise result.error(f"it holds no JSON objects with readings{broken}", NoTableError)
    return result


def _objects(text: IO[str], table: Table) -> Iterator[tuple[int, dict[str, Any]]]:
    """The outermost objects, and the line on which each begins. After a broken one, it goes on with the next line."""
    buffer, at, line, ended = "", 0, 1, False
    while True:
        start = _BETWEEN.match(buffer, at).end()  # type: ignore[union-attr]
        line, at = line + buffer.count("\n", at, start), start
        try:
            found, end = _DECODER.raw_decode(buffer, at) if buffer.startswith("{", at) else (None, at)
        except json.JSONDecodeError as error:
            found, end = None, error.pos
        except RecursionError:
            raise table.error(f"line {line} is nested too deeply") from None
        if found is None:
            if not ended and buffer.find("\n", end) < 0:
                if len(buffer) - at > MAX_OBJECT:
                    raise table.error(
                        f"the object at line {line} is over the limit of {MAX_OBJECT >> 20} MB; "
                        "save its rows as an array, or one a line"
                    )
                more = text.read(max(BLOCK, len(buffer) - at))
                buffer, at, ended = buffer[at:] + more, 0, not more
                continue
            if at == len(buffer):
                return
            end = stop if (stop := buffer.find("\n", at)) >= 0 else len(buffer)
            found = _repaired(buffer[at:end])
            if found is None and not buffer.startswith(("//", "#", "```"), at):
                table.report.skip("lines that are not JSON", 1, f"line {line}: {quoted(buffer[at:end])}")
        if found is not None:
            yield line, found
        line, at = line + buffer.count("\n", at, end), end


def _repaired(line: str) -> dict[str, Any] | None:
    """A line with a comma too many, or with `nan` as C prints it."""
    line = _ERRORS.sub(lambda error: "" if error[0].startswith(",") else "null", line)
    try:
        return _DECODER.decode(line.rstrip(", ")) if line.startswith("{") else None
    except (ValueError, RecursionError):
        return None


def _records(found: dict[str, Any], depth: int = 0) -> Iterator[FlatObject]:
    if "metric" in found and (series := prometheus.series(found)):
        yield from ({"time": str(time), "sensor": series[0], "value": str(value)} for time, value in series[1])
        return
    if isinstance(found.get("data"), dict) and (answer := prometheus.scalar(found["data"])):
        yield {"time": str(answer[0]), "value": str(answer[1])}
        return
    own: FlatObject = {}
    inner: list[list[dict[str, Any]]] = []
    _flatten(found, "", own, inner, depth)
    if not inner:
        yield own
        return
    # The enclosing object's time and names apply to each row. Its other fields, such as a count, do not.
    leaves = {field: words.whole(field.rpartition(".")[2]) for field in own}
    timed = {field: own[field] for field, leaf in leaves.items() if leaf in words.TIME_NAMES and "." not in field}
    named = {field: own[field] for field, leaf in leaves.items() if leaf in words.KEY_NAMES}
    if timed:
        yield own
    for rows in inner:
        for row in rows:
            for record in _records(row, depth + 1):
                names = {(f"_{field}" if field in record else field): cell for field, cell in named.items()}
                yield names | timed | record


def _flatten(found: dict[str, Any], path: str, own: FlatObject, inner: list[list[dict[str, Any]]], depth: int) -> None:
    lists = {}
    for key, value in found.items():
        if type(value) is str:
            own[path + key] = value
        elif isinstance(value, bool):
            own[path + key] = "true" if value else "false"
        elif isinstance(value, dict) and depth < MAX_NESTING:
            _flatten(value, f"{path}{key}.", own, inner, depth + 1)
        elif isinstance(value, list) and value and depth < MAX_NESTING:
            lists[key] = value
    if lists and (rows := _tabular(lists)):
        inner.append(rows)
        return
    for key, value in lists.items():
        if all(isinstance(item, dict) for item in value):
            inner.append(value)
        elif len(value) <= MAX_LIST:
            _flatten({str(place): item for place, item in enumerate(value)}, f"{path}{key}.", own, inner, depth + 1)
        else:
            own[path + key] = "a long list"


def _tabular(lists: dict[str, list[Any]]) -> list[dict[str, Any]] | None:
    """Rows from `columns` with `values` or `data`, or from lists of one length of which one is the time."""
    names, rows = lists.get("columns"), lists.get("values") or lists.get("data")
    if names and rows and all(isinstance(row, list) for row in rows):
        index = lists.get("index", [None] * len(rows))
        pairs = zip(index, rows, strict=False)
        return [{"index": label} | dict(zip(map(str, names), row, strict=False)) for label, row in pairs]
    times = next((value for key, value in lists.items() if words.whole(key) in words.TIME_NAMES), None)
    if times is None or not isinstance(times[0], str):
        return None
    columns = {key: value for key, value in lists.items() if len(value) == len(times)}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
