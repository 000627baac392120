"""Tells the format of each line of one source, and hands the line to that format's parser.

A protocol that a line can be recognised by, such as NMEA, is a module that is listed in `LineProtocol` and has the
functions of `LineParser`. If it keeps state between lines, it has a class `per_source` with those methods instead.
"""

import re
from collections.abc import Sequence
from importlib import import_module
from typing import Protocol, cast, get_args

from iotcad.config.sources import LineProtocol, SourceConfig
from iotcad.ingest.payloads import framing, json, labelled, pairs, pattern, prometheus, roles
from iotcad.ingest.payloads.banner import Banner
from iotcad.ingest.payloads.devices import Devices
from iotcad.ingest.payloads.lines import MAX_LINE
from iotcad.ingest.payloads.table import DelimitedRows
from iotcad.ingest.payloads.values import UNIT, Record, Rejected, dotted, number, with_point

LOG_TIME = "timestamp"  # the field for the time in a logger's prefix

_LABELLED = re.compile(r"[^\W\d][^,;\t:=]{0,200}:")
_BARE = re.compile(r"[\w.+-]++(?:[,;]|$|=[^{])")  # a line that starts so has no logger's prefix
_NUMBERS = re.compile(r"[-+]?[\d.]++(?:[,;\t][-+]?[\d.]*+)++")
_DECIMAL = re.compile(r"-?[0-9]++\.[0-9]++")
_NAMED_JSON = re.compile(r'([^\s"{}\[\],;=]{1,200}?)(?: ?[:=] ?| )(\{\s*".*\})')  # as `mosquitto_sub -v` prints
_COMMA_AND_UNIT = re.compile(rf"[-+−]?\d++,\d++\s*+{UNIT}")
_SEPARATOR = re.compile(r"[,;\t|]")


class LineParser(Protocol):
    def matches(self, line: str) -> bool:
        """Whether the line is of this protocol and no other."""

    def parse(self, line: str) -> list[Record]:
        """Raises Rejected if it is malformed."""


_MODULES = {name: import_module(f"{__package__}.{name.replace('-', '')}") for name in get_args(LineProtocol)}


class Formats:
    def __init__(self, source: SourceConfig, header: Sequence[str], devices: Devices) -> None:
        self.table = DelimitedRows(source.columns, source.separator, header)
        self.kind = ""  # of the last line
        self._devices, self._banner = devices, Banner()
        self._protocols: dict[str, LineParser] = {
            name: module.per_source() if hasattr(module, "per_source") else cast(LineParser, module)
            for name, module in _MODULES.items()
        }
        self._source = source
        self.configure(source)

    def configure(self, source: SourceConfig) -> None:
        """Take a new config, and keep the header that was seen."""
        if (source.columns, source.separator) != (self._source.columns, self._source.separator):
            self.table = DelimitedRows(source.columns, source.separator, self.table.header)
        self._source = source
        self._format: str = source.format
        self._patterns = source.pattern
        self._json = json.Documents(source, self._devices, self._by_position)
        self._listed = "\n".join(["", *source.listed_fields, ""]).lower()
        self._numbered = re.search(r"[.\n]col\d+\n", self._listed) is not None  # so its lines are rows

    def unlisted(self, keys: list[str]) -> list[str]:
        """The keys that no sensor in the config reads."""
        if len(self._listed) == 1:
            return keys
        return [key for key in keys if not any(f"{start}{key.lower()}\n" in self._listed for start in ".\n")]

    def read(self, text: str, prefix: str) -> list[Record]:
        kind, patterns = self._format, self._patterns
        braced = text[:1] == "{" and (text[-1] == "}" or kind == "json" or not prometheus.is_sample(text[:MAX_LINE]))
        if braced and kind in ("auto", "json") and not patterns:
            self.kind, records = "json", self._json.parse(text, prefix)
        elif len(text) > MAX_LINE and not (kind in ("auto", "json") and text[0] in '["'):
            raise Rejected(f"a line of over {MAX_LINE} bytes")
        elif patterns:
            self.kind = "pattern"
            return pattern.parse(text, patterns)
        elif not _BARE.match(text):
            records = self._read_framed(text, prefix)
        else:
            records = self._parse(self._guess(text, bool(prefix)) if kind == "auto" else kind, text, prefix)
        if len(records) == 1 and not prefix:
            self._banner.check_record(records[0])
        return records

    def _read_framed(self, text: str, prefix: str) -> list[Record]:
        kind = self._source.format
        self._banner.check_line(text)
        line = None if kind == "influx" else framing.without_prefix(text)
        text = line.text if line else text
        if text.startswith("#") and kind != "json":
            return []
        if kind in ("auto", "json") and text[-1:] == "}" and (named := _NAMED_JSON.fullmatch(text)):
            records = self._parse("json", named[2], prefix)
            for record in records:
                record.prefix = dotted(named[1], record.prefix)
        elif kind == "auto":
            text = framing.without_checksum(text)
            records = self._parse(self._guess(text, bool(prefix)), text, prefix)
        else:
            records = self._parse(kind, text, prefix)
        if line:
            stated: dict[str, object] = {LOG_TIME: line.time} if line.time else {}
            for record in records:
                record.fields, record.device = stated | record.fields, record.device or line.tag
        return records

    def _guess(self, text: str, named: bool) -> str:
        table = self.table
        if text.startswith(("{", "[", '"{\\"', '"[{')):
            return "prometheus" if prometheus.matches(text) else "json"
        if self._source.columns or self._source.separator or _NUMBERS.fullmatch(text):
            return "csv"
        if _DECIMAL.fullmatch(text):
            return "value" if named or not table.has_width else "csv"
        for name, protocol in self._protocols.items():
            if protocol.matches(text) and not (self._numbered and name == "nmea"):  # a row may begin with $ too
                return name
        if "=" in text or (_LABELLED.match(text) and not table.header):
            return "key-value"
        if number(text) is not None:
            return "value" if named or not table.has_width else "csv"
        if named and not (self._numbered or table.has_rows) and _COMMA_AND_UNIT.fullmatch(text):
            if number(with_point(text)) is None:
                raise Rejected("a comma that may mark thousands or a fraction (describe it with pattern)")
            return "value"
        if text[0].isalpha() and not (self._numbered or table.has_rows) and (kind := self._guess_from_words(text)):
            return kind
        return "value" if named and not _SEPARATOR.search(text) else "csv"

    def _guess_from_words(self, text: str) -> str | None:
        """The format of a line that begins with a word, and is no row under a header."""
        if labelled.name_and_value(text):
            first = self.table.first_name(len(_SEPARATOR.findall(text)) + 1)
            names_rows = roles.role(first) not in (None, roles.Role.ALIAS, roles.Role.UNIT)
            return None if names_rows or first.lower() in ("state", "mode") else "name-value"
        if prometheus.is_sample(text):
            return "prometheus"
        try:
            labelled.parse(text)
        except Rejected:
            return None
        return None if self.table.header and _SEPARATOR.search(text) else "labelled"

    def _parse(self, kind: str, text: str, prefix: str) -> list[Record]:
        self.kind = kind
        match kind:
            case "json":
                return self._json.parse(text, prefix)
            case "csv":
                return [row] if (row := self.table.parse(text)) else []
            case "key-value":
                try:
                    return [pairs.parse(text.strip())]
                except Rejected:
                    return [labelled.parse(text.strip())]
            case "value":
                return [Record({"": with_point(text.strip('"'))})]
            case "name-value" | "labelled":
                return [labelled.name_and_value(text) or labelled.parse(text)]
            case _:
                return self._protocols[kind].parse(text)

    def _by_position(self, path: str) -> bool:
        return len(self._listed) > 1 and bool(re.search(rf"[.\n]{re.escape(path.lower())}\.\d\d?[.\n]", self._listed))
