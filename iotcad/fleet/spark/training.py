"""Training with the clusters' networks spread over Spark's workers (IoT-CAD, section 4.1)."""

import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from iotcad.errors import IotcadError, TrainingError
from iotcad.fleet.spark.session import plain_errors, session, spread
from iotcad.service.training.job import Job, carry_out
from iotcad.service.training.on_request import Report, train_here
from iotcad.service.training.trainer import Trainer, TrainingOutcome
from iotcad.store.records.trainings import Training
from iotcad.train.settings import Spread


class InProcess(Trainer):
    """Trains in the caller's own process, where a driver has its session and a worker has TensorFlow loaded."""

    def __init__(self, spread: Spread = map, report: Report = lambda fraction, stage: None) -> None:
        super().__init__()
        self._spread, self._report = spread, report

    def start(self, job: Job, deadline: float) -> None:
        """The deadline does not apply: it guards a daemon, and a job may rightly wait long for a busy cluster."""
        self._began = time.monotonic()
        try:
            folder = carry_out(job, self._report, self._spread)
            self._outcome = TrainingOutcome(self.seconds, str(folder))
        except (IotcadError, OSError) as error:
            self._outcome = TrainingOutcome(self.seconds, error=str(error), refused=isinstance(error, TrainingError))

    def poll(self, wait: float = 0.0) -> TrainingOutcome:
        return self._outcome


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
