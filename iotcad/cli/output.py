"""Tables, JSON and progress bars. Text is shown as it is: names from the field cannot style or drive a terminal."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from iotcad.errors import IotcadError
from iotcad.store.times import duration, moment
from iotcad.text import listed, literal, reading_text, verdict_heading

if TYPE_CHECKING:
    from rich.console import Console
    from rich.text import Text

    from iotcad.detect.records import Incident
    from iotcad.store.records.trainings import Training

KIND_STYLES = {"EA": "bold red", "SDA": "bold yellow", "UNDETERMINED": "magenta"}
PIPE_WIDTH = 400  # columns; a pipe has no width, and grep wants a row on one line


class Styled(NamedTuple):
    """A table cell in a Rich style."""

    text: str
    style: str


def _console(stderr: bool = False) -> Console:
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else PIPE_WIDTH
    return Console(stderr=stderr, width=width, markup=False, highlight=False, emoji=False)


def _text(cell: object) -> Text:
    from rich.text import Text

    if isinstance(cell, Styled):
        return Text(literal(cell.text), style=cell.style)
    if isinstance(cell, float):
        return Text(reading_text(cell).replace(",", ""))
    return Text("" if cell is None else literal(str(cell)))


def say(text: str = "", style: str | None = None) -> None:
    _console().print(_text(Styled(text, style or "")), soft_wrap=True)


def warn(text: str) -> None:
    _console(stderr=True).print(_text(Styled(f"warning: {text}", "yellow")), soft_wrap=True)


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """Print rows; a column of numbers is set to the right, and None is blank."""
    from rich import box
    from rich.table import Table

    rows = list(rows)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, column in enumerate(columns):
        cells = [row[place] for row in rows if row[place] is not None]
        numeric = bool(cells) and all(isinstance(cell, int | float) for cell in cells)
        grid.add_column(_text(column), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        grid.add_row(*map(_text, row))
    if title:
        say(title, "bold")
    _console().print(grid)


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """Print strict JSON. Dataclasses and arrays are unpacked, and NaN becomes null."""
    print(json.dumps(_plain(value), indent=2, default=str))


def when(seconds: float | None) -> str:
    """A time for a table, in UTC like the log."""
    return "" if seconds is None else f"{moment(seconds):%Y-%m-%d %H:%M:%S}"


def verdict_table(incidents: Iterable[Incident], labels: Mapping[int, str] | None = None) -> None:
    """Print incidents, each as a heading and its sentence: a table's column would squeeze the sentence."""
    from rich.padding import Padding
    from rich.text import Text

    console = _console()
    for incident in incidents:
        ended = incident.ended_at
        parts: list[object] = [
            Styled(f"#{incident.id:<4}", "dim"),
            when(incident.started_at) + "Z",
            Styled(verdict_heading(incident.kind, incident.fault, incident.confidence), KIND_STYLES[incident.kind]),
            Styled(listed(incident.sensors), "bold"),
            Styled("open", "red") if ended is None else Styled(duration(ended - incident.started_at), "dim"),
        ]
        if labels and labels.get(incident.id):
            parts.append(Styled(f"[{labels[incident.id]}]", "cyan"))
        console.print(Text("  ").join(map(_text, parts)))
        console.print(Padding.indent(_text(incident.explanation), 7))


def training(ended: Training, as_json: bool) -> None:
    """Print how a training ended. Raises IotcadError if it gave no model."""
    if as_json:
        print_json(ended.public())
    if ended.outcome != "ok":
        raise IotcadError(f"the {ended.kind} training {ended.outcome}: {ended.detail}")
    if not as_json:
        say(f"The {ended.kind} training took {duration(ended.seconds or 0)}, and gave model {ended.model}.")
        if ended.detail:
            say(ended.detail)


@contextmanager
def progress(description: str, known_length: bool = True) -> Iterator[Callable[..., None]]:
    """A bar on a terminal's stderr. Yields `report(fraction, stage=None)`."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=_console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(literal(description), total=1.0 if known_length else None)

        def report(fraction: float, stage: str | None = None) -> None:
            bar.update(task, completed=fraction, description=literal(stage) if stage else None)

        yield report


def role(name: str | None, given: bool) -> str:
    """A sensor's role, and where it comes from. None stands for one that the first training has yet to infer."""
    return f"{name} ({'given' if given else 'inferred'})" if name else "left to training"
