"""The flags that several commands share, and the times that people type."""

import re
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.errors import UsageError
from iotcad.store.times import EARLIEST, LATEST, duration
from iotcad.text import seconds_in

if TYPE_CHECKING:
    from iotcad import config
    from iotcad.config.types import Address

HERE = Path()
CONFIG = Path("config.yaml")

_STATE_HELP = "The folder that holds iotcad.db and models/."
State = Annotated[Path, typer.Option("--state", metavar="DIR", envvar="IOTCAD_STATE", help=_STATE_HELP)]
Config = Annotated[Path, typer.Option("--config", metavar="FILE", help="The config file.")]
OptionalConfig = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A config file.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
_PERIOD_HELP = "The time between rows, such as 5m. Left out: the config's, or else it is inferred."
Period = Annotated[str | None, typer.Option("--period", metavar="LENGTH", help=_PERIOD_HELP)]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="A time in UTC, or one ago such as 2d.")]
_FULL_HELP = "Full finds the clusters again and trains from scratch; partial goes on from the serving model."
Full = Annotated[bool, typer.Option("--full/--partial", help=_FULL_HELP)]


def parse_duration(text: str, flag: str) -> float:
    """Seconds, from text such as `90m` or `1d 12h`."""
    seconds = seconds_in(text)
    if seconds is None:
        raise UsageError(f"{flag}: {text!r} is not a length of time; write it like 30s, 90m, 12h or 7d")
    return seconds


def load_with_period(path: Path | None, period: str | None) -> "config.Config":
    """Loads the config, or the defaults for None. The text of `--period` takes the place of its `period`."""
    from iotcad.config import load
    from iotcad.config.root import LONGEST_PERIOD, SHORTEST_PERIOD

    if period is None:
        return load(path)
    seconds = parse_duration(period, "--period")
    if not SHORTEST_PERIOD <= seconds <= LONGEST_PERIOD:
        raise UsageError(f"--period: {period!r} is not between {SHORTEST_PERIOD:g} s and {duration(LONGEST_PERIOD)}")
    return load(path).model_copy(update={"period": seconds})


def parse_time(text: str, flag: str) -> float:
    """Seconds since 1970, from ISO 8601 (UTC unless it has an offset), `now`, or a time ago such as `2h`."""
    plain = text.strip().upper()
    ago = 0.0 if plain == "NOW" else seconds_in(plain.removesuffix("AGO"))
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


def parse_range(since: str | None, until: str | None) -> tuple[float | None, float | None]:
    start, end = parse_time(since, "--since") if since else None, parse_time(until, "--until") if until else None
    if start is not None and end is not None and start > end:
        raise UsageError("--since is later than --until")
    return start, end


def parse_address(text: str, flag: str) -> "Address":
    from iotcad.config.types import Address

    try:
        return Address.parse(text)
    except ValueError as error:
        raise UsageError(f"{flag}: {error}") from None
