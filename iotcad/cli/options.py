"""The flags that several commands share, and the times that people type."""

import re
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from iotcad.errors import UsageError
from iotcad.store.times import EARLIEST, LATEST

HERE = Path()
CONFIG = Path("config.yaml")

_STATE_HELP = "The folder that holds iotcad.db and models/."
State = Annotated[Path, typer.Option("--state", metavar="DIR", envvar="IOTCAD_STATE", help=_STATE_HELP)]
Config = Annotated[Path, typer.Option("--config", metavar="FILE", help="The config file.")]
OptionalConfig = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A config file.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_SECONDS = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800, "y": 31_536_000}
_PART = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*(sec|min|[smhdwy])\s*")


def _length(text: str) -> float | None:
    text = text.strip().lower()
    if not text or _PART.sub("", text):
        return None
    return sum(float(number) * _SECONDS[unit] for number, unit in _PART.findall(text))


def parse_duration(text: str, flag: str) -> float:
    """Seconds, from text such as `90m` or `1d 12h`."""
    seconds = _length(text)
    if seconds is None:
        raise UsageError(f"{flag}: {text!r} is not a length of time; write it like 30s, 90m, 12h or 7d")
    return seconds


def parse_time(text: str, flag: str) -> float:
    """Seconds since 1970, from ISO 8601 (UTC unless it has an offset), `now`, or a time ago such as `2h`."""
    plain = text.strip().upper()
    ago = 0.0 if plain == "NOW" else _length(plain.removesuffix("AGO"))
    if ago is not None:
        seconds = time.time() - ago
    elif re.fullmatch(r"\d{9,10}(\.\d+)?", plain):
        seconds = float(plain)
    else:
        try:
            when = datetime.fromisoformat(plain.removesuffix("UTC").strip())
        except ValueError:
            raise UsageError(
                f"{flag}: {text!r} is not a time; write it like 2026-03-01, 2026-03-01T14:30Z or 2h (ago)"
            ) from None
        seconds = when.replace(tzinfo=when.tzinfo or UTC).timestamp()
    if not EARLIEST <= seconds <= LATEST:
        raise UsageError(f"{flag}: {text!r} is outside the years 1900 to 2200")
    return seconds
