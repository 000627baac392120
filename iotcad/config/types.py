"""The building blocks of every config section, a driver's own keys included."""

import ipaddress
import math
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args, get_origin
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from iotcad.config.environment import variable
from iotcad.errors import UsageError
from iotcad.text import seconds_in

T = TypeVar("T")


class Section(BaseModel):
    """A mapping in the config. Every scalar arrives as the text that was typed; the field's type gives it meaning."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _normalize(cls, given: Any) -> Any:
        """Ignore the case of keys and choices, and take a key left empty as left out."""
        if not isinstance(given, dict):
            return {} if given is None else given
        tidy = {}
        for written, value in given.items():
            key = str(written).lower().replace("-", "_")
            if key in tidy:
                raise ValueError(f"{key} is given twice")
            if (field := cls.model_fields.get(key)) is not None:
                if value is None and not field.is_required() and type(None) not in get_args(field.annotation):
                    continue
                value = _choices(field.annotation).get(str(value).lower(), value)
            tidy[key] = value
        return tidy


def _choices(annotation: Any) -> dict[str, Any]:
    literals = [each for each in (annotation, *get_args(annotation)) if get_origin(each) is Literal]
    return {str(choice).lower(): choice for literal in literals for choice in get_args(literal)}


def parse_duration(given: Any) -> float:
    """Seconds in `100ms`, `10s`, `1h30m` or `2 days`. A bare number is seconds."""
    if (seconds := seconds_in(str(given))) is None:
        try:
            seconds = float(str(given))
        except ValueError:
            seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError(f"expected a length of time such as 100ms, 10s, 5m, 2h or 7d, not {given!r}")
    return seconds


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, given: Any) -> "Address":
        if isinstance(given, tuple):
            return cls(*given)
        host, _, port = str(given).rpartition(":")
        if not (port.isdecimal() and int(port) < 65536):
            raise ValueError(f"expected HOST:PORT such as 127.0.0.1:8751, not {given!r}")
        return cls(host.strip("[]") or "127.0.0.1", int(port))

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    return (info.context or {}).get("folder", Path()) / os.path.expanduser(path)  # noqa: PTH111 (Path's own raises)


def matching(pattern: str, rule: str) -> AfterValidator:
    """Accepts printable text that matches the whole pattern. `rule` is the error for any other."""

    def check(text: str) -> str:
        if not (re.fullmatch(pattern, text) and text.isprintable()):
            raise ValueError(rule)
        return text

    return AfterValidator(check)


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"expected a time zone such as Europe/Berlin or UTC, not {name!r}") from None
    return name


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


Duration = Annotated[float, BeforeValidator(parse_duration)]
Listen = Annotated[Address, BeforeValidator(Address.parse)]
FilePath = Annotated[Path, AfterValidator(_beside_config)]  # a relative path starts at the config's folder
Many = Annotated[tuple[T, ...], BeforeValidator(_listed)]  # a list, or its only item
Text = Annotated[str, Field(min_length=1)]
Zone = Annotated[str, AfterValidator(_zone)]


class Secret(Section):
    """Says where a secret is, and never holds it: `{env: NAME}`, `${NAME}` or `{file: PATH}`."""

    env: Text | None = None
    file: FilePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _never_inline(cls, given: Any) -> Any:
        if isinstance(given, str) and (named := re.fullmatch(r"\$\{(\w+)\}", given)):
            return {"env": named[1]}
        keys = [str(key).lower() for key, value in given.items() if value] if isinstance(given, dict) else []
        if keys not in (["env"], ["file"]):
            raise ValueError("a secret stays out of the config: write {env: NAME} or {file: PATH}")
        return given

    def reveal(self) -> str:
        try:
            value = self.file.read_text("utf-8-sig").strip() if self.file else variable(self.env or "")
        except (OSError, UnicodeError) as error:
            raise UsageError(f"cannot read {self.file}: {getattr(error, 'strerror', 'it is not UTF-8')}") from None
        if not value:
            raise UsageError(f"{self.file} is empty" if self.file else f"the environment has no {self.env}")
        return value
