import itertools
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.cli.options import HERE, State
from iotcad.cli.reading import read_files, train_until_time, with_file_flags
from iotcad.errors import IotcadError, UsageError
from iotcad.ingest.files.options import Options
from iotcad.store.times import iso

if TYPE_CHECKING:
    from iotcad.detect.records import History

PANEL = "Read the log"
TRAINING_SHARE = 0.1  # of the windows
LOG_ROWS = 100_000  # the latest of a node's log, that are read at the start
POLL = 1.0  # seconds

_FILES = "A recording, whose sensors are scored together. Or give --cluster."
_CLUSTER = "Score this cluster in the log of --state, by its number in `iotcad clusters`."
_UNTIL = "Grow the forest on the windows up to this time. Left out, on the first tenth, and 16 at least."


@with_file_flags
def command(
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help=_FILES, show_default=False)] = None,
    cluster: Annotated[int | None, typer.Option(metavar="NUMBER", help=_CLUSTER)] = None,
    state: State = HERE,
    follow: Annotated[bool, typer.Option("--follow", help="Go on scoring the cluster as its node logs.")] = False,
    window: Annotated[int, typer.Option(metavar="ROWS", min=4, max=1024, help="The length of a window.")] = 16,
    train_until: Annotated[str | None, typer.Option("--train-until", metavar="TIME", help=_UNTIL)] = None,
    as_printed: Annotated[bool, typer.Option("--as-printed", help="Use the paper's trees and score.")] = False,
    *,
    options: Options,
) -> None:
    """Score windows of several sensors together with iForestFS, and print CSV. Above 1 is rarer than all training."""
    from iotcad.detect.iforest.multivariate import LEAST_WINDOWS, cut, fit

    if bool(files) == (cluster is not None):
        raise UsageError("give either a recording, or --cluster with a node's --state")
    if files and follow:
        raise UsageError("--follow needs --cluster")
    until = train_until_time(train_until, options)
    batches = _of_files(files or [], options) if cluster is None else _of_cluster(state, cluster, window, follow)
    parts = ((cut(it.times, window), cut(it.values, window)) for it in batches)
    times, windows = next(parts)
    count = max(int(TRAINING_SHARE * len(times)), LEAST_WINDOWS) if until is None else (times[:, -1] <= until).sum()
    if count >= len(times) >= LEAST_WINDOWS and not follow:
        raise UsageError(f"all {len(times)} windows would be trained on, and none is left to score")
    forest = fit(windows[:count], as_printed=as_printed)
    print("first_row,last_row,score", flush=True)
    for rows, values in itertools.chain([(times[count:], windows[count:])], parts):
        for row, score in zip(rows, forest.score(values), strict=True):
            if not math.isnan(score):
                print(f"{iso(row[0])},{iso(row[-1])},{score:.4f}", flush=follow)


def _of_files(files: list[Path], options: Options) -> "Iterator[History]":
    with read_files(files, options) as recording:
        history = recording.history()
    yield history


def _of_cluster(state: Path, number: int, window: int, follow: bool) -> "Iterator[History]":
    """The whole windows that the log holds, and with `follow` each further one. The sensors stay those of the start."""
    from iotcad.store.db import database
    from iotcad.store.records import clusters, node
    from iotcad.store.timeseries import history, readings

    with database.read(state) as db:
        sensors = {it.id: it.sensors for it in clusters.current(db)}.get(number)
        status, span = node.last_status(db), readings.span(db)
    if not (sensors and status and span):
        raise IotcadError(f"{state.resolve()} has no cluster {number}; `iotcad clusters` lists them")
    period, length = status.period, status.period * window
    start = max(span[0], span[1] - LOG_ROWS * period) // length * length
    while True:
        with database.read(state) as db:
            end = max((readings.last_time(db) or 0) // length * length, start)
            found = history.raw(db, sensors, start + period, end, period)
        yield found
        if not follow:
            return
        start = end
        time.sleep(POLL)
