"""Training with the clusters' networks spread over Spark's workers (IoT-CAD, section 4.1)."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from iotcad.fleet.spark.session import plain_errors, session, spread
from iotcad.service.training.in_process import InProcess
from iotcad.service.training.on_request import Report, train_here
from iotcad.store.records.trainings import Training


def train(
    state: Path, config: Path | None, full: bool, master: str | None, report: Report, warn: Callable[[str], None]
) -> Training:
    """As `iotcad retrain`, to the bit. Each task carries its own readings, so the workers need no shared disk."""
    with ExitStack() as stack:
        # Spark starts at first use, so a mistake in the state or the config is reported without that wait.
        spark = cache(lambda: stack.enter_context(session(master, state, warn)))

        def progress(share: float) -> None:
            report(0.05 + 0.6 * share, "training networks")

        def on_workers(function: Callable[[Any], Any], clusters: Iterable[Any]) -> list[Any]:
            with plain_errors(state):
                return spread(spark(), function, clusters, progress)

        return train_here(state, config, full, report, InProcess(on_workers, report))
