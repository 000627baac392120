"""Training with the clusters' networks spread over Spark's workers (IoT-CAD, section 4.1)."""

import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from iotcad.errors import IotcadError, TrainingError
from iotcad.fleet.spark.session import session, spread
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
    stack = ExitStack()
    # Spark starts only once the state has proved sound. A process can start it only once, so all sections share it.
    spark = cache(lambda: stack.enter_context(session(master, state, warn)))

    def by_cluster(function: Callable[[Any], Any], groups: Iterable[Any]) -> list[Any]:
        with stack:  # a failure ends the session, which names its cause
            results = spread(spark(), function, groups, lambda share: report(0.05 + 0.6 * share, "training networks"))
            still_open = stack.pop_all()
        stack.push(still_open)
        return results

    with stack:
        return train_here(state, config, full, report, InProcess(by_cluster, report))
